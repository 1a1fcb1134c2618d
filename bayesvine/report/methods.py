"""What each method is called, and what it does in a reader's words."""

from typing import NamedTuple


class Method(NamedTuple):
    """A method's short name, and a description that completes "<name>: ..."."""

    name: str
    description: str
    on_ranks: bool = False
    bayesian: bool = False


METHODS = {
    "ssp": Method(
        "SSP", "stepwise semiparametric estimation, which fits the ranks tree by tree", True
    ),
    "sp": Method(
        "SP", "semiparametric estimation, which fits all trees to the ranks at once", True
    ),
    "itau": Method("Inverse tau", "inversion of Kendall's tau, tree by tree", True),
    "ifm": Method(
        "IFM", "inference functions for margins, which fits the margins first and then the copula"
    ),
    "stepwise-ifm": Method("Stepwise IFM", "IFM with the copula fitted tree by tree"),
    "ml": Method("ML", "maximum likelihood, which fits the margins and the copula together"),
    "map": Method("MAP", "the mode of the posterior", bayesian=True),
    "posterior-joint": Method(
        "Joint posterior", "the posterior of the margins and the copula together", bayesian=True
    ),
    "posterior-ranks": Method(
        "Ranks posterior",
        "the posterior that takes the ranks for exact values, which makes its intervals too narrow",
        on_ranks=True,
        bayesian=True,
    ),
    "posterior-calibrated": Method(
        "Calibrated posterior",
        "the ranks posterior with its curvature adjusted to the covariance of SP",
        on_ranks=True,
        bayesian=True,
    ),
}


def is_posterior(method: str) -> bool:
    """Whether the method samples."""
    return method.startswith("posterior-")


def name_of(method: str) -> str:
    """A method's name for the middle of a sentence, such as "SP" or "the joint posterior"."""
    name = METHODS[method].name
    return f"the {name.lower()}" if is_posterior(method) else name


def covariance_of(method: str, cov_type: str) -> str:
    """The covariance that a method uses when this one is asked for."""
    unusable = {
        "information": method != "ml",
        "bootstrap": method == "map",
    }
    takes_none = method in ("posterior-joint", "posterior-ranks")
    return "sandwich" if takes_none or unusable.get(cov_type) else cov_type
