"""Vine copulas with frequentist and Bayesian intervals side by side.

Each public name loads on first use, so the frequentist half never waits for PyMC or Matplotlib.
"""

from importlib import import_module
from typing import Any

__version__ = "0.2.0"

_PUBLIC = {
    "families": "PairCopula TailDependence",
    "margins": "Margin",
    "vine": "Edge Vine",
    "vine.particles": "Mixing",
    "vine.ranks": "pseudo_observations",
    "model.distribution": "VineDistribution",
    "estimators": "Fit FittedMargin fit",
    "estimators.selection": "select",
    "estimators.checks": "TestResult copulas_test gof_test margins_test vuong_test",
    "bayes.ops": "vine_logpdf",
    "bayes.distribution": "VineCopula",
    "bayes.joint": "join_margins",
    "bayes.model": "build_model",
    "bayes.optimum": "find_map",
    "bayes.sampling": "sample",
    "bayes.priors": "Prior Shrinkage",
    "bayes.diagnostics": "diagnose",
    "bayes.answers": "event_probability posterior_dependence posterior_predictive predictive_check",
    "data": "Spec load_example load_spec read_table",
    "studies": "StudyResult asymptotic_covariance efficiency list_studies run_study",
    "report": "Comparison compare load_report run_analysis",
    "support.errors": "BayesvineWarning",
    "support.threads": "threads",
    "support.workers": "open_executor",
}
_HOMES = {name: module for module, names in _PUBLIC.items() for name in names.split()}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bayesvine' has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f"bayesvine.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
