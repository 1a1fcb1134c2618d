"""Fixed and shared parameters in a comparison."""

import pytest

import bayesvine as bv

pytestmark = pytest.mark.filterwarnings("ignore::bayesvine.BayesvineWarning")
VINE = bv.Vine.d_vine(["a", "b", "c"], ["gumbel", "gaussian"]).with_params([2.0, 2.0, 0.3])
DATA = VINE.simulate(200, seed=2).apply(bv.Margin("lognormal", [1.0, 0.5]).ppf)


def test_each_method_takes_the_labels_that_it_knows_and_the_spec_reruns_them(tmp_path):
    held = {"fixed": {"tree 2": 0.3, "a:mu": 1.0}, "shared": [["theta"], ["margins:sigma"]]}
    methods = ["ssp", "sp", "ml", "posterior-calibrated"]
    options = {"draws": 50, "tune": 50, "chains": 2, "seed": 1, "progress": False}
    found = bv.compare(DATA, VINE, margins="lognormal", methods=methods, **held, **options)
    ml = bv.fit(DATA, VINE, method="ml", margins="lognormal", **held)
    sp = bv.fit(DATA, VINE, method="sp", fixed={"rho": 0.3}, shared="theta")
    assert found.fits["ml"].full_params.tolist() == pytest.approx(ml.full_params.tolist())
    assert found.fits["sp"].params.tolist() == pytest.approx(sp.params.tolist())
    constant = found.table[found.table["param"] == "a,c|b:rho"]
    assert constant[["estimate", "se"]].to_numpy().tolist() == [[0.3, 0.0]] * 4
    assert set(found.summary().loc["a,c|b:rho"]) == {"0.30 (fixed)"}
    assert "Do not quote" not in " ".join(found.findings)
    folder = found.save(tmp_path / "report").parent
    assert bv.load_report(folder).analysis == found.analysis
    again = bv.run_analysis(folder / "spec.toml", progress=False)
    assert again.table["estimate"].tolist() == pytest.approx(found.table["estimate"].tolist())


def test_labels_are_checked_before_any_method_runs():
    with pytest.raises(ValueError, match="unknown parameter"):
        bv.compare(DATA, VINE, fixed={"delta": 1.0})
    with pytest.raises(ValueError, match="every parameter of the vine is fixed"):
        bv.compare(DATA, VINE, fixed=["theta", "rho"])
