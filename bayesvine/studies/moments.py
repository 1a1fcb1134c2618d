"""The expectations behind the estimators' asymptotic covariances, by quasi-Monte Carlo.

Every estimator solves mean(phi) = 0, so its covariance is J^-1 K J^-T with K = E[phi phi'].
Under the true model J = E[phi s'], where s is the likelihood's score, so first derivatives are
enough. Using the same points in J and K also cancels most of the error in a ratio of variances.
"""

from dataclasses import dataclass

import numpy as np

from bayesvine.margins import Margin, MarginalTransform
from bayesvine.numerics.scales import LOGIT, NORMAL
from bayesvine.numerics.sweep import Floats
from bayesvine.vine import Vine
from bayesvine.vine.transforms import inverse_rosenblatt

METHODS = ("ml", "ifm", "stepwise-ifm", "sp", "ssp")

_BITS = 30


@dataclass(frozen=True)
class Moments:
    """One scramble's J and K for each of `METHODS`, over copula then margin parameters.

    `margins` is None for data on the copula scale, of which no ranks are taken.
    """

    vine: Vine
    margins: tuple[Margin, ...] | None
    points: int

    def __call__(self, rng: np.random.Generator) -> Floats:
        """An array of shape (methods, 2, parameters, parameters)."""
        noise, weights = normal_points(self.vine.dim, self.points, rng)
        logits = inverse_rosenblatt(self.vine, noise, source=NORMAL, target=LOGIT)
        density, params = self.vine.density.entry(LOGIT), self.vine.params
        joint = density.pullback(logits, params, by_row=True, in_inputs=True)
        score, slopes = joint.params, joint.inputs
        stepwise = density.pullback(logits, params, by_row=True, local=True).params
        own, through_copula = self._margin_scores(logits, slopes)
        full = np.vstack([score, through_copula])

        def parametric(*parts: Floats) -> Floats:
            equations = np.vstack(parts)
            weighted = equations * weights
            return np.stack([weighted @ full.T, weighted @ equations.T])

        def on_ranks(equations: Floats, depends: Floats) -> Floats:
            corrected = equations
            if self.margins is not None:
                corrected = equations + rank_effect(equations, depends, logits, slopes, weights)
            # The margins' block is a placeholder, which gives all methods one shape.
            matrices = np.stack([np.eye(len(full))] * 2)
            copula = slice(len(score))
            matrices[0, copula, copula] = (equations * weights) @ score.T
            matrices[1, copula, copula] = (corrected * weights) @ corrected.T
            return matrices

        return np.stack(
            [
                parametric(full),
                parametric(score, own),
                parametric(stepwise, own),
                on_ranks(score, np.ones((self.vine.dim, len(score)), dtype=bool)),
                on_ranks(stepwise, _variables_of_edges(self.vine)),
            ]
        )

    def _margin_scores(self, logits: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """The scores of the margins' parameters: of their own density, and of the joint one."""
        if self.margins is None or not any(len(margin.free) for margin in self.margins):
            return (np.empty((0, logits.shape[1])),) * 2
        columns = np.array([m.from_logit(x) for m, x in zip(self.margins, logits, strict=True)])
        sources = tuple((position, LOGIT) for position in range(len(columns)))
        transform = MarginalTransform(self.margins, columns, sources)
        values = transform.values
        return transform.row_scores(values), transform.row_scores(values, slopes)


def normal_points(dim: int, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Scrambled Sobol points for a standard normal vector, and their weights.

    Scores grow without bound in the tails. So the points come from a wider normal, and the
    weights, which undo that, take the integrands to zero at the faces of the cube.
    """
    from scipy.special import ndtri
    from scipy.stats import qmc

    cube = qmc.Sobol(dim, bits=_BITS, rng=rng).random(count).T + 0.5 ** (_BITS + 1)
    narrow = ndtri(np.ascontiguousarray(cube))
    wide = narrow * (1 + 1.5 / (dim + 1))
    weights = np.exp(((narrow**2).sum(axis=0) - (wide**2).sum(axis=0)) / 2)
    return wide, weights / weights.sum()


def rank_effect(
    equations: Floats, depends: Floats, logits: Floats, slopes: Floats, weights: Floats
) -> Floats:
    """The sum over variables of W_j(u) = E[d phi / d u_j (1{u <= U_j} - U_j)], at each point.

    An equation that depends on variable j has mean zero given U_j. Integration by parts then
    replaces its derivative by -phi d log c / d u_j. `slopes` are those of log c in the logits.
    """
    from scipy.special import expit

    effect = np.zeros_like(equations)
    for logit, slope, rows in zip(logits, slopes, depends, strict=True):
        order = np.argsort(logit)
        p, q = expit(logit[order]), expit(-logit[order])
        terms = equations[rows][:, order] * (weights * slope)[order]
        # Points below and above u are summed apart, each from its own end, to keep both tails.
        below, above = terms / q, terms / p
        total = np.cumsum(below, axis=1) - np.cumsum(above[:, ::-1], axis=1)[:, ::-1]
        total -= (below - above) / 2  # a point lies half on either side of itself
        position = np.empty_like(order)
        position[order] = np.arange(len(order))
        effect[rows] += total[:, position]
    return effect


def _variables_of_edges(vine: Vine) -> Floats:
    """Whether each variable, by row, is among those of each parameter's edge."""
    spans = [{edge.first, edge.second, *edge.given} for edge in vine.param_edges]
    return np.array([[variable in span for span in spans] for variable in vine.variables])
