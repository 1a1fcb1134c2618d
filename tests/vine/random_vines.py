"""Random regular vines with mixed families, at parameters that pyvinecopulib handles well."""

from itertools import combinations

import numpy as np

from bayesvine import Edge, PairCopula, Vine
from bayesvine.families import FAMILIES
from bayesvine.vine.structure import Forest

RANGES = {
    "independence": [],
    "gaussian": [(-0.6, 0.6)],
    "student": [(-0.6, 0.6), (3, 10)],
    "clayton": [(0.3, 1.5)],
    "gumbel": [(1.1, 1.8)],
    "frank": [(-5, 5)],
    "joe": [(1.1, 2)],
    "bb1": [(0.2, 0.7), (1.1, 1.4)],
    "bb6": [(1.1, 1.4), (1.1, 1.4)],
    "bb7": [(1.1, 1.6), (0.2, 0.9)],
    "bb8": [(1.5, 3), (0.4, 0.9)],
    "tawn": [(0.2, 0.9), (0.2, 0.9), (1.3, 2.5)],
}


def random_copula(rng, families):
    name = str(rng.choice(families))
    rotation = 90 * rng.integers(4) if FAMILIES[name].rotates else 0
    return PairCopula(f"{name}-{rotation}", [rng.uniform(*ends) for ends in RANGES[name]])


def random_vine(d, seed, trees=None, families=tuple(RANGES)):
    """Each tree is a random spanning tree, and each edge faces a random way."""
    rng = np.random.default_rng(seed)
    # A node is its set of variables, with the nodes of the tree before that it joins.
    nodes, edges = {frozenset([v]): {None} for v in range(d)}, []
    for _ in range(d - 1 if trees is None else trees):
        pairs = [(a, b) for a, b in combinations(nodes, 2) if nodes[a] & nodes[b]]
        forest, nodes = Forest(), {}
        for a, b in (pairs[k][:: rng.choice([1, -1])] for k in rng.permutation(len(pairs))):
            if forest.join(a, b):
                nodes[a | b] = {a, b}
                copula = random_copula(rng, families)
                edges.append(Edge(*(a - b), *(b - a), tuple(sorted(a & b)), copula))
    return Vine(edges, range(d))


def named(vine, names):
    """The same vine, with variable k called names[k]."""
    edges = [
        Edge(names[e.first], names[e.second], tuple(names[v] for v in e.given), e.copula)
        for e in vine.edges
    ]
    return Vine(edges, names)
