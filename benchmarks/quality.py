"""Whether a report's short chains are as good as long ones: ``python -m benchmarks.quality DIR``.

Each end of each interval is set against that of a run of NUTS, in their Monte Carlo errors.
"""

import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from arviz_stats.base import array_stats
from scipy import stats

import bayesvine as bv

_ENDS = (0.025, 0.975)
_LONG_RUN = {"draws": 1000, "seed": 2, "progress": False}


def _ends(draws: Any) -> tuple[np.ndarray, np.ndarray]:
    """The ends of every parameter's interval, and their Monte Carlo errors."""
    values = np.concatenate([x.to_numpy() for x in draws["posterior"].data_vars.values()], axis=2)
    options = {"chain_axis": 0, "draw_axis": 1, "method": "quantile"}
    errors = [array_stats.mcse(values, prob=end, **options) for end in _ENDS]
    return np.quantile(values, _ENDS, axis=(0, 1)), np.array(errors)


def main(folder: Path) -> bool:
    """Write the findings into the report's folder, and say whether they are good."""
    report = bv.load_report(folder)
    r_hat, ess = report.diagnostics["r_hat"].max(), report.diagnostics["ess_tail"].min()
    # The joint posterior has the most parameters, and the most that are far from normal.
    margins = [margin.name for margin in report.fitted_margins]
    with warnings.catch_warnings(action="ignore", category=bv.BayesvineWarning):
        long = bv.sample(report.data, report.vine, margins=margins, **_LONG_RUN)
    (ours, errors), (theirs, others) = _ends(report.posteriors["posterior-joint"]), _ends(long)
    gaps = ((ours - theirs) / np.hypot(errors, others)).ravel()
    spread, largest = np.sqrt(np.mean(gaps**2)), np.abs(gaps).max()
    (folder / "quality.txt").write_text(
        f"\nWith {report.sampling.draws} draws a chain by {report.sampling.sampler}, R-hat is at "
        f"most {r_hat:.4f}, and the tail ESS at least {ess:.0f}. The {gaps.size} ends of the joint "
        f"posterior's intervals differ from those of NUTS by {spread:.2f} Monte Carlo errors in "
        f"the root mean square, and by {largest:.1f} at most.",
        "utf-8",
    )
    # An error comes from the spacing of a few dozen draws, so a gap is like a Student's t.
    gap = stats.t(20)
    most_spread = gap.std() * (1 + 4 / np.sqrt(2 * gaps.size))
    agrees = spread < most_spread and largest < gap.isf(0.001 / gaps.size)
    return bool(r_hat < 1.01 and ess >= 400 and agrees)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    sys.exit(0 if main(folder) else (folder / "quality.txt").read_text("utf-8"))
