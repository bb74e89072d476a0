"""Regenerate the Large and Dispersion graphs of Hochbaum et al., and make similar ones.

The published graphs come from one RandomState(24) stream, so every earlier one must be drawn too.
"""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pyomo_piqp import Problem

BUDGET_SHARES = (0.025, 0.05, 0.1, 0.25, 0.5, 0.75)
LARGE = {
    500: (5, 10, 15, 20, 25, 50, 75, 100),
    1000: (5, 10, 15, 20, 25, 50),
    2000: (5, 10, 15, 20, 25),
    5000: (5, 10, 15, 20),
    10000: (5,),
}


class Graph(NamedTuple):
    name: str
    pairs: Any
    linear: Any
    weights: Any

    def problem(self, share: float) -> Problem:
        return Problem(self.pairs, self.linear, self.weights, int(share * self.weights.sum()))


def published_graphs(names: Collection[str]) -> Iterator[Graph]:
    """The graphs with these names, such as large_500_5 or wgeo_2000_5."""
    for family in (_large, _dispersion):
        missing = {name for name in names if name.startswith("large") == (family is _large)}
        graphs = family(names)
        while missing:
            graph = next(graphs)
            missing.remove(graph.name)
            yield graph


def _large(names: Collection[str]) -> Iterator[Graph]:
    stream = np.random.RandomState(24)
    for n, densities in LARGE.items():
        for density in densities:
            benefits = np.array([stream.randint(1, 101, n).astype(np.int8) for _ in range(n)])
            kept = np.array([stream.rand(n) < density / 100 for _ in range(n)])
            weights = stream.randint(1, 51, n)
            if (name := f"large_{n}_{density}") in names:
                terms = benefits.T * kept
                yield Graph(name, sp.csr_array(np.triu(terms, 1)), terms.diagonal(), weights)


def _dispersion(names: Collection[str]) -> Iterator[Graph]:
    for n in (300, 500, 1000, 2000):
        stream = np.random.RandomState(24)
        weights = stream.randint(1, 101, n)
        for kind in ("geo", "wgeo", "expo", "ran"):
            for density in (5, 10, 25, 50, 75, 100):
                benefits = _dispersion_matrix(kind, n, stream)
                kept = stream.rand(n, n) < density / 100
                if (name := f"{kind}_{n}_{density}") in names:
                    yield Graph(
                        name, sp.csr_array(np.triu(benefits * kept, 1).round(6)), None, weights
                    )


def _dispersion_matrix(kind: str, n: int, stream: np.random.RandomState) -> Any:
    if kind.endswith("geo"):
        across, down = (stream.rand(n, 2) * 100).T
        factors = stream.uniform(5, 10, n) if kind == "wgeo" else np.ones(n)
        return np.hypot(across[:, None] - across, down[:, None] - down) * np.outer(factors, factors)
    matrix = stream.exponential(50, (n, n)) if kind == "expo" else stream.randint(1, 101, (n, n))
    mean = (matrix + matrix.T) / 2
    return mean if kind == "expo" else np.floor(mean)


def standard_like(seed: int, n: int, density: int) -> Problem:
    """Benefits 1 to 100, weights 1 to 50, and a budget between 50 and the total weight."""
    rng = np.random.default_rng(seed)
    terms = np.triu(rng.integers(1, 101, (n, n)) * (rng.random((n, n)) < density / 100))
    weights = rng.integers(1, 51, n)
    return Problem(np.triu(terms, 1), terms.diagonal(), weights, rng.integers(50, weights.sum()))


def sparse_random(n: int, terms: int) -> Problem:
    """Like Large, with about `terms` pairs and a quarter of the total weight as the budget."""
    rng = np.random.default_rng(0)
    ends = np.sort(rng.integers(0, n, (2, terms), dtype=np.int32), axis=0)
    pairs = sp.csr_array((rng.integers(1, 101, terms) * (ends[0] < ends[1]), tuple(ends)), (n, n))
    weights = rng.integers(1, 51, n)
    return Problem(pairs, None, weights, weights.sum() // 4)
