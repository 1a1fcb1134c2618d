"""The families from their textbook definitions, in mpmath, sharing nothing with the package."""

from functools import cache

import mpmath as mp
from scipy import special

DIGITS = 700  # enough that 1 - h keeps its digits down to 1e-290


def _joe(t, theta):
    return -mp.log1p(-((1 - t) ** theta))


def _joe_inverse(s, theta):
    return 1 - (-mp.expm1(-s)) ** (1 / theta)


def _bb8(t, theta, delta):
    floor = (1 - delta) ** theta
    return -mp.log1p((floor - (1 - delta * t) ** theta) / (1 - floor))


def _bb8_inverse(s, theta, delta):
    return (1 - ((1 - delta) ** theta * mp.exp(-s) - mp.expm1(-s)) ** (1 / theta)) / delta


GENERATORS = {
    "clayton": (lambda t, a: t**-a - 1, lambda s, a: (1 + s) ** (-1 / a)),
    "gumbel": (lambda t, a: (-mp.log(t)) ** a, lambda s, a: mp.exp(-(s ** (1 / a)))),
    "frank": (
        lambda t, a: -mp.log(mp.expm1(-a * t) / mp.expm1(-a)),
        lambda s, a: -mp.log1p(mp.exp(-s) * mp.expm1(-a)) / a,
    ),
    "joe": (_joe, _joe_inverse),
    "bb1": (lambda t, a, d: (t**-a - 1) ** d, lambda s, a, d: (1 + s ** (1 / d)) ** (-1 / a)),
    "bb6": (lambda t, a, d: _joe(t, a) ** d, lambda s, a, d: _joe_inverse(s ** (1 / d), a)),
    "bb7": (
        lambda t, a, d: mp.expm1(d * _joe(t, a)),
        lambda s, a, d: _joe_inverse(mp.log1p(s) / d, a),
    ),
    "bb8": (_bb8, _bb8_inverse),
}


@cache
def _jet(name, t, params, digits):
    """A generator and its first two derivatives."""
    step = min(t, 1 - t) * mp.mpf(10) ** -(digits // 4)
    below, at, above = (GENERATORS[name][0](t + k * step, *params) for k in (-1, 0, 1))
    return at, (above - below) / (2 * step), (above - 2 * at + below) / step**2


def _archimedean(name, u, v, params):
    (x, slope_u, _), (y, slope_v, _) = (_jet(name, t, params, mp.mp.dps) for t in (u, v))
    cdf = GENERATORS[name][1](x + y, *params)
    _, slope, bend = _jet(name, cdf, params, mp.mp.dps)
    return mp.log(-bend * slope_u * slope_v / slope**3), slope_u / slope, slope_v / slope, cdf


def _tawn(u, v, psi1, psi2, theta):
    x, y = -mp.log(u), -mp.log(v)
    p, q = (psi1 * x) ** theta, (psi2 * y) ** theta
    norm = (p + q) ** (1 / theta)
    cdf = mp.exp(-(1 - psi1) * x - (1 - psi2) * y - norm)
    in_x, in_y = (1 - psi1) + norm * p / (x * (p + q)), (1 - psi2) + norm * q / (y * (p + q))
    mixed = (theta - 1) * norm * p * q / (x * y * (p + q) ** 2)
    return mp.log(cdf / (u * v) * (in_x * in_y + mixed)), cdf * in_x / u, cdf * in_y / v, cdf


def t_cdf(t, nu):
    """Student's distribution function, or the normal one if nu is None."""
    with mp.workdps(50):
        if nu is None:
            tail = mp.ncdf(-abs(t))
        elif abs(t) < 1:
            tail = (1 - mp.betainc(0.5, nu / 2, 0, t * t / (nu + t * t), regularized=True)) / 2
        elif nu * mp.log1p(t * t / nu) > 5000:
            tail = mp.mpf(0)  # far below any float, where mpmath's series is slow
        else:
            tail = mp.betainc(nu / 2, 0.5, 0, nu / (nu + t * t), regularized=True) / 2
    return tail if t < 0 else 1 - tail


def t_logpdf(t, nu):
    if nu is None:
        return -t * t / 2 - mp.log(2 * mp.pi) / 2
    constant = mp.loggamma((nu + 1) / 2) - mp.loggamma(nu / 2) - mp.log(nu * mp.pi) / 2
    return constant - (nu + 1) / 2 * mp.log1p(t * t / nu)


@cache
def t_quantile(p, nu):
    tail = min(p, 1 - p)
    t = mp.mpf(
        special.ndtri(float(tail)) if nu is None else special.stdtrit(float(nu), float(tail))
    )
    with mp.workdps(50):
        for _ in range(4):
            t -= (t_cdf(t, nu) - tail) / mp.exp(t_logpdf(t, nu))
    return t if p < 0.5 else -t


def _elliptical(u, v, rho, nu=None):
    x, y = t_quantile(u, nu), t_quantile(v, nu)
    more = None if nu is None else nu + 1

    def spread(t):
        return mp.sqrt((1 - rho**2) * (1 if nu is None else (nu + t * t) / (nu + 1)))

    with mp.workdps(50):
        second, first = (y - rho * x) / spread(x), (x - rho * y) / spread(y)
        log_density = t_logpdf(second, more) - mp.log(spread(x)) - t_logpdf(y, nu)
    return log_density, t_cdf(second, more), t_cdf(first, more), None


def _unrotated(name, u, v, params):
    if name in GENERATORS:
        return _archimedean(name, u, v, params)
    return (_tawn if name == "tawn" else _elliptical)(u, v, *params)


def evaluate(copula, u, v, params=None, digits=DIGITS):
    """log c, hfunc1, hfunc2 and, where it has a closed form, the distribution function."""
    with mp.workdps(digits):
        u, v = mp.mpf(u), mp.mpf(v)
        values = tuple(map(mp.mpf, copula.values if params is None else params))
        point = {0: (u, v), 90: (v, 1 - u), 180: (1 - u, 1 - v), 270: (1 - v, u)}[copula.rotation]
        log_c, h1, h2, cdf = _unrotated(copula.base.name, *point, values)
        match copula.rotation:
            case 90:
                return log_c, h2, 1 - h1, v - cdf
            case 180:
                return log_c, 1 - h1, 1 - h2, u + v - 1 + cdf
            case 270:
                return log_c, 1 - h2, h1, u - cdf
        return log_c, h1, h2, cdf
