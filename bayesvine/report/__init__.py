"""The comparison of methods: its table, plots, page and folder."""

from bayesvine.report.analysis import run_analysis
from bayesvine.report.comparing import compare
from bayesvine.report.comparison import Comparison
from bayesvine.report.folder import load_report

__all__ = ["Comparison", "compare", "load_report", "run_analysis"]
