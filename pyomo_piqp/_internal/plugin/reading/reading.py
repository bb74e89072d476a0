"""A model as it was read: its Problem, the names of its parts, and the way back for an answer."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core.staleflag import StaleFlagManager

from ...normal.structure import Names
from ...records.problem import Problem
from ...support.arrays import Floats, Ints, Mask
from .linearised import StandIns


@dataclass(frozen=True)
class Reading:
    problem: Problem
    objective_name: str
    row_owners: list[Any]  # each row's constraint, or a variable whose bounds leave it no value
    row_offsets: Floats  # the constant part of each constraint's body
    row_slacks: Floats  # by which its limits were widened, for the rounding of that part
    data: list[Any]  # all Pyomo variables; the arrays below index this list
    free: Ints  # the Problem's variables
    pinned: Ints  # not fixed, but their bounds allow one value only
    known: Floats  # the value of each fixed or pinned variable
    stand_ins: StandIns

    @property
    def variables(self) -> list[Any]:
        return [self.data[j] for j in self.free.tolist()]

    @property
    def names(self) -> Names:
        def row(k: int) -> str:
            owner = self.row_owners[k]
            return owner.name if k < len(self.row_offsets) else f"the bounds of {owner.name}"

        return Names(lambda j: self.data[self.free[j]].name, row, self.objective_name)

    def current_point(self) -> Mask:
        """The model's values, rounded. A variable without a value counts as 0."""
        return np.array([(v.value or 0) > 0.5 for v in self.variables], dtype=np.bool_)

    def values(self, x: Ints) -> list[tuple[Any, float]]:
        """Every variable that an answer sets, with its value."""
        values, (products, firsts, seconds, _) = self.known.copy(), self.stand_ins
        values[self.free] = x
        values[products] = values[firsts] * values[seconds]
        columns = np.concatenate([self.free, self.pinned, products]).tolist()
        numbers = (int(v) if v.is_integer() else v for v in values[columns].tolist())
        return [(self.data[j], number) for j, number in zip(columns, numbers)]


def load_values(values: Sequence[tuple[Any, float]]) -> None:
    """Write an answer into the model: all of it, even if Ctrl-C comes in between."""

    def write() -> None:
        StaleFlagManager.mark_all_as_stale()
        for variable, value in values:
            variable.set_value(value, skip_validation=True)
        StaleFlagManager.mark_all_as_stale(delayed=True)

    try:
        write()
    except KeyboardInterrupt:
        write()
        raise
