"""The same work by pyvinecopulib and by us, on one thread, with the answers compared."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt
import pyvinecopulib as pv
from numpy.testing import assert_allclose

import bayesvine as bv
from benchmarks import sampling, vines
from benchmarks.timing import Work, duration, in_turns, print_heading, print_row


class Case(NamedTuple):
    """A row of the table. `build` checks the answers and returns the peer's work and ours."""

    title: str
    build: Callable[[], tuple[Work, Work]]
    must: int
    goal: int


def _in_peer_order(vine: bv.Vine, model: pv.Vinecop) -> np.ndarray:
    """Where each of the peer's parameters lies among ours."""
    place = {
        frozenset((edge.first, edge.second)): np.arange(part.start, part.stop)
        for edge, part in zip(vine.edges, vine.param_slices, strict=True)
    }
    edges = bv.Vine.from_pyvinecopulib(model).edges
    return np.concatenate([place[frozenset((edge.first, edge.second))] for edge in edges])


def gradient(vine: bv.Vine, n: int) -> tuple[Work, Work]:
    """The log-likelihood and its gradient; ours through PyTensor, at new parameters every call."""
    u, model = np.asfortranarray(vine.simulate(n, seed=1)), vine.to_pyvinecopulib()
    theta = pt.dvector("theta")
    total = bv.vine_logpdf(vine, u, theta).sum()
    ours = pytensor.function([theta], [total, pt.grad(total, theta)])
    value, slopes = ours(vine.params)
    assert_allclose(value, model.loglik(u), rtol=1e-8)
    expected = model.gradient(u, step_wise=False)
    assert_allclose(slopes[_in_peer_order(vine, model)] / n, expected, rtol=1e-4, atol=1e-6)
    calls = itertools.count()
    return (
        lambda: model.gradient(u, step_wise=False),
        lambda: ours(vine.params + 1e-9 * next(calls)),
    )


def stepwise(vine: bv.Vine, n: int, errors: bool = False) -> tuple[Work, Work]:
    """The SSP estimate from raw data, with or without what its standard errors need."""
    data = np.asfortranarray(-np.log1p(-vine.simulate(n, seed=1)))
    blank = vine.with_copulas([bv.PairCopula(edge.copula.family) for edge in vine.edges])
    start = blank.to_pyvinecopulib()

    def peer() -> pv.Vinecop:
        u = pv.to_pseudo_obs(data)
        model = pv.Vinecop.from_structure(start.structure, pair_copulas=start.pair_copulas)
        model.fit(u)
        if errors:
            model.scores(u), model.hessian(u)
        return model

    def ours() -> object:
        fit = bv.fit(data, blank)
        return fit.se if errors else fit.params

    model, fit = peer(), bv.fit(data, blank)
    order = _in_peer_order(vine, model)
    gaps = bv.Vine.from_pyvinecopulib(model).params - fit.vine.params[order]
    assert_allclose(gaps / fit.se.to_numpy()[order], 0, atol=0.05)
    return peer, ours


def selection() -> tuple[Work, Work]:
    """Structure and families by AIC, with the peer's default preselection."""
    u = np.asfortranarray(bv.pseudo_observations(bv.load_example("norway-rain")))
    controls = pv.FitControlsVinecop(family_set=pv.families.parametric)

    def peer() -> float:
        return pv.Vinecop.from_data(u, controls=controls).aic()

    def ours() -> float:
        return bv.select(u, margins="uniform", progress=False).aic

    assert ours() <= 0.999 * peer()  # both are negative
    return peer, ours


def simulation(vine: bv.Vine, n: int) -> tuple[Work, Work]:
    """Random draws. The two agree when they are given the same noise."""
    model, noise = vine.to_pyvinecopulib(), np.random.default_rng(1).random((vine.dim, n)).T
    assert_allclose(vine.inverse_rosenblatt(noise), model.inverse_rosenblatt(noise), atol=1e-6)
    return lambda: model.sample(n), lambda: vine.simulate(n)


CASES = [
    Case(
        "value and gradient, rain model, 2013 rows", lambda: gradient(vines.rain(), 2013), 50, 100
    ),
    Case(
        "the same, Student D-vine, 10,000 rows", lambda: gradient(vines.student(), 10_000), 50, 150
    ),
    Case("the same, 50 variables, 1000 rows", lambda: gradient(vines.mixed(50), 1000), 100, 300),
    Case("SSP fit, rain model", lambda: stepwise(vines.rain(), 2013), 5, 15),
    Case("SSP fit, Student D-vine", lambda: stepwise(vines.student(), 10_000), 20, 50),
    Case(
        "SSP fit with standard errors, rain model",
        lambda: stepwise(vines.rain(), 2013, True),
        10,
        30,
    ),
    Case("selection, five stations", selection, 5, 20),
    Case("simulation, rain model", lambda: simulation(vines.rain(), 2013), 2, 5),
]


def main() -> bool:
    """Print the table, and say whether every least ratio was reached."""
    print_heading("work", "peer", "ours", "ratio", "least", "goal")
    reached = []
    for case in CASES:
        with bv.threads(1):
            peer, ours = in_turns(*case.build())
        cells = (duration(peer), duration(ours), f"{peer / ours:.0f}x")
        print_row(case.title, *cells, f"{case.must}x", f"{case.goal}x")
        reached.append(peer / ours >= case.must)
    plain, own = sampling.ess_per_second(bv.load_example("norway-rain"))
    title = "smallest bulk ESS per second (peer: plain PyMC)"
    must, cells = 4, (f"{plain:.0f}/s", f"{own:.0f}/s", f"{own / plain:.0f}x")
    print_row(title, *cells, f"{must}x", "10x")
    return all(reached) and own / plain >= must
