"""The bootstrap: the same estimator on samples from the fitted model, or from the data's rows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesvine.estimators.covariance.blocks import automatic_block_length, block_rows
from bayesvine.estimators.point import methods as estimation
from bayesvine.estimators.problem import Estimate, Problem
from bayesvine.numerics.scales import LOGIT, NORMAL, UNIFORM, rescale
from bayesvine.options import CovarianceOptions
from bayesvine.support.arrays import Floats
from bayesvine.support.parallel.replicates import Replicates, run_replicates
from bayesvine.vine.programs.transforms import draw


@dataclass(frozen=True, eq=False)
class Bootstrap(Replicates):
    """The estimates from a bootstrap.

    Attributes
    ----------
    values
        One row for each replicate that succeeded: the copula's parameters, then the margins'.
    reasons
        Why each of the others failed.
    kind, block_length
        How the samples were drawn. The length is None unless they were drawn in blocks.
    """

    kind: str
    block_length: int | None = None

    @property
    def failures(self) -> int:
        """The number of replicates that failed."""
        return len(self.reasons)

    @property
    def replicates(self) -> int:
        """The number of replicates that were tried."""
        return len(self.values) + self.failures

    @property
    def cov(self) -> Floats:
        """The sample covariance of `values`."""
        # Starting from a replicate keeps a fixed parameter's variance at exactly zero.
        deviations = self.values - self.values[0]
        deviations -= deviations.mean(axis=0)
        return deviations.T @ deviations / (len(deviations) - 1)


def run_bootstrap(
    problem: Problem,
    estimate: Estimate,
    options: CovarianceOptions,
    executor: Any = None,
    progress: bool = False,
) -> Bootstrap:
    """Estimate again on each of many samples. It raises if fewer than two succeed."""
    kind, replicates, seed = options.bootstrap, options.replicates, options.seed
    block_length = _block_length(problem, options.block_length) if kind == "block" else None
    task = _Replicate(problem, estimate, None if kind == "parametric" else block_length or 1)
    run = run_replicates(
        task, replicates, seed=seed, executor=executor, description="bootstrap", progress=progress
    ).require(2, "the bootstrap")
    run.values.flags.writeable = False
    return Bootstrap(run.values, run.reasons, kind, block_length)


def simulated_problem(problem: Problem, estimate: Estimate, rng: np.random.Generator) -> Problem:
    """The same problem for a sample from the fitted model."""
    logits = draw(estimate.vine, problem.data.n_rows, rng, target=LOGIT)
    if estimate.margins is not None:
        pairs = zip(estimate.margins, logits, strict=True)
        return _with_sample(problem, np.array([m.from_logit(x) for m, x in pairs]), rng)
    # The data's own values, in the sample's order, give the sample the same ties.
    columns = np.empty_like(logits)
    np.put_along_axis(
        columns, logits.argsort(axis=1), np.sort(problem.data.columns, axis=1), axis=1
    )
    return _with_sample(problem, columns, rng)


def converged_estimate(problem: Problem) -> Estimate:
    """The estimate, or the error by which a replicate fails."""
    result = estimation.estimate(problem)
    if not result.converged:
        raise ValueError("the fit did not converge")
    return result


@dataclass(frozen=True)
class _Replicate:
    problem: Problem
    estimate: Estimate
    block_length: int | None  # None draws from the model, and 1 draws single rows

    def __call__(self, rng: np.random.Generator) -> Floats:
        problem = self.problem
        if self.block_length is None:
            return converged_estimate(simulated_problem(problem, self.estimate, rng)).values
        columns = problem.data.columns[:, block_rows(problem.data.n_rows, self.block_length, rng)]
        if (np.ptp(columns, axis=1) == 0).any():
            raise ValueError("a column of the sample is constant")
        return converged_estimate(_with_sample(problem, columns, rng)).values


def _with_sample(problem: Problem, columns: Floats, rng: np.random.Generator) -> Problem:
    return replace(problem, data=problem.data.with_columns(columns, rng))


def _block_length(problem: Problem, given: int | None) -> int:
    if given is None:
        scores = rescale(problem.uniforms, UNIFORM, NORMAL)
        # Squares and products show dependence in spread and in correlation, which levels may lack.
        where = {variable: k for k, variable in enumerate(problem.vine.variables)}
        first_tree = (edge for edge in problem.vine.edges if edge.tree == 1)
        products = [scores[where[edge.first]] * scores[where[edge.second]] for edge in first_tree]
        return automatic_block_length(np.vstack([scores, scores**2, *products]))
    if 2 * given > problem.data.n_rows:
        raise ValueError(
            f"block_length must be at most half the {problem.data.n_rows} rows, not {given}: "
            "longer blocks leave nothing to resample"
        )
    return int(given)
