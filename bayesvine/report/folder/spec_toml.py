"""The ``spec.toml`` that runs a comparison again."""

from pathlib import Path

from bayesvine.data import Spec, checksum
from bayesvine.data.specs.margins import MarginSpec
from bayesvine.data.specs.sections import DataSpec
from bayesvine.data.specs.vine import VineSpec
from bayesvine.margins import Margin
from bayesvine.report.results import Results

DATA_FILE = "data.parquet"


def spec_text(comparison: Results, folder: Path) -> str | None:
    """The spec that was run, or for `compare` one that reads the folder's copy of the data.

    There is none if the priors were Python objects, which TOML cannot hold.
    """
    if comparison.spec is not None:
        return comparison.spec.to_toml()
    if comparison.priors is None:
        return None
    frame = comparison.data.rename(columns=str)
    margins = dict(zip(frame.columns, map(_margin, comparison.fitted_margins), strict=False))
    data = DataSpec(
        file=folder / DATA_FILE,
        columns=tuple(frame.columns),
        missing=(),
        date_column=False,
        checksum=checksum(frame),
    )
    spec = Spec(
        data=data,
        vine=VineSpec(edges=VineSpec().resolved(comparison.vine).edges),
        margins="uniform" if comparison.copula_scale else margins or "none",
        margins_selected_by="aic" if comparison.auto_margins else None,
        priors=comparison.priors,  # type: ignore[arg-type]
        analysis=comparison.analysis,
        sampling=comparison.sampling,
    )
    return spec.to_toml(folder=folder)


def _margin(margin: Margin) -> str | MarginSpec:
    held = {name: margin.params[name] for name in margin.fixed}
    return MarginSpec(name=margin.name, params=held, fixed=margin.fixed) if held else margin.name
