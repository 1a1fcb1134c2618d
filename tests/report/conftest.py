import warnings

import pytest

import bayesvine as bv

AWKWARD = ["=1+1 <script>alert(1)</script>", r"$\alpha_{$ 50% & [x]", 'Ås, "雨"|*NA*']


@pytest.fixture(scope="session")
def model():
    """A known vine with awkward names, and rows drawn from it with lognormal margins."""
    vine = bv.Vine.d_vine(AWKWARD, ["gumbel", "gaussian"]).with_params([2.5, 1.8, 0.3])
    margin = bv.Margin("lognormal", [1.0, 0.5])
    return vine.simulate(300, seed=3).apply(margin.ppf), vine


@pytest.fixture(scope="session")
def sampled(model):
    """Every method, on chains that are too short, so that the sampler warns."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bv.BayesvineWarning)
        options = {"draws": 100, "tune": 100, "chains": 2, "progress": False}
        return bv.compare(*model, margins="lognormal", seed=5, **options)


@pytest.fixture(scope="session")
def sampled_folder(sampled, tmp_path_factory):
    return sampled.save(tmp_path_factory.mktemp("sampled") / "report").parent


@pytest.fixture(scope="session")
def small():
    """One parameter and one method: the quickest comparison to draw."""
    vine = bv.Vine.d_vine([0, 1], "gaussian").with_params([0.5])
    return bv.compare(vine.simulate(40, seed=1), vine, methods="ssp", seed=1)
