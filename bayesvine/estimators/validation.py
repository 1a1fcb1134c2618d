"""Data from which no dependence can be estimated."""

from collections.abc import Hashable, Sequence

import numpy as np

from bayesvine.support.arrays import Floats

_PROBED_ROWS = 32


def check_rows(n_rows: int, needed: int, reason: str) -> None:
    """Raise unless there are enough rows."""
    if n_rows < needed:
        raise ValueError(f"too few rows: the data has {n_rows}, but {reason} at least {needed}")


def check_distinct(uniforms: Floats, variables: Sequence[Hashable]) -> None:
    """Raise for a constant column, or two with equal or reversed ranks, given average ranks."""
    n_rows = uniforms.shape[1]

    def centred(values: Floats) -> Floats:
        return np.rint((2 * values - 1) * (n_rows + 1)).astype(np.int64)

    # A few rows tell nearly all columns apart, so that whole ones are seldom compared.
    probes = np.abs(centred(uniforms[:, :: max(1, n_rows // _PROBED_ROWS)]))
    alike: dict[bytes, list[int]] = {}
    for j, probe in enumerate(probes):
        if not probe.any() and not centred(uniforms[j]).any():
            raise ValueError(f"column {variables[j]!r} is constant; leave it out")
        earlier = alike.setdefault(probe.tobytes(), [])
        for i in earlier:
            for sign, relation in ((1, "equal"), (-1, "reversed")):
                if np.array_equal(centred(uniforms[i]), sign * centred(uniforms[j])):
                    raise ValueError(
                        f"columns {variables[i]!r} and {variables[j]!r} have {relation} ranks in "
                        f"all {n_rows} rows, so their copula has no density; leave one out"
                    )
        earlier.append(j)
