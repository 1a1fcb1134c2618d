"""The options of a comparison, from which each method takes those that it can use."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from bayesvine.data import DEFAULT_METHODS, METHODS_WITH_MARGINS
from bayesvine.data.specs.sections import AnalysisSpec, SamplingSpec
from bayesvine.estimators import Fit, fit
from bayesvine.report.methods import METHODS, covariance_of
from bayesvine.vine import Vine

if TYPE_CHECKING:
    from xarray import DataTree


@dataclass(frozen=True, eq=False)
class Plan:
    """The arguments of `compare`."""

    data: Any
    vine: Vine
    margins: Any
    priors: Any
    analysis: AnalysisSpec
    sampling: SamplingSpec
    executor: Any = None
    progress: bool = False

    def fit(self, method: str) -> Fit:
        """Run an estimator."""
        options = self._options(method)
        if method == "map":
            from bayesvine.bayes.posterior.mode import find_map

            return find_map(self.data, self.vine, priors=self.priors, **options)
        options.update(executor=self.executor, progress=self.progress)
        return fit(self.data, self.vine, method=method, **options)

    def sample(self, method: str) -> "DataTree":
        """Run a posterior."""
        from bayesvine.bayes.sampling.entry_point import sample

        options = self._options(method) | asdict(self.sampling)
        options.update(priors=self.priors, progress=self.progress)
        return sample(self.data, self.vine, posterior=method.removeprefix("posterior-"), **options)

    def _options(self, method: str) -> dict[str, Any]:
        analysis = self.analysis
        on_ranks = METHODS[method].on_ranks and margin_names(self.margins) != {"uniform"}
        options = {
            "margins": None if on_ranks else self.margins,
            "ties": analysis.ties,
            "cov_type": covariance_of(method, analysis.cov_type),
            "seed": analysis.seed,
        }
        if options["cov_type"] == "bootstrap":
            options.update(bootstrap=analysis.bootstrap, replicates=analysis.replicates)
        return options


def usual_methods(margins: Any) -> tuple[str, ...]:
    """The methods that run if none are named."""
    impossible = METHODS_WITH_MARGINS if margins is None else ()
    return tuple(method for method in DEFAULT_METHODS if method not in impossible)


def needs_margins(methods: tuple[str, ...]) -> bool:
    """Whether any of these methods would fit margins that it was given."""
    return not all(METHODS[method].on_ranks for method in methods)


def margin_names(margins: Any) -> set[Any]:
    """The names in a ``margins=`` argument, such as "auto" or "uniform"."""
    if hasattr(margins, "keys"):
        margins = list(dict(margins).values())
    entries = margins if isinstance(margins, list | tuple) else [margins]
    return {getattr(entry, "name", entry) for entry in entries}
