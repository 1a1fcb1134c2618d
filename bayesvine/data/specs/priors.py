"""The ``priors`` of a spec, which go to `sample` and `find_map` as they are."""

from collections.abc import Mapping
from typing import Any

from bayesvine.bayes.priors.stated import BUILT_IN, read_prior
from bayesvine.data import rules
from bayesvine.support.errors import explaining


def check_priors(key: str, value: Any) -> Any:
    """Check for one prior, or a table of them. Its keys are checked once the vine is known."""
    if isinstance(value, Mapping) and "dist" not in value:
        return rules.by_name(_prior)(key, value)
    return _prior(key, value)


def _prior(key: str, value: Any) -> Any:
    if not isinstance(value, str | Mapping):
        raise rules.wrong(key, 'a word or a table such as { dist = "Normal", sigma = 0.2 }', value)
    prior = rules.word(key, value) if isinstance(value, str) else dict(value)
    # Only PyMC can check its own distributions, and reading a spec must not load it.
    if isinstance(prior, str) or not _needs_pymc(key, prior):
        with explaining(key):
            read_prior(prior)
    return prior


def _needs_pymc(key: str, prior: dict[str, Any]) -> bool:
    dist = rules.text(f"{key}.dist", prior.get("dist", "")).capitalize()
    if dist in BUILT_IN:
        return not prior.keys() <= {"dist", "on", *BUILT_IN[dist]}
    return dist not in ("", "Shrinkage")
