"""Multipliers for the eigenvalue bound, from a low-rank solution of the semidefinite relaxation.

Each variable becomes a vector u_j = (e + v_j) / 2 with |v_j| = 1, so that u_i . u_j stands for
x_i x_j. The products slack_k x_j and slack_k (1 - x_j) must not be negative, and an equality's
slack must vanish. An augmented Lagrangian handles those (Burer and Monteiro's approach), so a step
costs one product of the pairs with a thin matrix. Only certifying needs an eigendecomposition.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..normal.program import Program
from ..running import costs
from ..running.clock import Clock
from ..support.arrays import Floats, FloatTable, Ints, sp
from .evaluate import Certificate, Products, eigenvalue_certificate, sides_of
from .lbfgs import ascend

MOST_VARIABLES = 1600  # the decomposition cannot be interrupted, and takes under a second here
MOST_PRODUCTS = 40_000  # sides times variables; with more rows, the highest priced ones are used
STIFFNESS = 300.0  # of the penalty, with the objective and the rows scaled to 1
MOST_PAIRWISE = 300  # variables; up to here a second pass also keeps 0 <= x_i x_j <= x_i
SIGN_WEIGHT = 0.4  # of the rows x >= 0 in the penalty; they are many, and slow the steps if stiff
STEPS = 60  # between two updates of the multipliers
PINCH = 1e6  # on an equality's squared slack: large enough to act as a projection
SETTLED = 0.003  # stop once the bound is this close to the relaxation, as a share of the gap
EQUAL = 1e-9  # limits this close, relative to the row, are an equality with its tolerance


def eigenvalue_bounds(
    program: Program, prices: Floats, incumbent: float, work: float, clock: Clock
) -> Iterator[tuple[Certificate, float]]:
    """Yield certificates as the multipliers improve, each with the work spent on it."""
    certifying = costs.decomposition(program.size)
    if program.size > MOST_VARIABLES or work < 3 * certifying or not clock.allows(3 * certifying):
        return
    for stronger in (False, True):
        if stronger and program.size > MOST_PAIRWISE:
            return
        relaxation = _Relaxation(_with_sign_rows(program) if stronger else program, prices)
        if stronger and work < 5 * STEPS * relaxation.step_work:
            return
        for certificate, spent in _refine(relaxation, incumbent, work, clock):
            work -= spent
            yield certificate, spent


def _with_sign_rows(program: Program) -> Program:
    """Add x >= 0 as rows. Their products say that 0 <= x_i x_j <= x_i."""
    return replace(
        program,
        rows=sp.vstack([program.rows, sp.eye_array(program.size)], format="csr"),
        lower=np.append(program.lower, np.zeros(program.size)),
        upper=np.append(program.upper, np.full(program.size, np.inf)),
    )


def _refine(
    relaxation: _Relaxation, incumbent: float, work: float, clock: Clock
) -> Iterator[tuple[Certificate, float]]:
    program = relaxation.program
    certifying = costs.decomposition(program.size)
    round_work = STEPS * relaxation.step_work
    while work > 0:
        rounds = math.ceil(min(max(6 * certifying, 3 * round_work), work) / round_work)
        for _ in range(rounds):
            if not relaxation.improve(clock, 1.5 * certifying):
                work = 0
                break
        if not clock.allows(certifying):
            return
        certificate = eigenvalue_certificate(program, relaxation.products())
        work -= rounds * round_work + certifying
        yield certificate, rounds * round_work + certifying
        gap = min(certificate.bound - incumbent, abs(relaxation.value))
        if abs(certificate.bound - relaxation.value) <= SETTLED * gap:
            return


class _Relaxation:
    """`prices` rank the rows. Any rows beyond them are sign rows, and are always used."""

    def __init__(self, program: Program, prices: Floats) -> None:
        size, graph = program.size, program.neighbours
        # The solution's rank grows with the constraints that bind, so sign rows need more of it.
        pairwise = program.row_count > len(prices)
        self.program, self.rank = program, int(8 + (2.5 if pairwise else 0.5) * math.sqrt(size))
        self.unit = (
            math.sqrt((graph.data @ graph.data + program.linear @ program.linear) / size) or 1.0
        )
        dense = graph.nnz > 0.1 * size**2 or size < 100
        self.pairs = (graph.toarray() if dense else graph) / self.unit
        self.linear = program.linear / self.unit
        self.rows, self.signs, self.inequalities = _choose_sides(program, prices)
        rows, limits = sides_of(program, self.rows, self.signs)
        self.norms = np.linalg.norm(rows, axis=1) / np.where(
            self.rows < len(prices), 1, SIGN_WEIGHT
        )
        self.sides, self.limits = rows / self.norms[:, None], limits / self.norms
        self.stiffness = STIFFNESS / size
        self.multipliers = np.zeros((2, size, self.inequalities))
        self.equality_multipliers = np.zeros((len(limits) - self.inequalities, self.rank))
        self.vectors = np.random.default_rng(0).standard_normal((size, self.rank))
        self.value, self.diagonal = -math.inf, np.zeros(size)
        self.step_work = costs.relaxation_step(program, dense, self.rank, len(limits))

    def improve(self, clock: Clock, reserve: float) -> bool:
        """One round of the augmented Lagrangian. Return False if the time ran out."""
        points = ascend(self._objective, self.vectors.ravel())
        for point in itertools.islice(points, STEPS):
            if not clock.allows(reserve):
                return False
            self.vectors = point.reshape(self.vectors.shape)
        self.vectors = _unit_rows(self.vectors)[0]
        value, slope, self.multipliers, self.equality_multipliers = self._lagrangian(self.vectors)
        self.value = self.program.constant + self.unit * value
        self.diagonal = np.einsum("ij,ij->i", slope, self.vectors)
        return True

    def products(self) -> Products:
        count, pinch = self.inequalities, np.zeros(self.program.row_count)
        pinch[self.rows[count:]] = PINCH * self.unit / self.norms[count:] ** 2
        on, off = self.multipliers * self.unit / self.norms[:count]
        diagonal = self.unit * self.diagonal
        return Products(self.rows[:count], self.signs[:count], on, off, pinch, diagonal)

    def _objective(self, point: Floats) -> tuple[float, Floats]:
        """The augmented Lagrangian as a function of vectors of any length, and its slope."""
        vectors, lengths = _unit_rows(point.reshape(self.vectors.shape))
        value, slope, _, _ = self._lagrangian(vectors)
        slope -= np.einsum("ij,ij->i", slope, vectors)[:, None] * vectors
        slope *= 0.5 / lengths
        return value, slope.ravel()

    def _lagrangian(self, vectors: FloatTable) -> tuple[float, FloatTable, Floats, FloatTable]:
        """Its value, its slope in u, and the multipliers that it implies."""
        count, stiffness = self.inequalities, self.stiffness
        u = 0.5 * vectors
        u[:, 0] += 0.5
        slope = self.pairs @ u
        value = 0.5 * np.vdot(slope, u) + self.linear @ u[:, 0]
        slack = -(self.sides @ u)
        slack[:, 0] += self.limits
        with_item = u @ slack[:count].T
        implied = self.multipliers - stiffness * np.array([with_item, slack[:count, 0] - with_item])
        np.maximum(implied, 0, out=implied)
        equal = self.equality_multipliers - STIFFNESS * slack[count:]
        value -= (np.vdot(implied, implied) - np.vdot(self.multipliers, self.multipliers)) / (
            2 * stiffness
        )
        value += 0.5 * np.vdot(equal + self.equality_multipliers, slack[count:])
        net = implied[0] - implied[1]
        pull = np.vstack([net.T @ u, equal])
        pull[:count, 0] += implied[1].sum(axis=0)
        slope += net @ slack[:count] - self.sides.T @ pull
        slope[:, 0] += self.linear
        return float(value), slope, implied, equal


def _choose_sides(program: Program, prices: Floats) -> tuple[Ints, Floats, int]:
    """The rows and signs of the sides to use, the inequalities first, and how many those are."""
    lengths = np.diff(program.rows.indptr)[: len(prices)]
    order = np.lexsort((-lengths, -np.abs(prices) * lengths))[: MOST_PRODUCTS // program.size]
    order = np.append(order, np.arange(len(prices), program.row_count))
    lower, upper = program.lower[order], program.upper[order]
    equal = upper - lower <= EQUAL
    capped, floored = order[np.isfinite(upper) & ~equal], order[np.isfinite(lower) & ~equal]
    signs = np.repeat([1.0, -1.0, 1.0], [len(capped), len(floored), equal.sum()])
    return np.concatenate([capped, floored, order[equal]]), signs, len(capped) + len(floored)


def _unit_rows(vectors: FloatTable) -> tuple[FloatTable, FloatTable]:
    lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))[:, None]
    return vectors / lengths, lengths
