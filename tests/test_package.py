import subprocess
import sys

import pytest

import bayesvine as bv


@pytest.mark.parametrize("name", bv.__all__)
def test_every_public_name_loads_and_is_documented(name):
    assert getattr(bv, name).__doc__


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="no_such"):
        _ = bv.no_such


def test_the_frequentist_half_loads_neither_pymc_nor_matplotlib():
    script = """
import sys, bayesvine as bv
vine = bv.Vine.d_vine(range(3), "gumbel")
u = vine.simulate(100, seed=1)
bv.fit(u, vine, method="ml", margins="gamma").summary()
bv.select(u, families=["gumbel"]).se
print(sorted({"pymc", "pytensor", "matplotlib", "arviz"} & set(sys.modules)))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.strip() == "[]", done.stderr
