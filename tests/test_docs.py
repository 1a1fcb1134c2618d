"""The manual stays true to the package."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import bayesvine as bv
from bayesvine.families import FAMILIES

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
# The example of data.md reads the reader's own workbook.
WITH_EXAMPLES = [p for p in PAGES if "```python" in p.read_text("utf-8") and p.name != "data.md"]


def run_examples(page):
    names = {}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL):
        if "tcp://" not in block:  # that one needs a cluster
            exec(block, names)
    return names


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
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
@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert set(run_examples(page)) & {"bv", "AMH"}
