"""Whether a report's short chains are as good as long ones.

    python -m benchmarks.quality DIR [DRAWS]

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


def _ends(draws: Any) -> tuple[np.ndarray, np.ndarray]:
    """The ends of every parameter's interval, and their Monte Carlo errors."""
    values = np.concatenate([x.to_numpy() for x in draws["posterior"].data_vars.values()], axis=2)
    options = {"chain_axis": 0, "draw_axis": 1, "method": "quantile"}
    errors = [array_stats.mcse(values, prob=end, **options) for end in _ENDS]
    return np.quantile(values, _ENDS, axis=(0, 1)), np.array(errors)


def _agreement(report: bv.Comparison, draws: int) -> tuple[bool, str]:
    """For the joint posterior, which has the most parameters."""
    margins = [margin.name for margin in report.fitted_margins]
    with warnings.catch_warnings(action="ignore", category=bv.BayesvineWarning):
        long = bv.sample(report.data, report.vine, margins=margins, draws=draws, seed=2)
    (ours, errors), (theirs, others) = _ends(report.posteriors["posterior-joint"]), _ends(long)
    gaps = ((ours - theirs) / np.hypot(errors, others)).ravel()
    spread, largest = np.sqrt(np.mean(gaps**2)), np.abs(gaps).max()
    # An error comes from the spacing of a few dozen draws, so a gap is like a Student's t.
    gap = stats.t(20)
    most_spread = gap.std() * (1 + 4 / np.sqrt(2 * gaps.size))
    return bool(spread < most_spread and largest < gap.isf(0.001 / gaps.size)), (
        f"The {gaps.size} ends of the joint posterior's intervals differ from those of NUTS by "
        f"{spread:.2f} Monte Carlo errors in the root mean square, and by {largest:.1f} at most."
    )


def main(folder: Path, draws: int) -> bool:
    """Write the findings into the report's folder. With no draws, the chains stand alone."""
    report = bv.load_report(folder)
    r_hat, ess = report.diagnostics["r_hat"].max(), report.diagnostics["ess_tail"].min()
    agrees, finding = _agreement(report, draws) if draws else (True, "")
    (folder / "quality.txt").write_text(
        f"\nWith {report.sampling.draws} draws a chain by {report.sampling.sampler}, R-hat is at "
        f"most {r_hat:.4f}, and the tail ESS at least {ess:.0f}. {finding}",
        "utf-8",
    )
    return bool(r_hat < 1.01 and ess >= 400 and agrees)


if __name__ == "__main__":
    folder, draws = Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 2000
    sys.exit(0 if main(folder, draws) else (folder / "quality.txt").read_text("utf-8"))
