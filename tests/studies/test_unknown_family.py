"""The coverage of ensembles when the families are not known."""

import pytest

from bayesvine.studies.unknown_family import coverage


def test_a_run_is_extended_from_its_folder(tmp_path):
    cases = [("gumbel", 60)]
    coverage("posterior", 1, cases, tmp_path)
    table = coverage("posterior", 2, cases, tmp_path)
    assert table.equals(coverage("posterior", 2, cases))
    assert table["probability"].item() == pytest.approx(0.99**2 ** (2 / 3) - 0.98, rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "least"), [("posterior", 0.8), ("bootstrap", 0.7)])
def test_ensembles_cover_a_joint_extreme(method, least):
    table = coverage(method)
    assert table["coverage"].mean() >= 0.88
    assert table["coverage"].min() >= least
    pairs = table.xs(300, level="rows").drop(["D-vine", "C-vine"])
    assert pairs["upper over lower"].median() <= 7
