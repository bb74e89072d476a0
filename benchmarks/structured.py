"""Models with assignments, teams, conflicts or no rows, with shuffled variables and rows."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pyomo_piqp import Problem


class Case(NamedTuple):
    name: str
    problem: Problem
    penalty: float  # per squared violation, for a solver without rows
    flows_and_distances: Any = None


def _shuffled(B: Any, c: Any, A: Any, lower: Any, upper: Any, sense: str) -> Problem:
    rng, A = np.random.default_rng(0), sp.csr_array(A)
    items, rows = rng.permutation(A.shape[1]), rng.permutation(A.shape[0])
    B, c = sp.csr_array(B)[items][:, items], np.asarray(c)[items]
    return Problem(B, c, A[rows][:, items], upper[rows], lower=lower[rows], sense=sense)


def _two_ways(count: int, places: int) -> Any:
    """One row for each of `count` things, then one for each place."""
    return sp.vstack(
        [sp.kron(sp.eye(count), np.ones((1, places))), sp.hstack([sp.eye(places)] * count)]
    )


def assignment(n: int = 25, seed: int = 0) -> Case:
    rng = np.random.default_rng(seed)
    flows = np.triu(rng.integers(1, 10, (n, n)) * (rng.random((n, n)) < 0.5), 1)
    places = rng.integers(0, 20, (n, 2))
    distances, ones = np.abs(places[:, None] - places).sum(axis=2), np.ones(2 * n)
    B = sp.kron(flows, distances, format="csr")
    problem = _shuffled(B, np.zeros(n * n), _two_ways(n, n), ones, ones, "min")
    return Case(f"assignment, {n} x {n}", problem, (B + B.T).sum() / n**3, (flows, distances))


def teams(people: int = 96, count: int = 8, seed: int = 0) -> Case:
    liking = np.triu(np.random.default_rng(seed).integers(-9, 10, (people, people)), 1)
    sizes = np.append(np.ones(people), np.full(count, people // count))
    B, c = sp.kron(liking, sp.eye(count)), np.zeros(people * count)
    problem = _shuffled(B, c, _two_ways(people, count), sizes, sizes, "max")
    return Case(f"{people} people into {count} teams", problem, 30.0)


def conflict_knapsack(n: int = 250, share: float = 0.1, seed: int = 0) -> Case:
    rng = np.random.default_rng(seed)
    B, weights = np.triu(rng.integers(1, 101, (n, n)), 1), rng.integers(1, 51, n)
    ends = np.argwhere(np.triu(rng.random((n, n)) < share, 1))
    pairs = sp.csr_array(
        (np.ones(ends.size), ends.ravel(), 2 * np.arange(len(ends) + 1)), (len(ends), n)
    )
    upper = np.append(np.ones(len(ends)), 1000)
    problem = _shuffled(
        B, np.zeros(n), sp.vstack([pairs, weights[None]]), upper - np.inf, upper, "max"
    )
    return Case(f"{n} items, {len(ends):,} conflicts", problem, 4000.0)


def sparse_cut(n: int = 3000, degree: int = 5, seed: int = 0) -> Case:
    ends = np.random.default_rng(seed).integers(0, n, (2, n * degree // 2))
    ends[0, :n], ends[1, :n] = (
        np.arange(n),
        (np.arange(n) + 1 + ends[1, :n] % (n - 1)) % n,
    )  # no loner
    edges = sp.csr_array(((ends[0] != ends[1]).astype(float), tuple(ends)), (n, n))
    problem = Problem(-2 * edges, (edges + edges.T).sum(axis=1), None, None)
    return Case(f"cut, {n:,} vertices", problem, 0.0)


def _cut(name: str, edges: Any) -> Case:
    return Case(name, Problem(-2 * edges, (edges + edges.T).sum(axis=1), None, None), 0.0)


def dense_cut(n: int, seed: int = 0) -> Case:
    signs = np.random.default_rng(seed).choice([-1, 1], (n, n))
    return _cut(f"dense cut, n = {n}", np.triu(signs, 1))


def spin_chain(n: int, seed: int = 0) -> Case:
    """All pairs interact, the less the further they are apart on a ring."""
    apart = np.abs(np.subtract.outer(np.arange(n), np.arange(n)))
    strengths = 1e5 / np.minimum(apart, n - apart).clip(1) ** 2.5
    edges = np.random.default_rng(seed).standard_normal((n, n)) * strengths
    return _cut(f"spin chain, n = {n}", np.triu(edges.round(), 1))


def torus(*sides: int, seed: int = 0) -> Case:
    rng = np.random.default_rng(seed)
    cells = rng.permutation(np.prod(sides)).reshape(sides)
    edges = np.zeros((cells.size, cells.size))
    for axis in range(len(sides)):
        edges[cells, np.roll(cells, 1, axis)] = rng.normal(0, 1000, sides).round()
    return _cut(f"torus, {' x '.join(map(str, sides))}", edges)


def knapsacks(items: int, count: int, seed: int = 0) -> Case:
    """Pairs earn within a knapsack. The capacities differ by up to a fifth."""
    rng = np.random.default_rng(seed)
    profits = np.triu(rng.integers(1, 101, (items, items)) * (rng.random((items, items)) < 0.4), 1)
    weights, rows = rng.integers(1, 51, items), _two_ways(items, count).toarray()
    rows[items:] *= np.repeat(weights, count)
    upper = np.append(np.ones(items), rng.uniform(0.7, 0.85, count) * weights.sum() // count)
    B, c = sp.kron(profits, sp.eye(count)), np.repeat(rng.integers(1, 101, items), count)
    problem = _shuffled(B, c, rows, upper - np.inf, upper, "max")
    return Case(f"{items} items into {count} knapsacks", problem, 0.0)


def choices(count: int, options: int, seed: int = 0) -> Case:
    size, ones = count * options, np.ones(count)
    B = np.triu(np.random.default_rng(seed).integers(0, 100, (size, size)), 1)
    rows = sp.kron(sp.eye(count), np.ones((1, options)))
    problem = _shuffled(B, np.zeros(size), rows, ones, ones, "min")
    return Case(f"{count} choices of one in {options}", problem, 0.0)
