"""The sections of a spec. Each is a frozen record whose fields are the keys of a TOML table."""

# `setting` returns a dataclasses.field, not a shared default.
# ruff: noqa: RUF009

import os
import re
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from bayesvine.data import rules
from bayesvine.data.reader.options import ReadOptions
from bayesvine.data.rules import setting
from bayesvine.data.specs.margins import MarginsSpec, check_margins
from bayesvine.data.specs.vine import VineSpec

DEFAULT_METHODS = (
    *("ssp", "sp", "ifm", "ml", "map"),
    *("posterior-joint", "posterior-ranks", "posterior-calibrated"),
)
METHODS = (*DEFAULT_METHODS[:2], "itau", "ifm", "stepwise-ifm", *DEFAULT_METHODS[3:])
METHODS_WITH_MARGINS = ("ifm", "stepwise-ifm", "ml", "posterior-joint")


def _path(key: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise rules.wrong(key, "a file's name in quotes", value)
    if re.search(r"[\x00-\x1f]", os.fspath(value)):
        raise rules.wrong(key, "written with / or in single quotes", value)
    return Path(value).expanduser().resolve()


def _checksum(key: str, value: Any) -> str:
    if not re.fullmatch(r"sha256:[0-9a-f]{64}", rules.text(key, value)):
        raise rules.wrong(key, '"sha256:" and 64 hexadecimal digits', value)
    return value


@dataclass(frozen=True, kw_only=True)
class SimulationSpec:
    """``[data.simulation]``: rows drawn from a known vine, by default the spec's own."""

    rows: int = setting(1000, rules.count(2))
    seed: int = setting(1, rules.count(0))
    params: dict[str, float] | None = setting(None, rules.by_name(rules.number))
    margins: MarginsSpec = setting("uniform", check_margins)
    vine: VineSpec | None = setting(None, rules.record(VineSpec))

    def __post_init__(self) -> None:
        rules.check_settings(self, "data.simulation.")


@dataclass(frozen=True, kw_only=True)
class DataSpec(ReadOptions):
    """``[data]``: one of `file`, `example` and `simulation`, and the options of `read_table`."""

    file: Path | None = setting(None, _path)
    example: str | None = setting(None, rules.text)
    simulation: SimulationSpec | None = setting(None, rules.record(SimulationSpec))
    obtain: str | None = setting(None, rules.text)
    checksum: str | None = setting(None, _checksum)

    def __post_init__(self) -> None:
        self._check("data.")
        sources = [key for key in ("file", "example", "simulation") if getattr(self, key)]
        if len(sources) != 1:
            raise ValueError(
                '[data] needs exactly one of file = "rain.csv", example and simulation; '
                f"it has {' and '.join(sources) or 'none'}"
            )


@dataclass(frozen=True, kw_only=True)
class AnalysisSpec:
    """``[analysis]``: the methods, and how their intervals are made."""

    methods: tuple[str, ...] = setting(
        DEFAULT_METHODS, rules.list_of(rules.one_of(*METHODS), distinct=True)
    )
    ties: str = setting("average", rules.one_of("average", "max", "random"))
    cov_type: str = setting("sandwich", rules.one_of("sandwich", "hac", "bootstrap", "information"))
    level: float = setting(0.95, rules.probability)
    seed: int = setting(1, rules.count(0))
    bootstrap: str = setting("parametric", rules.one_of("parametric", "nonparametric", "block"))
    replicates: int = setting(500, rules.count(2))

    def __post_init__(self) -> None:
        rules.check_settings(self, "analysis.")


@dataclass(frozen=True, kw_only=True)
class SamplingSpec:
    """``[sampling]``: how the posteriors are sampled."""

    draws: int = setting(1000, rules.count(1))
    tune: int | None = setting(None, rules.count(0))
    chains: int = setting(4, rules.count(1))
    target_accept: float | None = setting(None, rules.probability)
    sampler: str = setting("nutpie", rules.one_of("nutpie", "pymc", "laplace"))

    def __post_init__(self) -> None:
        rules.check_settings(self, "sampling.")


def _figure(key: str, value: Any) -> dict[str, float]:
    rules.check_keys(key, value, ("estimate", "lower", "upper"), required=["estimate"])
    figure = rules.by_name(rules.number)(key, value)
    ends = [figure[end] for end in ("lower", "upper") if end in figure]
    if len(ends) == 1 or ends != sorted(ends):
        raise ValueError(f"{key} needs both lower and upper, in that order of size, or neither")
    return figure


def _figures(key: str, value: Any) -> dict[str, Any]:
    rules.check_keys(key, value, METHODS)
    return rules.by_name(rules.by_name(_figure))(key, value)


@dataclass(frozen=True, kw_only=True)
class PublishedSpec:
    """``[published]``: figures from elsewhere, by method and then by parameter."""

    source: str = setting("", rules.text)
    figures: dict[str, dict[str, dict[str, float]]] | None = setting(None, _figures)

    def __post_init__(self) -> None:
        rules.check_settings(self, "published.")


SECTIONS: dict[str, Any] = {
    "data": DataSpec,
    "vine": VineSpec,
    "analysis": AnalysisSpec,
    "sampling": SamplingSpec,
    "published": PublishedSpec,
}
SECTION_OF = {field.name: section for section, kind in SECTIONS.items() for field in fields(kind)}
"""The section to which each key belongs. No key belongs to two."""
