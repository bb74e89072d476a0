"""The best plan and the best bound that are known for each value of each decision."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...ledger.report import Result
from ...model.model import Point
from ...model.source import Source
from ...runtime.arrays import Floats, FloatTable, Ints, Mask

SAME_MERIT = 1e-12  # relative: a plan that is better by less only differs in rounding


class KeptPlan(NamedTuple):
    """A feasible point, as its difference from the first plan, since there may be thousands."""

    changed: Ints
    continuous: Floats
    rival: Point  # the best plan at the time, which many of them share


class ReversalTable:
    """A *merit* is an objective with the sign for which more is better.

    Each table has a line for the value 0 and one for the value 1, and a column for each decision.
    """

    def __init__(self, source: Source, columns: Ints, plan: Point, bound: float) -> None:
        """The decisions are these `columns` of the model, and `bound` holds for all its points."""
        self.source = source
        self.columns = columns
        self.sign = 1 if source.model.sense == "max" else -1
        self.first_plan = plan
        self.plan = plan
        self.plan_merit = self.sign * source.model.objective_at(plan)
        self.merits = np.full((2, len(columns)), -np.inf)
        self.plans = np.full((2, len(columns)), None, dtype=object)
        self.bounds: FloatTable = np.full((2, len(columns)), self.sign * bound)  # on the merit
        self.results: dict[tuple[bool, int], Result] = {}  # of a solve, by value and decision
        self._keep(plan, self.plan_merit)

    @property
    def wanted(self) -> Mask:
        """The value that each decision has once it is reversed."""
        return ~self.plan.x[self.columns]

    def of_reversals(self, table: FloatTable) -> Floats:
        """Return a table's entry for the reversed value of each decision."""
        return np.where(self.wanted, table[1], table[0])

    def point_of(self, decision: int) -> Point | None:
        """Return the best known plan with a decision reversed."""
        if (kept := self._kept_for(decision)) is None:
            return None
        x = self.first_plan.x.copy()
        x[kept.changed] ^= True
        return Point(x, kept.continuous)

    def carried_over(self, decision: int) -> Mask | None:
        """Return the plan with the changes that reversed a decision in an earlier plan, if any did.

        That may be infeasible. But in a large model, most changes do not touch each other.
        """
        kept = self._kept_for(decision)
        if kept is None or kept.rival is self.plan:
            return None
        x = self.first_plan.x.copy()
        x[kept.changed] ^= True
        is_taken = x != kept.rival.x
        is_taken[self.columns[decision]] = True
        return np.where(is_taken, x, self.plan.x)

    def _kept_for(self, decision: int) -> KeptPlan | None:
        kept: KeptPlan | None = self.plans[int(not self.plan.x[self.columns[decision]]), decision]
        return kept

    def offer(self, point: Point) -> float:
        """Keep a point wherever it is the best, and return its merit, unless it is infeasible."""
        if self.source.violation_at(point) is not None:
            return -np.inf
        merit = self.sign * self.source.model.objective_at(point)
        self._keep(point, merit)
        if merit > self.plan_merit + SAME_MERIT * abs(self.plan_merit):
            self.plan = point
            self.plan_merit = merit
        return merit

    def take_result(self, value: bool, decision: int, result: Result) -> None:
        """Record what a solve has found and proven for one value of a decision."""
        self.results[value, decision] = result
        place = int(value), decision
        self.bounds[place] = min(self.bounds[place], self.sign * result.bound)
        for point in result.points:
            self.offer(point)

    def _keep(self, point: Point, merit: float) -> None:
        values = point.x[self.columns].astype(np.int64)
        improved = np.flatnonzero(merit > self.merits[values, np.arange(len(values))])
        kept = np.empty(1, dtype=object)
        kept[0] = KeptPlan(
            np.flatnonzero(point.x != self.first_plan.x), point.continuous, self.plan
        )
        self.merits[values[improved], improved] = merit
        self.plans[values[improved], improved] = kept
