"""Print the coefficients of `bayesvine/numerics/special/ratios.py`. It takes half a minute."""

from collections.abc import Callable

import mpmath as mp

Function = Callable[[mp.mpf], mp.mpf]
SMALLEST, NODES, ROUNDS = 1e-9, 70, 3  # the tail probability at which a fit ends


def normal(p: mp.mpf) -> mp.mpf:
    """The normal score of a probability."""
    return mp.sqrt(2) * mp.erfinv(2 * p - 1)


def logit(p: mp.mpf) -> mp.mpf:
    """Its logit."""
    return mp.log(p / (1 - p))


def cloglog(p: mp.mpf) -> mp.mpf:
    """Its complementary log-log."""
    return mp.log(-mp.log(1 - p))


def fitted(points: list[mp.mpf], values: list[mp.mpf], degree: int) -> tuple[list, list]:
    """P and Q with the least relative error: linear least squares, weighted by the last Q."""
    rows, weights = [[x**k for k in range(degree + 1)] for x in points], [1] * len(points)
    for _ in range(ROUNDS):
        matrix = [
            [a * weight / value for a in row] + [-a * weight for a in row[1:]]
            for row, value, weight in zip(rows, values, weights, strict=True)
        ]
        solution = list(mp.lu_solve(mp.matrix(matrix), mp.matrix(weights)))
        above, below = solution[: degree + 1], [1, *solution[degree + 1 :]]
        weights = [1 / mp.fdot(row, below) for row in rows]
    return above, below


def show(source: Function, inverse: Function, target: Function, degree: int, centre: int) -> None:
    """One `Ratio`. With a centre of 0 the function is odd, and half of the range will do."""
    low, high, root = (source(p) for p in (mp.mpf(SMALLEST), 1 - mp.mpf(SMALLEST), mp.mpf(0.5)))
    angles = (mp.pi * (k + 0.5) / NODES / (1 if centre else 2) for k in range(NODES))
    xs = [(low + high) / 2 + (high - low) / 2 * mp.cos(angle) for angle in angles]
    values = [target(inverse(x)) / (x - root) for x in xs]
    sides = fitted([x - centre if centre else x * x for x in xs], values, degree)
    print(f"{source.__name__.upper()}_TO_{target.__name__.upper()} = Ratio(")
    print(f"    {float(low)}, {float(high)}, {float(root)}, {centre or None},")
    for side in sides:
        print(f"    {tuple(map(float, side))},")
    print(")")


if __name__ == "__main__":
    mp.mp.dps = 80
    show(cloglog, lambda x: -mp.expm1(-mp.exp(x)), normal, 14, 2)
    show(logit, mp.sigmoid, normal, 12, 0)
    show(normal, mp.ncdf, logit, 10, 0)
