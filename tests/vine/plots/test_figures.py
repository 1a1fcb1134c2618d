import io
from itertools import combinations

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from bayesvine import PairCopula, Vine
from bayesvine.vine.plots.figures import density_regions
from tests.vine.random_vines import named, random_vine

NAMES = [f"Station {k}" for k in range(18)] + [r"$\no_such{$", "Nord-Trøndelag fylke, øvre del"]
LARGE = named(random_vine(20, 2, families=["independence", "gaussian", "clayton"]), NAMES)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def assert_readable(figure, texts):
    figure.savefig(io.BytesIO(), format="raw")
    boxes = [text.get_window_extent() for text in texts]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())


@pytest.mark.parametrize(
    "vine", [LARGE, Vine.d_vine(NAMES, "gaussian"), Vine.c_vine(NAMES, "gaussian")], ids=list("rdc")
)
def test_trees_of_twenty_variables_are_readable(vine):
    figure = vine.plot_trees([1, 12])
    assert_readable(figure, [text for axes in figure.axes for text in axes.texts])
    assert [len(axes.lines) for axes in figure.axes] == [19, 8]
    assert set(NAMES) <= {text.get_text().replace("\n", " ") for text in figure.axes[0].texts}


def test_contours_of_twenty_variables_are_readable():
    figure = LARGE.plot_contours([1, 18])
    labels = [(axes.title, axes.xaxis.label, axes.yaxis.label) for axes in figure.axes]
    assert_readable(figure, [text for three in labels for text in three])
    for (title, x, y), edge in zip(labels, LARGE.trees[0] + LARGE.trees[17], strict=True):
        assert edge.copula.family in title.get_text()
        assert [t.get_text().replace("\n", " ") for t in (x, y)] == [edge.first, edge.second]


@pytest.mark.parametrize("rho", [0.0, 0.6, -0.9999])
def test_regions_hold_their_shares(rho):
    shares = np.array([0.99, 0.75, 0.25])
    *_, levels = density_regions(PairCopula("gaussian", [rho]), shares)
    assert_allclose(levels * 2 * np.pi * np.sqrt(1 - rho**2), 1 - shares, rtol=0.02)


def test_a_rotated_tail_lies_in_its_own_corner():
    x, y, density, _ = density_regions(PairCopula("clayton90", [2]), [0.5])
    assert density[x > 2].max() > 2 * density[y > 2].max()


def test_choice_of_trees():
    small = Vine.d_vine(range(4), "gaussian")
    assert [len(small.plot_trees(trees).axes) for trees in (None, 2, [3], 9)] == [3, 2, 1, 3]
    assert len(LARGE.plot_trees().axes) == 3
    for trees in (0, [0], [4], [], "all", 1.5):
        with pytest.raises(ValueError, match="numbers from 1 to 3"):
            small.plot_trees(trees)
    with pytest.raises(ValueError, match="no trees"):
        small.truncated(0).plot_contours()
    with pytest.raises(ValueError, match="too many"):
        Vine.d_vine(range(500), ["gaussian"]).plot_contours()
