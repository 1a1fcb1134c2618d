"""The masses of cells in mpmath. A cell is a pair (lower, upper), and equal ends mean a point."""

from functools import cache

import mpmath as mp

from tests.families.oracle import GENERATORS, _elliptical, _tawn, t_cdf, t_quantile


def _reflected(cell):
    return 1 - cell[1], 1 - cell[0]


def _rise(function, first, second):
    (u0, u1), (v0, v1) = first, second
    return (function(u1, v1) - function(u0, v1)) - (function(u1, v0) - function(u0, v0))


@cache
def _cdf(name, params, u, v, digits):
    if min(u, v) == 0 or max(u, v) == 1:
        return min(u, v)
    if name == "tawn":
        return _tawn(u, v, *params)[3]
    phi, psi = GENERATORS[name]
    return psi(phi(u, *params) + phi(v, *params), *params)


def _closed_form(name, params, first, second):
    """By inclusion and exclusion, with more digits until they agree. A point is a tiny cell."""
    before = 0
    for digits in (150 * 2**k for k in range(9)):
        with mp.workdps(digits):
            a, b = (
                (x, y + (x == y) * min(x, 1 - x) * mp.mpf(10) ** -20) for x, y in (first, second)
            )
            mass = _rise(lambda u, v: _cdf(name, params, u, v, digits), a, b)  # noqa: B023
            now = mass / ((a[1] - a[0]) * (b[1] - b[0]))
            if mp.im(now) == 0 and now > 0 and abs(before / now - 1) < 1e-15:
                return mp.log(now)
            before = now
    raise ArithmeticError("too few digits")


@cache
def below_the_bound(u, v, rho, nu=None):
    """min(u, v) - C(u, v) for rho >= 0, by integrating over the angle acos(r) from r = 1."""
    if u > v:
        return below_the_bound(v, u, rho, nu)
    if u == 0 or v == 1:
        return mp.mpf(0)
    with mp.workdps(45):
        x, y, top = t_quantile(u, nu), t_quantile(v, nu), mp.acos(rho)

        def height(angle):
            cos, sin = mp.cos_sin(angle / 2)
            radius = ((x - y) / (2 * sin)) ** 2 + ((x + y) / (2 * cos)) ** 2
            return -radius / 2 if nu is None else -nu / 2 * mp.log1p(radius / nu)

        peak = min(top, max(2 * mp.atan2(mp.sqrt(y - x), mp.sqrt(abs(x + y))), top / 4**20))
        level = height(peak)
        near = [peak * (1 - mp.mpf(8) ** -k) for k in range(8)]
        cuts = [0, *(t for t in near if height(t + peak / 8**9) < level - 1), peak]
        while cuts[-1] < top:
            cuts.append(min(top, 16 * cuts[-1]))
        area = mp.quad(lambda angle: mp.exp(height(angle) - level), sorted(set(cuts)))
        return area * mp.exp(level) / (2 * mp.pi)


def _strip(cell, v, rho, nu=None):
    """P(U in cell | V = v), from the tail in which the cell lies."""
    y = t_quantile(v, nu)
    spread = mp.sqrt((1 - rho**2) * (1 if nu is None else (nu + y * y) / (nu + 1)))
    ends = [
        (t_quantile(u, nu) - rho * y) / spread if 0 < u < 1 else (2 * u - 1) * mp.inf for u in cell
    ]
    low, high = (-ends[1], -ends[0]) if ends[0] > 0 else ends
    more = None if nu is None else nu + 1
    return (1 if high == mp.inf else t_cdf(high, more)) - (
        0 if low == -mp.inf else t_cdf(low, more)
    )


def _elliptical_cell(params, first, second):
    if params[0] < 0:
        return _elliptical_cell((-params[0], *params[1:]), first, _reflected(second))
    first, second = sorted((first, second), key=lambda cell: cell[0] == cell[1])
    if first[0] == first[1]:
        return _elliptical(first[0], second[0], *params)[0]
    if second[0] == second[1]:
        return mp.log(_strip(first, second[0], *params) / (first[1] - first[0]))
    mass = _rise(min, first, second) - _rise(
        lambda u, v: below_the_bound(u, v, *params), first, second
    )
    return mp.log(mass / ((first[1] - first[0]) * (second[1] - second[0])))


def log_density(copula, first, second):
    """The log of the mass, or partial density, over the widths of the cells."""
    with mp.workdps(120):
        a, b = (tuple(map(mp.mpf, cell)) for cell in (first, second))
        name, params = copula.base.name, tuple(map(mp.mpf, copula.values))
        if name in ("gaussian", "student"):
            return _elliptical_cell(params, a, b)
        turned = {
            0: (a, b),
            90: (b, _reflected(a)),
            180: (_reflected(a), _reflected(b)),
            270: (_reflected(b), a),
        }
        return _closed_form(name, params, *turned[copula.rotation])


def conditional_logit(copula, side, value, other):
    """The logit of F(value | other), where `value` is the argument on this side."""
    if value in (0, 1):
        return (2 * value - 1) * mp.inf
    below, above = (
        log_density(copula, *((other, cell) if side else (cell, other)))
        for cell in ((0, value), (value, 1))
    )
    return below - above + mp.log(value) - mp.log1p(-value)
