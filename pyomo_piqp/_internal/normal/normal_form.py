"""Rewrite a Problem as a Program that does not depend on the user's units.

Data that are whole multiples of some unit (cents, thousands, 1e-9) become whole numbers. Their
sums are then exact, bounds can be rounded down, and any choice of unit gives the same answer.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ..records.problem import EXACT_SUM, ROW_TOLERANCE, Problem, thawed, tolerance_cap
from ..support.arrays import Floats, Matrix, entry_rows, load_range, per_row, sp, with_values
from ..support.errors import check_pair_count
from .program import ROUNDING, Program

UNIT_ERROR = 4 * ROUNDING  # how far, relatively, a multiple of a unit may be from whole
MOST_UNITS = 2.0**36  # with more units in a row than this, its tolerance would span a unit
ROWS_WITH_UNITS = 64  # looking for a unit costs some microseconds of Python a row


@dataclass(frozen=True)
class Scale:
    """Turns a program's values into the user's: ``offset + unit * value``."""

    unit: float  # negative when the user minimises
    offset: float
    whole: bool  # whether every value of the program is a whole number
    exact: bool  # whether dividing by the unit lost nothing

    def objective(self, value: float) -> float:
        return self.offset + self.unit * value

    def bound(self, value: float) -> float:
        if not self.exact and math.isfinite(value):
            value += 4 * UNIT_ERROR * abs(value)
        return self.objective(value)


def normalise(problem: Problem) -> tuple[Program, Scale]:
    problem = thawed(problem)
    pairs, linear = _upper_triangle(problem.B), problem.c + problem.B.diagonal()
    check_pair_count(pairs.nnz, "the objective")
    values = np.concatenate([linear, pairs.data])
    unit, whole = _unit(values, EXACT_SUM / 8)
    exact = whole and unit.is_integer() and abs(problem.constant) < EXACT_SUM
    unit = unit if problem.sense == "max" else -unit
    values /= unit
    if whole:
        np.rint(values, out=values)
    rows, lower, upper = _normal_rows(problem)
    size = len(linear)
    program = Program(
        pairs=with_values(pairs, values[size:]),
        linear=values[:size],
        constant=0.0,
        rows=rows,
        lower=lower,
        upper=upper,
        integral=whole,
        items=np.arange(size, dtype=np.int64),
        row_numbers=np.arange(len(upper)),
        settled=np.zeros(size, dtype=np.bool_),
    )
    return program, Scale(unit, problem.constant, whole, exact)


def _upper_triangle(B: Matrix) -> Matrix:
    filled = np.flatnonzero(np.diff(B.indptr))
    if np.all(B.indices[B.indptr[filled]] > filled):
        return B
    return sp.csr_array(sp.triu(B + B.T, k=1, format="csr"))


def _unit(values: Floats, most_units: float) -> tuple[float, bool]:
    """What to divide `values` by, and whether that makes them whole."""
    sizes = np.abs(values)
    total = float(sizes.sum())
    if total == 0:
        return 1.0, True
    if total < EXACT_SUM and np.array_equal(sizes, np.rint(sizes)):
        coprime = np.gcd.reduce(sizes[-1000:].astype(np.int64)) == 1  # usually, and quick to see
        return 1.0 if coprime else float(np.gcd.reduce(sizes.astype(np.int64))), True
    smallest, parts = float(sizes.min(where=sizes > 0, initial=np.inf)), 1
    for sample in (sizes[-100:], sizes):
        while total / smallest * parts <= most_units:
            counts = sample / (smallest / parts)
            misfits = counts[np.abs(counts - np.rint(counts)) > UNIT_ERROR * counts]
            if not len(misfits):
                break
            finer = Fraction(float(misfits.min())).limit_denominator(10**6).denominator
            if finer == 1:
                return float(sizes.max()), False
            parts *= finer
        else:
            return float(sizes.max()), False
    return smallest / parts, True


def _normal_rows(problem: Problem) -> tuple[Matrix, Floats, Floats]:
    """Scale each row, and widen its limits to hold every load that `is_feasible` accepts."""
    A = problem.A
    cap = tolerance_cap(A)
    whole = np.isfinite(cap)
    sizes, owner = np.abs(A.data), entry_rows(A)
    divisors = per_row(np.gcd, A, np.where(whole[owner], sizes, 1).astype(np.int64))
    units = np.where(whole, np.maximum(divisors, 1), per_row(np.maximum, A, sizes))
    for k in np.flatnonzero(~whole)[:ROWS_WITH_UNITS]:
        units[k], whole[k] = _unit(A.data[A.indptr[k] : A.indptr[k + 1]], MOST_UNITS)
    least, most = load_range(A)

    def widened(limit: Floats, against: Floats, towards: Floats) -> Floats:
        """The limit of a <= row, given the total size of its negative and its positive terms."""
        size = np.minimum(np.abs(limit), against + towards)
        terms = size + 2 * np.minimum(against, towards + size)
        with np.errstate(over="ignore"):
            limit = (limit + np.minimum(1.01 * ROW_TOLERANCE * terms, cap)) / units
        return np.where(whole, np.floor(limit), limit)

    scaled = A.data / units[owner]
    rows = with_values(A, np.where(whole[owner], np.rint(scaled), scaled))
    return rows, -widened(-problem.lower, most, -least), widened(problem.W, -least, most)
