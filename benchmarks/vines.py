"""The models that are timed."""

from bayesvine import PairCopula, Vine

RAIN_FAMILIES = ["gumbel", "gaussian", "gaussian", "gaussian"]


def rain() -> Vine:
    """The paper's fitted precipitation copula."""
    vine = Vine.d_vine(range(5), RAIN_FAMILIES)
    return vine.with_params([4.32, 2.90, 2.47, 3.44, -0.17, 0.21, 0.061, 0.081, 0.033, 0.046])


def student() -> Vine:
    """A Student D-vine of five variables."""
    trees = [PairCopula("student", [rho, 6 + k]) for k, rho in enumerate([0.7, 0.3, 0.2, 0.1])]
    return Vine.d_vine(range(5), trees)


def mixed(dim: int) -> Vine:
    """A full D-vine: Gumbel, Clayton and Frank trees, then Gaussian ones."""
    first = [PairCopula("gumbel", 2), PairCopula("clayton", 0.6), PairCopula("frank", 1.5)]
    rest = [PairCopula("gaussian", 0.3 / tree) for tree in range(4, dim)]
    return Vine.d_vine(range(dim), first + rest)


def with_a_lag(dim: int) -> Vine:
    """A stationary vine over `mixed`, with weak Gaussian edges to the row before."""
    return Vine.stationary(mixed(dim), 1, PairCopula("gaussian", 0.05))
