import csv
import io
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot

from bayesvine.report import text
from bayesvine.report.folder.csv_files import csv_text, read_csv

names = st.text(st.sampled_from("=+-@'\", ;\t\n|\\$aÅ1"), min_size=1) | st.sampled_from(
    ["NA", "007"]
)


@given(st.lists(st.tuples(names, st.floats()), min_size=1, max_size=4))
def test_csv_comes_back_whole_and_starts_no_formula(rows):
    table = pd.DataFrame(rows, columns=["param", "estimate"])
    written = csv_text(table)
    pd.testing.assert_frame_equal(read_csv(io.StringIO(written)), table, check_exact=True)
    for name, _ in csv.reader(io.StringIO(written)):
        assert not name.lstrip().startswith(("=", "+", "-", "@"))


@given(st.text())
def test_latex_text_has_no_command_but_its_own(name):
    rest = re.sub(r"\\text[a-z]+\{\}|\\[&%$#_{}]|\{[\[*]\}", "", text.latex(name))
    assert not set(rest) & set("\\&%$#_{}~^|<>[*\n")


def test_latex_has_every_method_in_rectangular_tables(sampled):
    blocks = re.findall(r"\\begin\{tabular\}.*?\\end\{tabular\}", sampled.to_latex(), re.S)
    assert len(blocks) == 2
    for block in blocks:
        lines = [line for line in block.splitlines() if line.endswith(r"\tabularnewline")]
        assert [len(re.split(r"(?<!\\)&", line)) for line in lines] == [5] * 4
    assert r"\$\textbackslash{}alpha\_\{\$ 50\% \& {[}x]" in blocks[0]
    assert f"${sampled.table['estimate'][0]:.2f}$" in blocks[0]


def test_markdown_is_a_table_whose_names_stay_text(sampled, tmp_path):
    sampled.to_markdown(tmp_path / "table.md")
    lines = (tmp_path / "table.md").read_text("utf-8").splitlines()
    assert [len(re.split(r"(?<!\\)\|", line)) for line in lines] == [3 + 8 + 2] * 5
    assert "&lt;script&gt;" in lines[2]
    assert r"\|\*NA\*" in lines[3]


def test_the_summary_is_the_papers_table(sampled):
    summary, first = sampled.summary(), sampled.table.iloc[0]
    assert summary.shape == (3, 8)
    assert summary.loc[first["param"], "SSP"] == "{estimate:.2f} ({lower:.2f}, {upper:.2f})".format(
        **first
    )


@pytest.mark.parametrize(
    ("value", "places", "written"),
    [(-0.0004, 3, "0.000"), (np.nan, 2, "n/a"), (np.inf, 2, "inf"), (2e-9, 10, "2e-09")],
)
def test_awkward_numbers_stay_readable(value, places, written):
    assert text.number(value, places) == written


@pytest.mark.filterwarnings("ignore:Glyph")
def test_the_forest_plot_draws_every_interval_and_name_as_it_is(sampled):
    figure = sampled.plot()
    figure.savefig(io.BytesIO(), format="svg")  # a name read as mathematics would raise here
    for axes, (_, rows) in zip(
        figure.axes, sampled.table.groupby("param", sort=False), strict=True
    ):
        bars = [line for line in axes.lines if line.get_linewidth() == 2]
        np.testing.assert_array_equal([bar.get_xdata() for bar in bars], rows[["lower", "upper"]])
        points = np.concatenate([dots.get_offsets() for dots in axes.collections])
        np.testing.assert_array_equal(points.T, [rows["estimate"], axes.get_yticks()])
        assert [label.get_text() for label in axes.get_yticklabels()] == list(sampled.summary())
    pyplot.close(figure)


def test_the_plot_refuses_trees_that_are_not_there(small):
    with pytest.raises(ValueError, match="no parameter"):
        small.plot(trees=[2])


def test_a_notebook_shows_warnings_findings_and_the_table(sampled):
    shown = sampled._repr_html_()
    assert shown.index("Warning") < shown.index("strongest link") < shown.index("<table")
    assert "<script" not in shown
