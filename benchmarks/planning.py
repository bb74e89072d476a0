"""Sparse graphs under budgets, and everyday planning models. All numbers are whole."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from pyomo_piqp import Problem

Random = np.random.Generator


def _near(rng: Random, n: int, count: int) -> Any:
    """About `count` pairs of random points in a square that lie closest together."""
    return (
        KDTree(rng.random((n, 2)))
        .query_pairs((2 * count / np.pi) ** 0.5 / n, output_type="ndarray")
        .T
    )


def _pairs(rng: Random, n: int, count: int, low: int, high: int) -> Any:
    first, second = _near(rng, n, count)
    return sp.csr_array((rng.integers(low, high + 1, len(first)), (first, second)), (n, n))


def _budgets(rng: Random, n: int, count: int) -> tuple[Any, Any]:
    weights = rng.integers(1, 51, (count, n), dtype=np.int32)
    return sp.csr_array(weights), weights.sum(axis=1, dtype=np.int64) // 4


def _two_item_rows(ends: Any, sign: int, n: int) -> Any:
    x = sp.eye_array(n, format="csr")
    return x[ends[1]] + sign * x[ends[0]]


def geometric(n: int, budgets: int = 5, lowest: int = 1) -> Problem:
    rng = np.random.default_rng(0)
    return Problem(
        _pairs(rng, n, 3 * n, lowest, 100), rng.integers(0, 21, n), *_budgets(rng, n, budgets)
    )


def precedence(n: int) -> Problem:
    rng = np.random.default_rng(1)
    needs, (A, W) = _two_item_rows(_near(rng, n, n), -1, n), _budgets(rng, n, 2)
    rows, limits = sp.vstack([A, needs]), np.append(W, np.zeros(needs.shape[0]))
    return Problem(_pairs(rng, n, 2 * n, -30, 60), rng.integers(-40, 81, n), rows, limits)


def conflicts(n: int) -> Problem:
    rng = np.random.default_rng(2)
    ends = rng.integers(0, n, (2, 15 * n))
    rivals, (A, W) = _two_item_rows(ends[:, ends[0] < ends[1]], 1, n), _budgets(rng, n, 1)
    rows, limits = sp.vstack([A, rivals]), np.append(W // 2, np.ones(rivals.shape[0]))
    return Problem(None, A.toarray()[0] + rng.integers(5, 16, n), rows, limits)


def _duties(rng: Random, n: int, tasks: int) -> Any:
    """Each does a few tasks that lie close together. The first ones do one task each."""
    lengths = np.where(np.arange(n) < tasks, 1, rng.integers(2, 7, n))
    duty = np.repeat(np.arange(n), lengths)
    task = np.where(
        duty < tasks, duty, rng.integers(0, tasks, n)[duty] + rng.integers(0, 25, len(duty))
    )
    return sp.csr_array((np.ones(len(duty)), (task % tasks, duty)), (tasks, n)).sign()


def cover(n: int) -> Problem:
    rng = np.random.default_rng(3)
    A, costs = _duties(rng, n, n // 4), rng.integers(10, 40, n)
    ones = np.ones(A.shape[0])
    return Problem(_pairs(rng, n, 3 * n, 1, 15), costs, A, np.inf * ones, lower=ones, sense="min")


def crews(n: int) -> Problem:
    rng = np.random.default_rng(4)
    A = _duties(rng, n, n // 20)
    costs, ones = 100 + A.sum(axis=0) * rng.integers(20, 60, n), np.ones(A.shape[0])
    return Problem(None, costs, A, ones, lower=ones, sense="min")


def machines(jobs: int, count: int = 6) -> Problem:
    """Related jobs earn more on the same machine."""
    rng = np.random.default_rng(5)
    B, n = sp.kron(_pairs(rng, jobs, 2 * jobs, 1, 20), sp.eye_array(count)), jobs * count
    once = sp.kron(sp.eye_array(jobs), np.ones((1, count)))
    loads = np.tile(np.eye(count), jobs) * rng.integers(5, 26, n)
    upper = np.append(np.ones(jobs), np.full(count, 13 * jobs // count))
    lower = np.append(np.ones(jobs), np.full(count, -np.inf))
    return Problem(
        B, rng.integers(10, 50, n), sp.vstack([once, sp.csr_array(loads)]), upper, lower=lower
    )


MODELS: dict[str, Callable[[], Problem]] = {
    "geometric graph, 5 budgets": lambda: geometric(5000),
    "the same with signs, 3 budgets": lambda: geometric(1200, 3, lowest=-100),
    "precedence": lambda: precedence(2500),
    "conflicts": lambda: conflicts(1200),
    "covering": lambda: cover(2000),
    "crews": lambda: crews(4000),
    "machines": lambda: machines(200),
}
