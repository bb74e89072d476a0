"""The reading of a model that had to be rewritten. Its Problem has digits and helpers."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...normal.structure import Names
from ...records.encoding import HELPER, Encoding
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
        self._owners, self._domains = system.owners, system.domains
        variable, weight = np.arange(system.size, dtype=np.int64), np.ones(system.size)
        for integer in trail.integers:
            variable[integer.digits], weight[integer.digits] = integer.column, integer.weights
        variable[list(trail.helpers)] = HELPER
        totals = trail.linear_totals(system.domains.integer)
        self.encoding = Encoding(variable, weight, totals).of_columns(self._free)

    @property
    def rewritten(self) -> tuple[str, ...]:
        return self._trail.sentences()

    @property
    def names(self) -> Names:
        def together(numbers: list[int]) -> list[str]:
            own = [owner for owner in self.rows.owners[numbers] if not isinstance(owner, int)]
            return list(map(self._title, self._trail.with_premises(own, self._owners)))

        return Names(
            lambda j: self._trail.name(int(self._free[j])),
            lambda k: self._title(self.rows.owners[k]),
            self.objective_name,
            together,
        )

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
        if not self._trail.rounded(values):
            values = np.array(self._exact_values(assignment), dtype=float)
        lower, upper, _ = self._domains
        inside = np.minimum(np.maximum(values, lower), upper)
        values = np.where(np.abs(inside - values) <= BOUND_NOISE * np.abs(values), inside, values)
        return [
            value if variable is None else only_value(variable, value)
            for variable, value in zip(self._data, values.tolist())
        ]

    def _exact_values(self, assignment: Any) -> list[Any]:
        values = np.zeros(len(self._data), dtype=object)
        values[self._free] = exact_values(np.asarray(assignment, dtype=np.int64))
        self._trail.exact(values)
        return list(values)
