"""The kinds of study. Each module has `check`, `run` and `summarise`."""

from types import ModuleType

from bayesvine.studies.kinds import checks, coverage, efficiency, gaussian

KINDS: dict[str, ModuleType] = {
    "gaussian": gaussian,
    "efficiency": efficiency,
    "coverage": coverage,
    "checks": checks,
}
