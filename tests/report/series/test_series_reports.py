import numpy as np
import pandas as pd
import pytest

import bayesvine as bv
from bayesvine.cli import main

pytestmark = [pytest.mark.heavy, pytest.mark.usefixtures("quietly")]
QUICK = {"methods": ["ssp"], "candidates": ["gaussian"], "questions": (), "progress": False}


def test_a_report_has_the_fits_of_python_and_its_spec_gives_them_again(rain, generator):
    report, record = bv.load_report(generator), bv.Observations(rain, atoms=0)
    assert (report.vine.lags, report.analysis.cov_type) == (1, "hac")
    options = {"method": "stepwise-ifm", "margins": "gamma", "vary": {"margins": "season(1)"}}
    own = bv.fit(record, report.vine, **options)
    pd.testing.assert_series_equal(report.fits["stepwise-ifm"].full_params, own.full_params)
    pd.testing.assert_series_equal(report.fits["ssp"].se, bv.fit(record, report.vine).se)
    again = bv.run_analysis(generator / "spec.toml", questions=(), progress=False)
    pd.testing.assert_frame_equal(again.table, report.table, check_dtype=False)
    pd.testing.assert_frame_equal(again.series, report.series)


def test_the_page_sets_the_series_beside_its_model(generator):
    report, page = bv.load_report(generator), (generator / "report.html").read_text("utf-8")
    for words in (
        "Dry spells",
        "wet stations",
        "Monthly means",
        "totals over 5 days",
        "What varies",
    ):
        assert words in page
    assert "<b>$x_1$" not in page
    assert "formulas are left out of SSP" in page
    assert "Quote Stepwise IFM" in page
    assert not [warning for warning in report.warnings if "season" in warning]
    # The model is the true one. Neighbouring points move together, so 95% is not to be expected.
    checks = report.series
    assert checks["observed"].between(checks["lower"], checks["upper"]).mean() > 0.8


def test_a_bare_file_with_dates_gets_hac_and_hears_of_its_season(rain, tmp_path):
    rain.to_csv(tmp_path / "rain.csv")
    report = bv.run_analysis(tmp_path / "rain.csv", **QUICK)
    assert report.fits["ssp"].cov_type == "hac"
    assert 'cov_type = "hac"' in report.spec.to_toml()
    (season,) = (warning for warning in report.warnings if "seasonal cycle" in warning)
    assert "highest in July" in season
    assert '--vary "margins=season(2)"' in season
    assert "add --lags auto" in " ".join(report.findings)
    old = bv.Spec.from_toml('format_version = 1\n[data]\nfile = "rain.csv"', folder=tmp_path)
    assert old.analysis.cov_type == "sandwich"


@pytest.mark.parametrize("dated", [True, False])
def test_other_files_keep_the_sandwich(rain, tmp_path, dated):
    rows = rain[:200]
    rows = rows.sample(frac=1, random_state=1).set_axis(rows.index) if dated else rows
    rows.to_csv(tmp_path / "rain.csv", index=dated)
    report = bv.run_analysis(tmp_path / "rain.csv", **QUICK)
    assert report.spec.analysis.cov_type == "sandwich"
    assert report.series.empty != dated


def test_compare_takes_formulas_with_covariates_and_writes_a_spec_that_runs(tmp_path):
    rng = np.random.default_rng(1)
    x, a, noise = rng.normal(size=(3, 300))
    rho = np.tanh(0.5 * x)
    table = pd.DataFrame({"a": a, "b": rho * a + (1 - rho**2) ** 0.5 * noise + x})
    record = bv.Observations(table, covariates={"x_1": x, "unused": ["k"] * 300})
    vine, vary = bv.Vine.d_vine(["a", "b"], "gaussian"), {"edges": "x_1", "b": "x_1"}
    report = bv.compare(record, vine, margins="normal", vary=vary, methods=["sp", "ml"], seed=1)
    on_ranks = bv.fit(record, vine, method="sp", vary={"edges": "x_1"})
    pd.testing.assert_series_equal(report.fits["sp"].params, on_ranks.params)
    assert report.fits["ml"].cov_type == "sandwich"
    assert r"rho:x\_1" in report.to_markdown()
    report.save(tmp_path)
    assert bv.load_report(tmp_path).findings == report.findings
    pd.testing.assert_frame_equal(bv.run_analysis(tmp_path / "spec.toml").table, report.table)
    assert main(["simulate", str(tmp_path), "--rows", "700", "-o", str(tmp_path / "new.csv")]) == 0
    np.testing.assert_array_equal(bv.read_table(tmp_path / "new.csv")["x_1"], np.resize(x, 700))


def test_twenty_rows_with_lags_and_numbered_columns(tmp_path):
    vine = bv.Vine.stationary(bv.Vine.d_vine([0, 1], "gaussian"), 1, "gaussian")
    rows = np.random.default_rng(1).normal(size=(20, 2))
    report = bv.compare(rows, vine, methods="ssp", seed=1)
    assert report.fits["ssp"].cov_type == "hac"
    report.save(tmp_path)
    pd.testing.assert_frame_equal(bv.run_analysis(tmp_path / "spec.toml").table, report.table)


def test_a_transform_is_pinned_by_the_prices_and_named_in_their_warning(tmp_path):
    walks = np.random.default_rng(1).normal(0, 0.01, (300, 2)).cumsum(axis=0)
    prices = pd.DataFrame(np.exp(walks), pd.bdate_range("2020", periods=300), ["a", "b"])
    prices.to_csv(path := tmp_path / "prices.csv")
    assert 'transform="log-returns"' in bv.run_analysis(path, **QUICK).warnings[0]
    returns = bv.run_analysis(path, transform="log-returns", **QUICK)
    assert not [warning for warning in returns.warnings if "wander" in warning]
    assert returns.spec.data.checksum == bv.load_spec(path).load_data().checksum
    assert set(returns.series["statistic"]) == {"autocorrelation", "autocorrelation of sizes"}


GIVEN = '[data]\nfile = "a.csv"\n[vine]\nstructure = "d"\norder = ["a", "b"]\n'


def test_a_given_vine_takes_lags_and_with_them_hac_unless_the_spec_says_otherwise():
    spec = bv.Spec.from_toml(GIVEN + 'families = "gumbel"\nlags = 1\nlag_families = "frank"')
    assert spec.build_vine() == bv.Vine.stationary(bv.Vine.d_vine(["a", "b"], "gumbel"), 1, "frank")
    assert spec.analysis.cov_type == "auto"
    stated = spec.with_options(cov_type="sandwich")
    assert bv.Spec.from_toml(stated.to_toml()) == stated


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('families = "gumbel"\nlags = "auto"', "only if the families are selected"),
        ('families = "gumbel"\nlags = -1', "at least 0"),
        ('families = "gumbel"\nlag_families = "frank"', "is for a number of lags"),
        ('families = "auto"\n[analysis]\nvary = "trend"', "a table of formulas by label"),
        ('families = "auto"\n[analysis]\nvary = { a = "open(1)" }', "unknown function 'open'"),
    ],
)
def test_mistakes_in_a_spec_are_explained(keys, message):
    with pytest.raises(ValueError, match=message):
        bv.Spec.from_toml(GIVEN + keys)
