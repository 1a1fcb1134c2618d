import ast

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesvine.support import phrases


def test_a_listing_counts_what_it_leaves_out():
    assert phrases.listing([]) == ""
    assert phrases.listing(range(6)) == "0, 1, 2, 3, 4, 5"
    assert phrases.listing(iter("abcde"), limit=2) == "a, b and 3 more"
    assert phrases.label_listing(["a,b"] * 6) == "a,b; a,b; a,b; a,b; a,b and 1 more"


def test_a_listing_spells_out_control_characters():
    assert phrases.listing(["Ås", "a\nb", "\x1b[2J"]) == r"Ås, 'a\nb', '\x1b[2J'"


def test_only_a_count_of_one_is_singular():
    assert [phrases.counted(n, "row") for n in range(3)] == ["0 rows", "1 row", "2 rows"]


@given(st.text())
def test_a_short_quoted_cell_reads_back_whole(cell):
    assert ast.literal_eval(phrases.quoted(cell, limit=len(cell))) == cell


def test_a_long_quoted_cell_is_cut():
    assert phrases.quoted("abcd", limit=3) == "'abc...'"


def test_one_line_keeps_only_what_prints():
    assert phrases.one_line("Ås\r\n雨\t\u2028\x1b.") == "Ås  雨   ."
    assert phrases.one_line(1.5) == "1.5"


@pytest.mark.parametrize("cell", ["=1+1", "+1", "-a", "@sum", "  =1", "\ta", "\ra", "'a"])
def test_a_cell_that_could_be_a_formula_gets_an_apostrophe(cell):
    assert phrases.never_a_formula(cell) == "'" + cell


@pytest.mark.parametrize("cell", ["", "Ås", " a", "a=1", "bb7-180", "it's"])
def test_other_cells_stay_as_they_are(cell):
    assert phrases.never_a_formula(cell) == cell
