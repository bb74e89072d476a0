"""Undo a linearisation by hand, where binary gates serve the objective alone.

A gate's reward becomes that of its polynomial. Its column stays, held at 0 by what was its first
row, so that all names and numbers still apply. The answer gets its true value back.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..records.floats import EXACT_SUM
from ..records.polynomial import substituted
from ..records.problem import Problem, thawed
from ..records.source import RoundingError, Source, common_step, exact_values
from ..support.arrays import FREE, Ints, Mask, entry_rows, selection, sp
from .gates import Gates, Limited, binary_gates, on_grid_rows

SUM_ROUNDINGS = 32  # of NumPy's pairwise sum, and of the few additions after it


def folded(source: Source) -> Source:
    """The source itself if it has no such gates."""
    problem = thawed(source.problem)
    size, lengths = len(problem.c), np.diff(problem.A.indptr)
    rows = Limited(problem.A, problem.lower, problem.W)
    if not (np.any(lengths <= 3) and source.rows_are_exact):
        return source
    simple = (lengths <= 3) & on_grid_rows(rows)
    busy = (np.diff(problem.B.indptr) > 0) | selection(size, problem.B.indices)
    busy[problem.A.indices[np.repeat(~simple, lengths)]] = True
    if busy.all():
        return source
    pull = problem.c if problem.sense == "max" else -problem.c
    gates = binary_gates(rows, pull, busy)
    row_count = np.bincount(problem.A.indices, minlength=size)[gates.columns]
    alone = ~busy[gates.columns] & (row_count == np.diff(gates.uses.indptr))
    is_factor = selection(size, np.append(gates.firsts[alone], gates.seconds[alone]))
    gates = gates.only(np.flatnonzero(alone & ~is_factor[gates.columns]))
    return Folded(source, problem, gates) if len(gates.columns) else source


class Folded(Source):
    def __init__(self, outer: Source, problem: Problem, gates: Gates) -> None:
        rewards = problem.c[gates.columns]
        constants, seconds, firsts, products = gates.coefficients.T * rewards
        size = len(problem.c)
        self.outer, self.gates = outer, gates
        linear = np.bincount(gates.firsts, firsts, size) + np.bincount(gates.seconds, seconds, size)
        linear = np.where(selection(size, gates.columns), 0, problem.c + linear)
        pairs = sp.csr_array((products, (gates.firsts, gates.seconds)), shape=(size, size))
        constant = problem.constant + constants.sum()
        rows = _rows(problem, gates)
        inner = Problem(
            problem.B + pairs, linear, rows.matrix, rows.upper, rows.lower, constant, problem.sense
        )
        super().__init__(inner, outer.error.then(_error(problem, gates)), outer.encoding)
        self.evaluation_terms = outer.evaluation_terms
        self.dependent = selection(size, gates.columns)

    def completed(self, x: Mask) -> Mask:
        x = x.copy()
        x[self.gates.columns] = self.gates.at(x)
        return x

    def objective(self, x: Mask) -> float:
        return self.outer.objective(self.completed(x))

    def exact_objective(self, assignment: Ints) -> Any:
        gates, values = self.gates, exact_values(assignment)
        if np.all(assignment != FREE):
            return self.outer.exact_objective(self.completed(assignment > 0).astype(np.int64))
        constant, second, first, both = gates.coefficients.astype(np.int64).astype(object).T
        a, b = values[gates.firsts], values[gates.seconds]
        polynomials = a * b * both + a * first + b * second + constant
        outer = self.outer.exact_objective(np.where(self.dependent, FREE, assignment))
        return substituted(outer, dict(zip(gates.columns.tolist(), polynomials)))

    def row_owners(self) -> Ints:
        return self.outer.row_owners()

    def interval_bound(self) -> Any:
        return self.outer.interval_bound()


def _rows(problem: Problem, gates: Gates) -> Limited:
    A, lower, upper = problem.A, problem.lower.copy(), problem.W.copy()
    defining, first = gates.uses.indices, gates.uses.indices[gates.uses.indptr[:-1]]
    lower[defining], upper[defining] = -np.inf, np.inf
    upper[first] = 0.0
    kept = ~selection(len(upper), defining)[entry_rows(A)]
    places = np.append(entry_rows(A)[kept], first), np.append(A.indices[kept], gates.columns)
    matrix = sp.csr_array((np.append(A.data[kept], np.ones(len(first))), places), shape=A.shape)
    return Limited(matrix, lower, upper)


def _error(problem: Problem, gates: Gates) -> RoundingError:
    """What adding up the gates' terms may lose."""
    added = np.abs(gates.coefficients).sum(axis=1) @ np.abs(problem.c[gates.columns])
    total = added + np.abs(problem.c).sum() + np.abs(problem.B.data).sum() + abs(problem.constant)
    step = common_step(problem.c, problem.B.data)
    if step and problem.constant.is_integer() and total < EXACT_SUM:
        return RoundingError()
    shared = int(np.bincount(np.append(gates.firsts, gates.seconds)).max())
    return RoundingError(shared + SUM_ROUNDINGS, total / 2, step)
