"""Small problems with each kind of row, shuffled, scaled and negated at random."""

import numpy as np

from pyomo_piqp import Problem


def row(n, items, lower, upper, weights=1):
    coefficients = np.zeros(n)
    coefficients[items] = weights
    return coefficients, lower, upper


def groups(rng, cells, lower=1):
    return [row(cells.size, members, lower, 1) for members in cells]


def assignment(rng, cells):
    return groups(rng, cells) + groups(rng, cells.T, lower=int(cells.shape[0] == cells.shape[1]))


def teams(rng, cells):
    size = len(cells) // cells.shape[1]
    return groups(rng, cells) + [row(cells.size, team, size, size) for team in cells.T]


def bins(rng, cells):
    weights = rng.permutation(len(cells)) + 4
    limit = weights.sum() // cells.shape[1] - 1
    return groups(rng, cells, 0) + [row(cells.size, b, -np.inf, limit, weights) for b in cells.T]


def conflicts(rng, cells, count=30):
    pairs = [rng.choice(cells.size, 2, replace=False) for _ in range(count)]
    return [row(cells.size, pair, -np.inf, 1) for pair in pairs]


def budget(rng, cells):
    weights = rng.integers(1, 20, cells.size)
    return [row(cells.size, slice(None), -np.inf, 0.3 * weights.sum() // 1, weights)]


def count(rng, cells):
    return [row(cells.size, slice(None), 5, 5)]


def ordering(rng, cells):
    index = np.zeros((6, 6), dtype=int)
    index[np.triu_indices(6, 1)] = range(15)
    triples = [(i, j, k) for k in range(6) for j in range(k) for i in range(j)]
    return [
        row(15, [index[i, j], index[j, k], index[i, k]], 0, 1, [1, 1, -1]) for i, j, k in triples
    ]


def path(rng, cells):
    """From one corner of a grid of 3 by 3 nodes to the other."""
    arcs = [(v, v + 1) for v in range(9) if v % 3 < 2] + [(v, v + 3) for v in range(6)]
    supply = [1, *[0] * 7, -1]
    balance = [[(a == v) - (b == v) for a, b in arcs] for v in range(9)]
    return [row(12, slice(None), s, s, weights) for s, weights in zip(supply, balance)]


def few_conflicts(rng, cells):
    return conflicts(rng, cells, 3)


SHAPES = {
    "no rows": ((4, 4), []),
    "groups": ((4, 4), [groups]),
    "assignment": ((4, 4), [assignment]),
    "assignment with spare places": ((3, 5), [assignment]),
    "teams": ((8, 2), [teams]),
    "bins": ((5, 3), [bins]),
    "conflicts": ((4, 4), [conflicts]),
    "ordering": ((3, 5), [ordering]),
    "path": ((3, 4), [path]),
    "conflicts and a budget": ((4, 4), [conflicts, budget]),
    "conflicts and a count": ((4, 4), [conflicts, count]),
    "assignment and a budget": ((4, 4), [assignment, budget]),
    "groups and a few conflicts": ((4, 4), [groups, few_conflicts]),
    "teams and a few conflicts": ((8, 2), [teams, few_conflicts]),
}


def structured(name, seed, shape=None):
    rng = np.random.default_rng(seed)
    cells = rng.permutation(np.prod(shape or SHAPES[name][0])).reshape(shape or SHAPES[name][0])
    n = cells.size
    B, c = np.triu(rng.integers(-20, 30, (n, n)), 1), rng.integers(-20, 20, n)
    rows = [each for make in SHAPES[name][1] for each in make(rng, cells)]
    if not rows:
        return Problem(B - 5 * (B != 0), c, None, None)
    A, lower, upper = (
        np.array(part, dtype=float) for part in zip(*rng.permutation(np.array(rows, dtype=object)))
    )
    factor = rng.choice([1, 3, 0.37, -1, -1e-3], len(rows))
    lower, upper = np.sort([lower * factor, upper * factor], axis=0)
    return Problem(B, c, A * factor[:, None], upper, lower=lower)
