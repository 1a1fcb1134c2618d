"""The parametric margins by name. A new margin is one file and one line here."""

from collections.abc import Collection

from bayesvine.margins import (
    exponential,
    gamma,
    gengamma,
    gev,
    lognormal,
    normal,
    student,
    uniform,
    weibull,
)
from bayesvine.margins.family import MarginFamily
from bayesvine.support.errors import check_choice

MARGINS: dict[str, MarginFamily] = {
    family.name: family
    for family in (
        gengamma.FAMILY,
        gamma.FAMILY,
        exponential.FAMILY,
        weibull.FAMILY,
        lognormal.FAMILY,
        normal.FAMILY,
        student.FAMILY,
        gev.FAMILY,
        uniform.FAMILY,
    )
}


def find_family(name: str, param_names: Collection[str] = ()) -> MarginFamily:
    """The family of this name, in the form to which these parameters belong."""
    check_choice("margin", name, MARGINS)
    if name == gengamma.STACY.name and not set(param_names).isdisjoint(gengamma.STACY.param_names):
        return gengamma.STACY
    return MARGINS[name]
