"""Sparse problems of any size, of the kinds that the LP and its searches are for."""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

from pyomo_piqp import Problem


def ring_pairs(rng, n, low, high):
    """Each item is tied to two of the next six."""
    first = np.repeat(np.arange(n), 2)
    second = (first + rng.integers(1, 7, 2 * n)) % n
    return sp.csr_array((rng.integers(low, high, 2 * n), (first, second)), (n, n))


def budget_rows(rng, n, count):
    A = rng.integers(1, 50, (count, n))
    return A, A.sum(axis=1) // 4


def budgets(rng, n):
    return Problem(ring_pairs(rng, n, -60, 100), rng.integers(0, 30, n), *budget_rows(rng, n, 3))


def _with_arcs(rng, n, count, sign, gains, pairs):
    first = rng.integers(1, n, count)
    arcs = np.zeros((count, n))
    arcs[np.arange(count), first] = 1
    arcs[np.arange(count), np.maximum(first - rng.integers(1, 30, count), 0)] = sign
    A, W = budget_rows(rng, n, 1)
    return Problem(pairs, gains, np.vstack([A, arcs]), np.append(W, np.full(count, sign > 0)))


def precedence(rng, n):
    return _with_arcs(rng, n, n, -1, rng.integers(-30, 60, n), ring_pairs(rng, n, -10, 20))


def conflicts(rng, n):
    return _with_arcs(rng, n, 4 * n, 1, rng.integers(1, 60, n), None)


def _sets(rng, n):
    """The first few form a partition."""
    count = max(n // 6, 4)
    A = (np.argsort(rng.random((count, n)), axis=0) < rng.integers(2, 5, n)).astype(float)
    planted = (count + 2) // 3
    A[:, :planted] = np.arange(count)[:, None] // 3 == np.arange(planted)
    return A, rng.integers(10, 30, n) * A.sum(axis=0) + 30 * (np.arange(n) < planted)


def cover(rng, n):
    A, costs = _sets(rng, n)
    return Problem(ring_pairs(rng, n, 0, 9), costs, A, np.inf * A[:, 0].clip(1), 1, sense="min")


def partition(rng, n):
    A, costs = _sets(rng, n)
    return Problem(None, costs, A, np.ones(len(A)), lower=np.ones(len(A)), sense="min")


def depots(rng, n):
    """Each depot has one big-M row."""
    count = max(int(n**0.5) // 2, 2)
    clients = n // count - 1
    served = np.hstack([np.kron(np.eye(clients), np.ones(count)), np.zeros((clients, count))])
    opened = np.hstack([np.tile(np.eye(count), clients), -clients * np.eye(count)])
    costs = np.append(rng.integers(1, 50, clients * count), rng.integers(50, 150, count))
    lower = np.append(np.ones(clients), np.full(count, -np.inf))
    upper = np.append(np.ones(clients), np.zeros(count))
    return Problem(None, costs, np.vstack([served, opened]), upper, lower=lower, sense="min")


KINDS = {kind.__name__: kind for kind in (budgets, precedence, conflicts, cover, partition, depots)}


def planning(name, seed, n):
    return KINDS[name](np.random.default_rng(seed), n)


def mesh(rows, columns, seed=0):
    """Cut a shuffled grid in halves. If it has an even and larger width, that takes `rows`."""
    cells = np.random.default_rng(seed).permutation(rows * columns).reshape(rows, columns)
    first = np.append(cells[:-1], cells[:, :-1])
    second = np.append(cells[1:], cells[:, 1:])
    B = sp.csr_array((np.full(len(first), -2), (first, second)), (cells.size, cells.size))
    degrees, half = np.bincount(np.append(first, second)), cells.size // 2
    return Problem(B, degrees, np.ones(cells.size), half, lower=half, sense="min")


def by_scipy(problem, relaxed=False):
    """The optimum of McCormick's linearisation, or of its LP. None if there is no point."""
    n, B, sign = len(problem.c), problem.B.tocoo(), 1 if problem.sense == "min" else -1
    x, y = sp.eye_array(n, format="csr"), sp.eye_array(B.nnz, format="csr")
    rows = [
        LinearConstraint(
            sp.hstack([problem.A, sp.csr_array((len(problem.W), B.nnz))]), problem.lower, problem.W
        )
    ]
    if B.nnz:
        rows += [LinearConstraint(sp.hstack([-x[ends], y]), ub=0) for ends in (B.row, B.col)]
        rows.append(LinearConstraint(sp.hstack([x[B.row] + x[B.col], -y]), ub=1))
    found = milp(
        sign * np.append(problem.c, B.data),
        constraints=rows,
        bounds=Bounds(0, 1),
        integrality=(np.arange(n + B.nnz) < n) & (not relaxed),
        options={"mip_rel_gap": 0, "presolve": False},
    )
    return None if found.x is None else problem.constant + sign * found.fun
