"""What an analysis chooses when its spec names no model."""

import pytest

import bayesvine as bv


def test_many_undeclared_zeros_get_a_model_that_cannot_chase_them(rain_csv):
    rain_csv[rain_csv < 2.5] = 0
    rain_csv.to_csv("dry.csv")
    with pytest.warns(bv.BayesvineWarning):
        comparison = bv.run_analysis("dry.csv", atoms="none", sampler="laplace", draws=50)
    assert sum("Many values are zero" in note for note in comparison.warnings) == 1
    assert any("no margins were fitted" in note for note in comparison.warnings)
    assert comparison.spec.margins == "none"
    assert {len(edge.copula.params) for edge in comparison.vine.edges} <= {0, 1}


def test_a_wide_table_is_truncated_or_asks_what_to_do(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    vine = bv.Vine.d_vine([f"x{k}" for k in range(51)], ["gaussian"]).with_params([0.7] * 50)
    vine.simulate(200, seed=1).to_csv("wide.csv", index=False)
    options = {"methods": ["ssp"], "candidates": ["independence", "gaussian"]}
    with pytest.raises(ValueError, match="--trees"):
        bv.run_analysis("wide.csv", **options)
    narrower = bv.run_analysis("wide.csv", columns=vine.variables[:12], **options)
    expected = bv.select(narrower.data, families=options["candidates"], trees="auto").vine
    assert narrower.vine.n_trees == expected.n_trees < 11


def test_the_chosen_margins_are_named_and_pinned(rain_csv):
    with pytest.warns(bv.BayesvineWarning):
        comparison = bv.run_analysis(
            "rain.csv", positive=True, methods=["ifm"], candidates=["gumbel"]
        )
    assert "margins were chosen by AIC" in " ".join(comparison.findings)
    assert list(comparison.spec.margins.values()) == [m.name for m in comparison.fitted_margins]
