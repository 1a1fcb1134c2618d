"""The comparison of methods: its table, plots, page and folder."""

from bayesvine.report.comparison import Comparison, load_report
from bayesvine.report.running.compare import compare
from bayesvine.report.running.from_spec import run_analysis

__all__ = ["Comparison", "compare", "load_report", "run_analysis"]
