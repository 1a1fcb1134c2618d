"""The built-in studies at their full size, which takes minutes each."""

import pytest

import bayesvine as bv
from bayesvine.studies import load_study

pytestmark = pytest.mark.slow


def run(name):
    result = bv.run_study(name, progress=False)
    assert not result.warnings
    return result.table


@pytest.fixture(scope="module")
def whole_record():
    return run("whole-record")


def test_example_4_3_simulated_at_the_papers_size():
    table = run("example-4.3")
    assert len(table) == 4 * 3 * 8
    assert table["error"].max() < 0.005
    row = table.dropna(subset="simulated")
    assert len(row) == 24
    assert ((row["simulated"] - row["efficiency"]).abs() < 3.5 * row["simulated_se"]).all()


def test_coverage_in_the_precipitation_model():
    table = run("coverage")
    assert table["coverage"].between(0.926, 0.974).all()
    assert (table.groupby("method")["coverage"].mean() - 0.95).abs().max() < 0.01


def test_hac_and_blocks_restore_coverage():
    table = run("serial-dependence")
    means = table.groupby(["interval", "case"])["coverage"].mean()
    assert means["sandwich", "autocorrelation 0.7"] < 0.85
    assert (means[["hac", "block"]] - 0.95).abs().max() < 0.03


def test_the_checks_hold_their_level_and_have_power():
    rejected = run("model-checks").set_index(["case", "test"])["rejected"]
    for (case, _), share in rejected.items():
        if case.startswith("true") and not case.endswith("sandwich"):
            assert share < 0.05 + 3 * (0.05 * 0.95 / 200) ** 0.5, case
    assert rejected["wrong margin: exponential for gamma"][["ifm-sp", "ml-sp"]].min() > 0.9
    assert rejected["wrong family: Clayton for Gumbel"][["ssp-sp", "gof"]].min() > 0.9


def test_the_calibrated_and_joint_posteriors_cover():
    table = run("posterior-coverage")
    for method in ("posterior-joint", "posterior-calibrated"):
        rows = table[table["method"] == method]
        assert ((rows["coverage"] - 0.95).abs() < 3.5 * rows["error"]).all()
        assert rows["coverage"].mean() == pytest.approx(0.95, abs=0.02)
    assert table.query("method == 'posterior-ranks' and tree == 1")["coverage"].mean() < 0.92


@pytest.mark.parametrize("case", load_study("whole-record").cases, ids=lambda case: case.label)
def test_intervals_cover_in_a_whole_record(case, whole_record):
    rows = whole_record[whole_record["case"] == case.label]
    means = rows.groupby("method")["coverage"].mean()
    assert set(means.index) == {"ssp", "sp", "ifm", "ml"}
    assert means.between(0.935, 0.965).all()
    assert rows["coverage"].min() >= 0.91


def test_the_posteriors_cover_with_dry_days_and_gaps():
    table = run("whole-record-posterior")
    assert len(table) == 2 * 3
    assert ((table["coverage"] - 0.95).abs() < 3.5 * table["error"]).all()
