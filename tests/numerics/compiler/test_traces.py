"""Which formulas are spared their tracing in a later process."""

import os
import subprocess
import sys
from dataclasses import replace

import pytest

from bayesvine.families import FAMILIES
from bayesvine.families.rotation import edge_formula
from bayesvine.numerics.compiler import traces
from bayesvine.numerics.compiler.kernels import Shape

# A row so far out that its change of scale calls a second kernel.
SCRIPT = """
import sys
import numpy as np
from bayesvine.numerics.compiler.kernels import Shape
from bayesvine.numerics.scales import LOGIT, NORMAL, rescale
trace = Shape.trace
Shape.trace = lambda shape: print("traced", file=sys.stderr) or trace(shape)
print(rescale([0.3, -500.0], LOGIT, NORMAL).tolist())
"""


def outside(x):
    return x + 1


@pytest.mark.heavy
def test_a_later_process_traces_only_if_a_kernel_is_lost(tmp_path):
    def run():
        options = {"env": {**os.environ, "BAYESVINE_CACHE": str(tmp_path)}, "text": True}
        done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, **options)
        return done.stdout, "traced" in done.stderr

    printed, traced = run()
    assert traced
    assert run() == (printed, False)
    max((tmp_path / "kernels").iterdir(), key=lambda path: path.stat().st_size).unlink()
    assert run() == (printed, True)


def test_formulas_that_differ_have_different_names():
    shapes = [
        Shape(edge_formula(FAMILIES[name], rotation, results), 2, 3, adds)
        for name, rotation in [("tawn", 0), ("tawn", 90), ("bb8", 0)]
        for results in [("hfunc1",), ("hfunc2",)]
        for adds in (False, True)
    ]
    assert len(set(map(traces._name, shapes)) - {None}) == len(shapes)


@pytest.mark.parametrize(
    "formula",
    [
        outside,
        lambda x: x,
        edge_formula(replace(FAMILIES["frank"], hinv1=None), 0, ("hinv1",)),
    ],
    ids=["outside the package", "without a name", "under another's name"],
)
def test_a_formula_that_could_change_unnoticed_is_always_traced(formula):
    assert traces._name(Shape(formula, 1, 0)) is None
