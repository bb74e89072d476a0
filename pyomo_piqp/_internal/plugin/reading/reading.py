"""A model as it was read: its Problem, the way back for an answer, and the model's last word."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
from pyomo.core.expr import identify_variables
from pyomo.core.staleflag import StaleFlagManager

from ...normal.structure import Names
from ...records.floats import LARGEST
from ...records.problem import ROW_TOLERANCE, WHOLE_ROW_TOLERANCE, Problem, with_limits
from ...records.source import Source, exact_values
from ...support.arrays import EPSILON, Ints, Mask, per_row
from .draft import Draft, Invert
from .evaluation import Exact, ValueOf, as_pyomo, exactly, real
from .intervals import span
from .rewritings.gates import GATES
from .rewritings.trail import sentence
from .rows import exact_relation

MOST_INTERVAL_TERMS = (
    20_000  # terms of an objective, up to which it is worth looking inside its squares
)
DATA_NOISE = 4 * EPSILON  # relative: decimals, and a few operations that the user made on them


class Reading(Source):
    def __init__(
        self, draft: Draft, inverts: list[Invert], used: Mask, columns: dict[int, int]
    ) -> None:
        goal, rows, free = draft.goal, draft.rows, np.flatnonzero(draft.undecided)
        everything = len(free) == len(draft.undecided)
        problem = Problem(
            goal.pairs if everything else goal.pairs[free][:, free],
            goal.linear[free],
            rows.matrix if everything else rows.matrix[:, free],
            rows.upper + rows.slacks,
            lower=rows.lower - rows.slacks,
            constant=goal.constant,
            sense=goal.sense,
        )
        super().__init__(problem, goal.error)
        self.rows, self.objective_name = rows, goal.name
        self._objective, self._data, self._columns = goal.owner, draft.data, columns
        self._free, self._used, self._inverts = free, np.flatnonzero(used), inverts
        self._has_squares = goal.has_squares and goal.owner is not None
        self._is_long = goal.term_count > MOST_INTERVAL_TERMS
        self._span: list[Any] = []  # of the objective, once known; copies for other limits share it
        self._stand_ins = draft.stand_ins
        self._other_limits: dict[int, tuple[float | None, float | None]] = {}
        self.evaluation_terms = goal.term_count if goal.error.roundings else 0

    @property
    def variables(self) -> list[Any]:
        """The Pyomo variable of each of the Problem's columns, or None."""
        return [self._data[j] for j in self._free.tolist()]

    @property
    def rewritten(self) -> tuple[str, ...]:
        """One sentence for each kind of rewriting."""
        replaced = [self._data[j] for j in self._stand_ins.tolist()]
        return (sentence(GATES, replaced),) if replaced else ()

    def decided_variables(self, decided: Mask) -> list[Any]:
        """The user's variables whose values these columns settle."""
        return list(compress(self.variables, decided))

    @property
    def names(self) -> Names:
        def components(numbers: list[int]) -> dict[str, str]:
            return {owner.name: self._title(owner) for owner in self._components(numbers)}

        return Names(
            lambda j: self._column_name(int(self._free[j])),
            lambda k: self._title(self.rows.owners[k]),
            self.objective_name,
            components,
        )

    def row_owners(self) -> Ints:
        first: dict[int, int] = {}
        numbers = [
            -1 if isinstance(owner, int) else first.setdefault(id(owner), k)
            for k, owner in enumerate(self.rows.owners)
        ]
        return np.array(numbers, dtype=np.int64)

    def _components(self, numbers: list[int]) -> list[Any]:
        """Of the model, all that these rows rest on."""
        return [owner for owner in self.rows.owners[numbers] if not isinstance(owner, int)]

    def _column_name(self, column: int) -> str:
        return str(self._data[column].name)

    def _title(self, owner: Any) -> str:
        return f"the bounds of {owner.name}" if id(owner) in self._columns else str(owner.name)

    def current_point(self) -> Mask:
        """The model's values, rounded. A variable without a value counts as 0."""
        return np.array([(v.value or 0) > 0.5 for v in self.variables], dtype=np.bool_)

    def values(self, x: Ints) -> list[tuple[Any, float]]:
        """Every variable that the model uses, with its value in this answer."""
        values = self._all_values(x)
        return [(self._data[j], values[j]) for j in self._used.tolist()]

    def objective(self, x: Mask) -> float:
        if not self.evaluation_terms:
            return super().objective(x)
        return real(as_pyomo(self._objective, self._value_of(x, exact=False)))

    def exact_objective(self, assignment: Ints) -> Any:
        if not self.evaluation_terms:
            return super().exact_objective(assignment)
        return exactly(self._objective, self._value_of(assignment)).value

    def interval_bound(self) -> Any:
        if not self._has_squares:
            return None
        if not self._span:
            self._span += span(self._objective, self._defining_rows, self._is_long)
        bound = self._span[self.problem.sense == "max"]
        return bound if abs(bound) <= LARGEST else None

    def _defining_rows(self, variable: Any) -> list[Any]:
        return []

    def with_limits(self, row: int, lower: float | None, upper: float | None) -> Reading:
        changed, offset, slack = copy.copy(self), self.rows.offsets[row], self.rows.slacks[row]
        changed.problem = with_limits(
            self.problem,
            row,
            None if lower is None else lower - offset - slack,
            None if upper is None else upper - offset + slack,
        )
        changed._other_limits = {row: (lower, upper)}
        return changed

    def reach(self, row: int) -> float:
        return super().reach(row) + 2 * float(abs(self.rows.offsets[row]))

    def is_equality(self, row: int) -> bool:
        return bool(self.rows.lower[row] >= self.rows.upper[row])

    @property
    def rows_are_exact(self) -> bool:
        return not len(self._inexact_rows)

    def objection(self, x: Mask) -> Ints | None:
        found = super().objection(x)
        if found is not None or self.rows_are_exact:
            return found
        problem, numbers = self.problem, self._inexact_rows
        matrix, value_of = problem.A[numbers], self._value_of(x)
        loads, terms = matrix @ x.astype(float), abs(matrix) @ x.astype(float)
        room = np.minimum(problem.W[numbers] - loads, loads - problem.lower[numbers])
        near = room <= 2 * self.rows.slacks[numbers] + ROW_TOLERANCE * terms
        for row, size in zip(numbers[near].tolist(), terms[near].tolist()):
            constraint = self.rows.owners[row]
            body, *limits = exact_relation(constraint, value_of)
            for side, limit in enumerate(self._other_limits.get(row, ())):
                if limit is not None:
                    limits[side] = exactly(limit, value_of) if math.isfinite(limit) else None
            if not _holds(body, limits, ROW_TOLERANCE * size):
                return self._columns_of(row)
        return None

    def _columns_of(self, row: int) -> Ints:
        used = identify_variables(self.rows.owners[row].body, include_fixed=False)
        return np.flatnonzero(np.isin(self._free, [self._columns[id(v)] for v in used]))

    @cached_property
    def _inexact_rows(self) -> Ints:
        """The rows whose rounded copy may let in more than their tolerance."""
        matrix = self.problem.A
        smallest = per_row(np.minimum, matrix, np.abs(matrix.data))
        return np.flatnonzero(self.rows.strict | (self.rows.slacks > ROW_TOLERANCE * smallest))

    def _all_values(self, assignment: Any) -> list[Any]:
        values = np.zeros(len(self._data), dtype=object)
        values[self._free] = exact_values(np.asarray(assignment, dtype=np.int64))
        for invert in reversed(self._inverts):
            invert(values)
        return list(values)

    def _exact_values(self, assignment: Any) -> list[Any]:
        return self._all_values(assignment)

    def _value_of(self, assignment: Any, exact: bool = True) -> ValueOf:
        found = self._exact_values(assignment) if exact else self._all_values(assignment)
        values = dict(zip(map(id, self._data), found))
        return lambda variable: values[id(variable)]


def _holds(body: Exact, limits: list[Exact | None], tolerance: float) -> bool:
    """Judge one row on the exact values of the user's own expressions."""
    for limit, sign in zip(limits, (-1, 1)):
        if limit is not None:
            if body.whole:
                allowed = min(tolerance, WHOLE_ROW_TOLERANCE)
            else:
                allowed = tolerance + DATA_NOISE * body.size
            if not (body.whole and limit.whole):
                allowed += DATA_NOISE * limit.size
            if sign * (body.value - limit.value) > allowed:
                return False
    return True


def load_values(values: Sequence[tuple[Any, float]], whole_answer: bool = True) -> None:
    """Write values into the model: all of them, even if Ctrl-C comes in between.

    A whole answer makes every other variable stale, and a part of one does not.
    """

    def write() -> None:
        if whole_answer:
            StaleFlagManager.mark_all_as_stale()
        for variable, value in values:
            if not variable.fixed:
                variable.set_value(value, skip_validation=True)
        StaleFlagManager.mark_all_as_stale(delayed=True)

    try:
        write()
    except KeyboardInterrupt:
        write()
        raise
