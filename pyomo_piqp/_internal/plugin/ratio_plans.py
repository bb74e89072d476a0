"""The plans of a model whose objective is a ratio N / D, with the readings that find them."""

from __future__ import annotations

from fractions import Fraction
from typing import Any, NamedTuple

from pyomo.common.collections import ComponentMap
from pyomo.core import Objective, maximize

from ..model.model import Point
from ..runtime.arrays import Mask
from .reading.assignment import Assignment
from .reading.evaluation import as_pyomo, exactly, real
from .reading.model import Replacement, read_model
from .reading.ratios import Ratio
from .reading.reading import Reading

MAX_COMPLETIONS = 20  # of one selection, whose continuous values settle in a few steps


class RatioPlan(NamedTuple):
    """A feasible point. Its *merit* is its exact ratio, with the sign for which more is better."""

    reading: Reading
    point: Point
    values: Assignment
    numerator: Fraction
    denominator: Fraction
    is_whole: bool  # whether those two come from whole numbers alone
    merit: Fraction
    objective: float  # as Pyomo evaluates it


class RatioModel:
    """Reads a model with other objectives in place of its ratio, and values points by the ratio."""

    def __init__(self, block: Any, ratio: Ratio) -> None:
        self.block = block
        self.ratio = ratio
        self.sign = 1 if ratio.component.sense == maximize else -1

    def read_with(self, expression: Any, sense: Any) -> Reading:
        """Read it with this objective. That may not settle a discrete variable: the ratio does."""
        objective = Objective(expr=expression, sense=sense, name=self.ratio.component.local_name)
        objective.construct()
        replacement = Replacement(objective, self.ratio.rows)
        return read_model(
            self.block, replacement=replacement, keeps_binaries=True, keeps_integers=True
        )

    def read_at(self, above: Any = 1, below: Any = 1) -> Reading:
        """Read it with the objective ``below * N - above * D``. `extract` shows the default."""
        return self.read_with(self.ratio.difference(above, below), self.ratio.component.sense)

    def plan_at(self, reading: Reading, point: Point) -> RatioPlan:
        values = reading.values(point)
        value_of = ComponentMap(list(values)).__getitem__
        above = exactly(self.ratio.numerator, value_of)
        below = exactly(self.ratio.denominator, value_of)
        parts = Fraction(above.value), Fraction(below.value)
        merit = self.sign * parts[0] / parts[1]
        is_whole = above.whole and below.whole and not reading.model.is_mixed
        objective = real(as_pyomo(self.ratio.component, value_of))
        return RatioPlan(reading, point, values, *parts, is_whole, merit, objective)

    def completed(self, reading: Reading, x: Mask) -> RatioPlan | None:
        """Return a selection with the continuous values that give the best ratio, if any fit."""
        point = reading.completed(x)
        if point is None or reading.violation_at(point) is not None:
            return None
        plan = self.plan_at(reading, point)
        for _ in range(MAX_COMPLETIONS if reading.model.is_mixed else 0):
            reading = self.read_at(plan.objective)
            selection = reading.selection_of(plan.values)
            point = None if selection is None else reading.completed(selection)
            if point is None or (better := self.plan_at(reading, point)).merit <= plan.merit:
                break
            plan = better
        return plan
