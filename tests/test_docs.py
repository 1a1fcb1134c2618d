"""The manual stays true to the package."""

import re
import textwrap
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesvine as bv
from bayesvine.families import FAMILIES

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def examples(page):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
    return [textwrap.dedent(block) for block in blocks if "tcp://" not in block]  # no cluster


def run_examples(page):
    names = {}
    for number, block in enumerate(examples(page), 1):
        exec(compile(block, f"example {number} of {page}", "exec"), names)
    return names


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_reference_lists_every_public_name():
    text = (ROOT / "docs/api.md").read_text("utf-8")
    assert [name for name in bv.__all__ if not re.search(rf"`{name}\b", text)] == []


def test_the_example_of_a_new_family_works(monkeypatch):
    monkeypatch.setitem(FAMILIES, "amh", run_examples("docs/architecture.md")["AMH"])
    copula = bv.PairCopula("amh", [0.8])
    assert copula.cdf(0.3, 0.6) == pytest.approx(0.3 * 0.6 / (1 - 0.8 * 0.7 * 0.4))
    u = copula.simulate(3000, seed=1)
    assert copula.tau == pytest.approx(stats.kendalltau(*u.T).statistic, abs=0.03)
    fit = bv.select(u, families=["amh", "gumbel0"])
    assert fit.vine.edges[0].copula.family == "amh"
    assert np.abs(fit.params - 0.8).item() < 3 * fit.se.item()


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=name_of)
def test_the_examples_run(page, request, tmp_path, monkeypatch):
    code = "".join(examples(page))
    if "norway-rain" in code or "paper-rain" in code:
        monkeypatch.setenv("BAYESVINE_DATA", str(request.getfixturevalue("data_folder")))
    monkeypatch.chdir(tmp_path)
    if "rain.xlsx" in code:  # it stands for a workbook of the reader's own
        rain = np.random.default_rng(1).gamma(2, size=(100, 2)).round(1)
        days = pd.date_range("2000-01-01", periods=100, name="date")
        pd.DataFrame(rain, days, ["Ås", "Ski"]).to_excel("rain.xlsx")
    assert set(run_examples(page)) - {"__builtins__"}
