"""What the user wrote, which has the last word on every value and on feasibility."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..runtime.arrays import FREE, Floats, Ints
from ..runtime.sparse import entry_rows, row_entries
from .model import NO_VALUES, Model, Point
from .polynomial import Polynomial, rational, total


class Source:
    """Judges points on a model. For a subclass, that is only a rounded copy of the user's own."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.evaluation_terms = 0  # that `objective` walks through in Python
        self.evaluation_seconds = 0.0  # about how long that takes; only a time limit heeds it
        self.may_undervalue = False  # whether `model` may value a poor point below its worth

    def objective(self, point: Point) -> float:
        """Return the objective as the user would compute it."""
        return self.model.objective_at(point)

    def exact_objective(self, assignment: Ints, continuous: Floats = NO_VALUES) -> Any:
        """Return the objective without rounding, as a polynomial in the columns that are `FREE`."""
        model = self.model
        factors = exact_values(assignment)
        factors = np.append(factors, np.array(list(map(rational, continuous)), dtype=object))
        possible = np.append(assignment, continuous) != 0
        firsts = entry_rows(model.pairs)
        seconds = model.pairs.indices
        kept = np.flatnonzero(possible[firsts] & possible[seconds])
        pairs = zip(model.pairs.data[kept].tolist(), factors[firsts[kept]], factors[seconds[kept]])
        singles = zip(model.linear[possible].tolist(), factors[possible])
        terms = [factor * rational(c) for c, factor in singles]
        terms += [first * second * rational(b) for b, first, second in pairs]
        return total([rational(model.constant), *terms])

    def violation_at(self, point: Point) -> Ints | None:
        """Return the columns of a row that the point violates, or None if it is feasible."""
        return self.model.violation_at(point)

    def interval_bound(self) -> Any:
        """Return an exact bound that shows in how the objective is written, or None."""
        return None

    def with_limits(self, row: int, lower: float | None, upper: float | None) -> Source:
        """Return the source with other limits on the whole body of one row. None keeps a limit."""
        return type(self)(self.model.with_limits(row, lower, upper))

    def reach(self, row: int) -> float:
        """Return a number that surely exceeds the size of the row's whole body."""
        if self.model.is_mixed and self.model.is_mixed_row[row]:
            return np.inf
        return 2 * float(np.abs(row_entries(self.model.rows, row)[1]).sum())

    def is_equality(self, row: int) -> bool:
        return bool(self.model.lower[row] >= self.model.upper[row])

    def portable(self) -> Source:
        """Return a source that pickles, for other processes."""
        return Source(self.model)

    @property
    def rows_are_exact(self) -> bool:
        """Whether every point that satisfies the model's rows satisfies the user's."""
        return True


def exact_values(assignment: Ints) -> Any:
    """Return an array of Python's own 0 and 1, with a variable for each `FREE` entry."""
    values = assignment.astype(object)
    for column in np.flatnonzero(assignment == FREE).tolist():
        values[column] = Polynomial.variable(column)
    return values


class NarrowedSource(Source):
    """A source with further rows of our own. The outer source still values each point."""

    def __init__(self, outer: Source, model: Model) -> None:
        super().__init__(model)
        self.outer = outer
        self.evaluation_terms = outer.evaluation_terms
        self.evaluation_seconds = outer.evaluation_seconds

    def objective(self, point: Point) -> float:
        return self.outer.objective(point)

    def exact_objective(self, assignment: Ints, continuous: Floats = NO_VALUES) -> Any:
        return self.outer.exact_objective(assignment, continuous)
