"""Both tails of every margin by its textbook definition, in mpmath."""

import mpmath as mp


def gamma_tails(shape, y):
    lower, upper = (mp.gammainc(shape, *ends, regularized=True) for ends in [(0, y), (y, mp.inf)])
    return lower, upper


def gengamma_tails(x, mu, sigma, q):
    if q == 0:
        return normal_tails(mp.log(x), mu, sigma)
    tails = gamma_tails(q**-2, mp.exp(q * (mp.log(x) - mu) / sigma) / q**2)
    return tails if q > 0 else tails[::-1]


def normal_tails(x, loc, scale):
    return mp.ncdf(x, loc, scale), mp.ncdf(-x, -loc, scale)


def student_tails(x, loc, scale, nu):
    t = (x - loc) / scale
    small = mp.betainc(nu / 2, 0.5, 0, nu / (nu + t * t), regularized=True) / 2
    return (small, 1 - small) if t < 0 else (1 - small, small)


def gev_tails(x, loc, scale, shape):
    z = (x - loc) / scale
    y = mp.exp(-mp.log1p(shape * z) / shape if shape else -z)
    return mp.exp(-y), -mp.expm1(-y)


def weibull_tails(x, shape, scale):
    return -mp.expm1(-((x / scale) ** shape)), mp.exp(-((x / scale) ** shape))


def egpd_tails(x, kappa, scale, shape):
    hazard = mp.log1p(shape * x / scale) / shape if shape else x / scale
    log_h = mp.log1p(-mp.exp(-hazard)) if hazard > 1 else mp.log(-mp.expm1(-hazard))
    return mp.exp(kappa * log_h), -mp.expm1(kappa * log_h)


def pearson3_tails(x, mean, sd, skew):
    if skew == 0:
        return normal_tails(x, mean, sd)
    tails = gamma_tails(4 / skew**2, 4 / skew**2 + 2 * (x - mean) / (sd * skew))
    return tails if skew > 0 else tails[::-1]


def skewt_tails(x, loc, scale, nu, skew):
    if x < loc:
        lower = 2 / (1 + skew**2) * student_tails(x, loc, scale / skew, nu)[0]
        return lower, 1 - lower
    upper = 2 / (1 + skew**-2) * student_tails(x, loc, scale * skew, nu)[1]
    return 1 - upper, upper


def negbinomial_tails(k, mean, dispersion):
    """A sum of the masses, with digits enough for its complement."""
    with mp.workdps(130):
        log_first = -mp.log1p(dispersion * mean) / dispersion if dispersion else -mean
        mass = total = mp.exp(log_first)
        for j in range(int(k)):
            mass *= (1 + dispersion * j) * mean / ((1 + dispersion * mean) * (j + 1))
            total += mass
        return total, 1 - total


TAILS = {
    "egpd": egpd_tails,
    "lomax": lambda x, shape, scale: egpd_tails(x, 1, scale / shape, 1 / shape),
    "pearson3": pearson3_tails,
    "logpearson3": lambda x, *params: pearson3_tails(mp.log(x), *params),
    "skewt": skewt_tails,
    "poisson": lambda k, mean: negbinomial_tails(k, mean, 0),
    "negbinomial": negbinomial_tails,
    "normal": normal_tails,
    "student": student_tails,
    "exponential": lambda x, scale: weibull_tails(x, 1, scale),
    "gamma": lambda x, shape, scale: gamma_tails(shape, x / scale),
    "weibull": weibull_tails,
    "lognormal": lambda x, mu, sigma: normal_tails(mp.log(x), mu, sigma),
    "gev": gev_tails,
    "gengamma": gengamma_tails,
}


def exact_logit(name, *arguments):
    lower, upper = TAILS[name](*map(mp.mpf, arguments))
    return mp.log(lower / upper)


def exact_gradient(function, values):
    """Central differences, to be taken at 40 digits or more."""
    values, slopes = [mp.mpf(value) for value in values], []
    for k, value in enumerate(values):
        step = mp.mpf(10) ** -15 * (abs(value) or 1)
        high, low = (function(*values[:k], value + h, *values[k + 1 :]) for h in (step, -step))
        slopes.append(float((high - low) / (2 * step)))
    return slopes
