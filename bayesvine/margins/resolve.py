"""From the ``margins=`` argument to one `Margin` per variable."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from bayesvine.margins.choice import choose_margin
from bayesvine.margins.margin import Margin
from bayesvine.margins.registry import MARGINS
from bayesvine.margins.suitability import check_support
from bayesvine.support.arrays import Floats
from bayesvine.support.errors import check_choice, explaining, unknown


def resolve_margins(
    margins: Any,
    columns: Floats | None,
    variables: Sequence[Hashable],
    rows: Sequence[object] | None = None,
) -> tuple[Margin, ...]:
    """One margin per variable, each checked to hold its column of the data.

    `margins` is one entry for all, a mapping by variable, or a list in the variables' order. An
    entry is a name, a `Margin`, a fitted margin or ``"auto"``, which needs the columns. `rows`
    holds the rows' labels, for errors.
    """
    resolved = []
    for k, entry in enumerate(one_per_variable(margins, variables)):
        with explaining(f"column {variables[k]!r}"):
            margin = _as_margin(entry, None if columns is None else columns[k])
        if columns is not None:
            check_support(margin, columns[k], variables[k], rows)
        resolved.append(margin)
    return tuple(resolved)


def margins_in_order(margins: Mapping[Any, Any], variables: Sequence[Hashable]) -> list[Any]:
    """The entries of a mapping that must have one for each variable, and no other."""
    wanted = set(variables)
    for variable in margins:
        if variable not in wanted:
            raise unknown("variable in margins:", variable, variables)
    if missing := [variable for variable in variables if variable not in margins]:
        raise ValueError(f"margins has no entry for {', '.join(map(repr, missing))}")
    return [margins[variable] for variable in variables]


def one_per_variable(margins: Any, variables: Sequence[Hashable]) -> list[Any]:
    """One entry for all, a mapping or a list, as a list in the order of the variables."""
    if isinstance(margins, str):
        check_choice("margin", margins, [*MARGINS, "auto"])
    if hasattr(margins, "keys"):
        return margins_in_order(dict(margins), variables)
    if isinstance(margins, list | tuple):
        if len(margins) != len(variables):
            raise ValueError(f"there are {len(variables)} variables but {len(margins)} margins")
        return list(margins)
    return [margins] * len(variables)


def _as_margin(entry: Any, x: Floats | None) -> Margin:
    margin = getattr(entry, "margin", entry)
    if isinstance(margin, Margin):
        return margin
    if not isinstance(entry, str):
        raise ValueError(f"a margin is a name or a Margin, not {entry!r}")
    check_choice("margin", entry, [*MARGINS, "auto"])
    if entry != "auto":
        return Margin(entry)
    if x is None:
        raise ValueError('the margin "auto" needs data to choose by')
    return choose_margin(x)
