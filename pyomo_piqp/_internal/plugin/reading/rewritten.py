"""The reading of a model that had to be rewritten. Its Problem has digits and helpers."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ...records.encoding import AUXILIARY, Encoding
from ...records.floats import is_lost_in_float
from ...records.source import exact_values
from ...support.arrays import Ints, Mask, selection
from .draft import Draft
from .reading import Reading
from .rewritings.system import System
from .variables import only_value

BOUND_NOISE = 1e-12  # relative; a total that passes its bound by less is set to it


class RewrittenReading(Reading):
    def __init__(self, draft: Draft, system: System, used: Mask) -> None:
        trail = self._trail = system.trail
        super().__init__(draft, [], used, trail.variables.columns)
        trail.binary = system.domains.binary
        self._all_owners, self._domains = system.owners, system.domains
        self._alive = system.alive
        variable, weight = np.arange(system.size, dtype=np.int64), np.ones(system.size)
        for integer in trail.integers:
            variable[integer.digits], weight[integer.digits] = integer.column, integer.weights
        variable[list(trail.helpers)] = AUXILIARY
        totals = trail.linear_totals(system.domains.integer)
        self.encoding = Encoding(variable, weight, totals).of_columns(self._free)

    @property
    def rewritten(self) -> tuple[str, ...]:
        return self._trail.sentences()

    def _components(self, numbers: list[int]) -> list[Any]:
        return self._trail.with_premises(super()._components(numbers), self._all_owners)

    def _defining_rows(self, variable: Any) -> list[Any]:
        return self._definitions.get(self._columns[id(variable)], [])

    @cached_property
    def _definitions(self) -> dict[int, list[Any]]:
        """The constraints that were used up on each column. One whose limit may move is none."""
        found: dict[int, list[Any]] = {}
        for columns, rows in self._trail.premises:
            for column, row in zip(columns.tolist(), rows.tolist()):
                if not self._alive[row]:
                    found.setdefault(column, []).append(self._all_owners[row])
        return found

    def _column_name(self, column: int) -> str:
        return self._trail.name(column)

    def _title(self, owner: Any) -> str:
        if isinstance(owner, int):
            return f"the product {self._trail.name(owner)}"
        return super()._title(owner)

    def current_point(self) -> Mask:
        x = np.array([v is not None and (v.value or 0) > 0.5 for v in self._data], dtype=np.bool_)
        for column, least, digits, weights in self._trail.integers:
            left = round(self._data[column].value or 0) - least
            for digit, weight in zip(digits[::-1], weights[::-1]):
                x[digit] = weight <= left
                left -= weight * x[digit]
        for helper, factors in self._trail.helpers.items():
            x[helper] = x[factors].all()
        point: Mask = x[self._free]
        return point

    def decided_variables(self, decided: Mask) -> list[Any]:
        known = selection(len(self._data), self._free[decided])
        whole = [each.column for each in self._trail.integers if known[each.digits].all()]
        columns = sorted([*np.flatnonzero(known).tolist(), *whole])
        return [self._data[j] for j in columns if self._data[j] is not None]

    def _columns_of(self, row: int) -> Ints:
        return np.arange(len(self._free))

    def _all_values(self, assignment: Any) -> list[Any]:
        values = np.zeros(len(self._data))
        values[self._free] = assignment
        large = {}
        if not self._trail.rounded(values):
            exact = self._exact_values(assignment)
            values = np.array(exact, dtype=float)
            large = {j: int(each) for j, each in enumerate(exact) if is_lost_in_float(each)}
        lower, upper, _ = self._domains
        inside = np.minimum(np.maximum(values, lower), upper)
        values = np.where(np.abs(inside - values) <= BOUND_NOISE * np.abs(values), inside, values)
        return [
            value if variable is None else large.get(j) or only_value(variable, value)
            for j, (variable, value) in enumerate(zip(self._data, values.tolist()))
        ]

    def _exact_values(self, assignment: Any) -> list[Any]:
        values = np.zeros(len(self._data), dtype=object)
        values[self._free] = exact_values(np.asarray(assignment, dtype=np.int64))
        self._trail.exact(values)
        return list(values)
