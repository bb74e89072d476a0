"""Models too large for the solver's enumeration, made of blocks whose optima enumeration gives.

Their rows are of the kinds on which floating-point solvers go wrong.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from pyomo_piqp import Problem

BLOCK = 10
POINTS = (np.arange(2**BLOCK)[:, None] >> np.arange(BLOCK)) & 1
STYLES = ("mixed", "clustered", "even")


class Planted(NamedTuple):
    problem: Problem
    best: float | None  # None if it is infeasible
    x: np.ndarray | None
    is_real: bool

    def is_belied_by(self, solution):
        """Whether a report says anything false. Real rows have a tolerance, so x may be better."""
        if self.best is None and not self.is_real:
            return solution.x is not None
        bounds = [stage.bound for stage in solution.stages.values() if stage.bound is not None]
        if self.best is not None and min([solution.bound, *bounds]) < self.best:
            return True
        if solution.x is None:
            return solution.status == "infeasible" and self.best is not None
        problem, x = self.problem, solution.x
        activity, tolerance = problem.A @ x, 1e-12 * (abs(problem.A) @ x) * self.is_real
        misses = (activity > problem.W + tolerance) | (activity < problem.lower - tolerance)
        return misses.any() or solution.objective != problem.c @ x + x @ (problem.B @ x)


def entries(rng, style, large, shape):
    """Near 20 beside near `large`; all near small multiples of it; or spread evenly up to it."""
    small = rng.integers(1, 30, shape)
    if style == "mixed":
        return small + large * (rng.random(shape) < 0.3)
    if style == "clustered":
        return small + large // 3 * rng.integers(1, 4, shape)
    return rng.integers(1, large + 1, shape)


def planted(seed, large, style="mixed", pairs=False, real=False, benefit=0, feasible=True, least=3):
    """`benefit` is added to some objective terms. Unless `feasible`, a block may have no point.

    There are `least` blocks, or one more.
    """
    rng = np.random.default_rng(seed)
    blocks = [
        _block(rng, large, style, pairs, real, benefit, feasible or k > 0)
        for k in range(rng.integers(least, least + 2))
    ]
    B, c, A, lower, upper, x = zip(*blocks)
    B, c, A = block_diag(*B), np.concatenate(c), block_diag(*A)
    columns, rows = rng.permutation(len(c)), rng.permutation(len(A))
    lower, upper = np.concatenate(lower)[rows], np.concatenate(upper)[rows]
    problem = Problem(B[columns][:, columns], c[columns], A[rows][:, columns], upper, lower)
    if x[0] is None:
        return Planted(problem, None, None, real)
    x = np.concatenate(x)
    return Planted(problem, float(c @ x + x @ B @ x), x[columns], real)


def with_many_rows(case, seed, count=100):
    """Add short rows across the blocks, which keep the optimum."""
    rng, problem = np.random.default_rng(seed), case.problem
    rows = np.zeros((count, len(problem.c)))
    for row in rows:
        row[rng.permutation(len(row))[:5]] = rng.choice([-1, 1], 5)
    upper = (rows > 0).sum(axis=1) - 1.0
    upper = upper if case.x is None else np.maximum(upper, rows @ case.x)
    A, lower = np.vstack([problem.A.toarray(), rows]), np.append(problem.lower, upper - np.inf)
    return case._replace(problem=Problem(problem.B, problem.c, A, [*problem.W, *upper], lower))


def _block(rng, large, style, pairs, real, benefit, feasible):
    count, square = int(rng.integers(2, 4)), (BLOCK, BLOCK)
    shape = count, BLOCK
    A = entries(rng, style, large, shape) * rng.choice([1, 1, 1, 1, -1], shape)
    A *= rng.random(shape) < 0.7
    if real:  # multiples of 1/64 add up exactly, and the factor below hides them from the solver
        A = A + (A != 0) * rng.integers(0, 64, shape) / 64
    activity = A @ rng.integers(0, 2, BLOCK) + (0 if feasible else rng.integers(-9, 10, count))
    equal = rng.random(count) < (0.3 if feasible else 0.8)
    upper = activity + ~equal * rng.choice([0, 0, 5, 40], count)
    below = rng.choice([np.inf, np.inf, np.inf, 0, 3, large // 2], count)
    lower = activity - np.where(equal, 0, below)
    c = rng.integers(-60, 100, BLOCK) + benefit * (rng.random(BLOCK) < 0.5)
    B = rng.integers(-60, 100, square) + benefit * (rng.random(square) < 0.3)
    B = np.triu(B, 1) * (rng.random(square) < 0.3 * pairs)
    activities = POINTS @ A.T
    points = POINTS[((lower <= activities) & (activities <= upper)).all(axis=1)]
    values = points @ c + ((points @ B) * points).sum(axis=1)
    x = points[values.argmax()] if len(points) else None
    if real:  # noise far below the feasibility tolerance, so that the rows have no common unit
        A = A * (1 + 4e-15 * rng.uniform(-1, 1, shape))
    return B, c, A, lower, upper, x
