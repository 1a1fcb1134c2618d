"""The paragraph of methods that a reader can put into a paper."""

from bayesvine.report import text
from bayesvine.report.answers.sentences import ensemble_methods
from bayesvine.report.methods import METHODS, name_of
from bayesvine.report.results import Results
from bayesvine.report.series.sentences import time_methods

_PAPER = (
    "Hobæk Haff, I. (2013). Parameter estimation for pair-copula constructions. "
    "Bernoulli 19(2), 462\N{EN DASH}491. doi:10.3150/12-BEJ413"
)
_CALIBRATION = (
    "Ribatet, M., Cooley, D. and Davison, A. C. (2012). Bayesian inference from composite "
    "likelihoods, with an application to spatial extremes. Statistica Sinica 22, "
    "813\N{EN DASH}845."
)
_LAGS = (
    "Nagler, T., Krüger, D. and Min, A. (2022). Stationary vine copula models for multivariate "
    "time series. Journal of Econometrics 227(2), 305\N{EN DASH}324."
)
_SPLITTING = (
    "Shahbaba, B., Lan, S., Johnson, W. O. and Neal, R. M. (2014). Split Hamiltonian Monte Carlo. "
    "Statistics and Computing 24(3), 339\N{EN DASH}349."
)
_TIES = {"average": "their average rank", "max": "their largest rank", "random": "random ranks"}
_SAMPLERS = {
    "nutpie": "the No-U-Turn sampler of nutpie",
    "pymc": "the No-U-Turn sampler of PyMC",
    "hmc": "split Hamiltonian Monte Carlo (Shahbaba et al., 2014)",
}


def methods_paragraph(comparison: Results) -> str:
    """What was done, in the past tense."""
    sentences = [
        *_model(comparison),
        *_frequentist(comparison),
        *_bayesian(comparison),
        *ensemble_methods(comparison),
        f"The computations used bayesvine {comparison.versions['bayesvine']}, with the seed "
        f"{comparison.analysis.seed}.",
    ]
    return " ".join(sentences)


def references(comparison: Results) -> list[str]:
    """The works that the paragraph cites."""
    cited = {
        _CALIBRATION: "posterior-calibrated" in comparison.methods,
        _SPLITTING: comparison.sampling.sampler == "hmc" and len(comparison.posteriors),
        _LAGS: comparison.vine.lags,
    }
    return [_PAPER, *(work for work, is_cited in cited.items() if is_cited)]


def _in_full(method: str) -> str:
    if method == "map":
        return "the posterior mode (MAP)"
    name, in_full, *_ = METHODS[method]
    return f"{in_full} ({name})" if name.isupper() else in_full or name_of(method)


def _model(comparison: Results) -> list[str]:
    vine, spec = comparison.vine, comparison.spec
    families = dict.fromkeys(text.family_name(edge.copula.family) for edge in vine.edges)
    sentences = [
        f"We modelled the dependence between {len(vine.columns)} variables, in "
        f"{len(comparison.data)} observations, by a simplified vine copula with "
        f"{text.joined(families, 40)} pair-copulas."
    ]
    sentences += time_methods(comparison)
    data = comparison.checked
    handled = {
        "Atoms, such as zeros and counts, entered the likelihood by their probabilities.": any(
            column.is_atom.any() for column in data.by_variable
        ),
        "Censored values entered the likelihood as ranges.": data.flags.any(),
        "Each pair-copula used the rows in which all its variables were present.": data.layout.gaps,
        "The rows were weighted.": data.weights is not None,
    }
    sentences += [sentence for sentence, applies in handled.items() if applies]
    if spec and spec.vine.selected_by:
        opening = "Its structure was selected tree by tree, and its families"
        opening = opening if spec.vine.structure else "Its families were selected"
        sentences.append(f"{opening} by {spec.vine.selected_by.upper()}.")
    margins = dict.fromkeys(text.margin_name(margin.name) for margin in comparison.fitted_margins)
    if margins and not comparison.copula_scale:
        kinds = text.joined(margins, word="or") + ", chosen by AIC" * comparison.auto_margins
        sentences.append(f"Where margins were fitted, they were {kinds}.")
    if any(map(comparison.uses_ranks, comparison.methods)):
        tied = "Other tied" if data.layout.cells else "Tied"
        sentences.append(
            "The data was taken to be on the copula scale."
            if comparison.copula_scale
            else f"{tied} values were given {_TIES[comparison.analysis.ties]}."
        )
    return sentences


def _frequentist(comparison: Results) -> list[str]:
    estimators = [method for method in comparison.methods if not METHODS[method].bayesian]
    if not estimators:
        return []
    analysis = comparison.analysis
    source = {
        "sandwich": "the sandwich covariance",
        "hac": "a heteroscedasticity and autocorrelation consistent sandwich covariance",
        "bootstrap": f"a {analysis.bootstrap} bootstrap with {analysis.replicates} replicates",
        "information": "the observed information for ML, and else the sandwich covariance",
    }[analysis.cov_type]
    corrected = analysis.cov_type != "bootstrap" and not comparison.copula_scale
    return [
        f"The parameters were estimated by {text.joined(map(_in_full, estimators))}, as defined by "
        f"Hobæk Haff (2013). Their {text.percent(analysis.level)} confidence intervals are based "
        f"on {source}{', which allows for the estimation of the margins' * corrected}."
    ]


def _bayesian(comparison: Results) -> list[str]:
    bayesian = [method for method in comparison.methods if METHODS[method].bayesian]
    if not bayesian:
        return []
    priors = {
        "default": "bayesvine's default priors, uniform on Kendall's tau for one-parameter "
        "families and correlations",
        "flat": "flat priors",
        "shrinkage": "priors that shrink the higher trees toward independence",
    }.get(str(comparison.priors), "priors of our own")
    sentences = [f"We computed {text.joined(map(_in_full, bayesian))} under {priors}."]
    if "posterior-calibrated" in bayesian:
        sentences.append("Calibration used the curvature adjustment of Ribatet et al. (2012).")
    if comparison.posteriors:
        sampling = comparison.sampling
        warm_up = f"{sampling.tune} steps of warm-up" if sampling.tune is not None else "warm-up"
        how = (
            f"was sampled by {_SAMPLERS[sampling.sampler]}, in {sampling.chains} chains of "
            f"{sampling.draws} draws after {warm_up}"
            if sampling.sampler in _SAMPLERS
            else "was approximated by Laplace's method at its mode"
        )
        mean = "mean" + " (for degrees of freedom, its median)" * comparison.shows_medians
        sentences.append(
            f"Each posterior {how}, and is summarised by its {mean} and equal-tailed "
            f"{text.percent(comparison.level)} interval."
        )
    return sentences
