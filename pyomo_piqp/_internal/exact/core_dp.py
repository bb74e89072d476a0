"""Dynamic programming over an expanding core, for a linear knapsack (Pisinger, 1997).

The items are sorted by profit per weight, and the *break solution* takes them while they fit. The
core grows from the break item outwards, one item at a time. A *state* is the weight and the profit
of the break solution with some of the core's items changed. A state is dropped if another one is no
heavier and as good, or if its bound is of no interest. With r the ratio of the next item to add if
the state fits, and else that of the next one to remove, that bound is

    profit + r * (capacity - weight).

Weights are whole numbers, so they add up exactly. Each bound has a margin for the profits.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..certify.evaluate import margin
from ..runtime import costs
from ..runtime.arrays import EPSILON, Floats, Ints, Mask
from ..runtime.sparse import whole_rows
from ..structure.program import Program

MAX_TOTAL_WEIGHT = 2.0**52  # up to which sums of whole numbers are exact
BOUND_ERROR = 16 * EPSILON  # of the magnitude: for the ratios, their order, and a state's bound
STEP_COST = costs.Cost(20 * costs.CALL, 25.0)  # each state, when an item joins the core
PAIRING_COST = 40.0  # of one item outside the core


def is_linear_knapsack(program: Program) -> bool:
    """Return whether it has no pairs, and one row of whole numbers with one limit."""
    if program.pairs.nnz or program.row_count != 1 or not whole_rows(program.rows)[0]:
        return False
    if np.abs(program.rows.data).sum() > MAX_TOTAL_WEIGHT:
        return False
    return bool(np.isfinite(program.lower[0]) != np.isfinite(program.upper[0]))


class _Changes(NamedTuple):
    """The items by falling ratio, and what changing each one does to the break solution."""

    columns: Ints
    weights: Floats  # negative for the items that it holds
    profits: Floats
    ratios: Floats


class _Step(NamedTuple):
    """How the states came about when an item joined the core."""

    item: int
    count_before: int
    origins: Any  # each state's number before, plus `count_before` if it has changed the item


class CoreDp:
    """The states of one knapsack, by rising weight. Their profits rise too."""

    def __init__(self, program: Program, target: float) -> None:
        """Items whose change cannot lead to more than `target` are left out at once."""
        self.program = program
        self.margin = BOUND_ERROR * program.magnitude
        if not program.integral:  # whose sums are exact
            self.margin += 2 * margin(program, program.magnitude)
        self.break_x, room, changes = _break_solution(program)
        self.weights = np.array([-room])  # beyond the capacity
        self.profits = np.array([program.value(self.break_x)])

        # The test of Dembo and Hammer (1980), which is fixing by reduced costs.
        ratio = float(changes.ratios[changes.weights > 0].max(initial=0.0))
        losses = np.abs(changes.profits - ratio * changes.weights)
        bounds = self._safe(self.profits[0] + ratio * room - losses)
        is_kept = bounds > target
        self.discarded = float(bounds[~is_kept].max(initial=-math.inf))  # bounds what was dropped
        self.changes = _Changes._make(each[is_kept] for each in changes)

        self.next_in = int(np.count_nonzero(self.changes.weights < 0))
        self.next_out = self.next_in - 1
        self.steps: list[_Step] = []
        self.work = 2 * costs.SORTED * program.size
        self.paired_at = 0  # states, when they were last paired with the items outside the core

    @property
    def is_finished(self) -> bool:
        return not len(self.weights)

    def better_point(self, value: float) -> Mask | None:
        """Return the best state that fits, if it is worth more than `value`.

        Whenever the states have doubled, each may also change one item outside the core. That finds
        a point that fills the capacity exactly much sooner (Martello, Pisinger and Toth, 1999).
        """
        changes = self.changes
        items = np.zeros(0, dtype=np.int64)
        if len(self.weights) >= 2 * self.paired_at:
            self.paired_at = len(self.weights)
            items = np.r_[0 : self.next_out + 1, self.next_in : len(changes.columns)]
            self.work += PAIRING_COST * len(items)
        states = np.searchsorted(self.weights, np.append(-changes.weights[items], 0), "right") - 1
        profits = self.profits[states] + np.append(changes.profits[items], 0)
        best = int(np.argmax(np.where(states >= 0, profits, -np.inf)))
        if states[best] < 0 or profits[best] <= value:
            return None
        x = self._point_of(int(states[best]))
        if best < len(items):
            x[changes.columns[items[best]]] ^= True
        return x

    def prune(self, target: float) -> float:
        """Drop the states that cannot beat `target`, and return a bound for the whole knapsack."""
        ratios = self.changes.ratios
        ratio_in = ratios[self.next_in] if self.next_in < len(ratios) else 0.0
        ratio_out = ratios[self.next_out] if self.next_out >= 0 else math.inf
        costs_of_weight = self.weights * np.where(self.weights > 0, ratio_out, ratio_in)
        bounds = self._safe(self.profits - costs_of_weight)
        has_items_left = self.next_out >= 0 or self.next_in < len(ratios)
        is_kept = (bounds > target) & has_items_left
        self.discarded = max(self.discarded, float(bounds[~is_kept].max(initial=-math.inf)))
        self.weights = self.weights[is_kept]
        self.profits = self.profits[is_kept]
        if self.steps:
            self.steps[-1] = self.steps[-1]._replace(origins=self.steps[-1].origins[is_kept])
        return max(self.discarded, float(bounds.max()))

    def grow(self) -> None:
        """Add an item to the core, from each side in turn, and drop the dominated states."""
        has_items_to_add = self.next_in < len(self.changes.columns)
        if self.next_out < 0 or (has_items_to_add and len(self.steps) % 2 == 0):
            item = self.next_in
            self.next_in += 1
        else:
            item = self.next_out
            self.next_out -= 1
        count = len(self.weights)
        weights = np.concatenate([self.weights, self.weights + self.changes.weights[item]])
        profits = np.concatenate([self.profits, self.profits + self.changes.profits[item]])
        order = np.argsort(weights, kind="stable")  # which merges the two runs in linear time
        best_so_far = np.maximum.accumulate(profits[order])
        order = order[np.append(True, best_so_far[1:] > best_so_far[:-1])]
        order = order[np.append(np.diff(weights[order]) > 0, True)]  # the last of each weight
        self.weights = weights[order]
        self.profits = profits[order]
        self.steps.append(_Step(item, count, order.astype(np.int32)))
        self.work += STEP_COST.fixed + STEP_COST.each * 2 * count

    def _safe(self, bounds: Floats) -> Floats:
        bounds = bounds + self.margin
        return np.floor(bounds) if self.program.integral else bounds

    def _point_of(self, state: int) -> Mask:
        x = self.break_x.copy()
        for step in reversed(self.steps):
            has_changed, state = divmod(int(step.origins[state]), step.count_before)
            x[self.changes.columns[step.item]] ^= bool(has_changed)
        self.work += costs.CALL * len(self.steps)
        return x


def _break_solution(program: Program) -> tuple[Mask, float, _Changes]:
    """Return the break solution, the room that it leaves, and the changes that can pay.

    The row may have any signs. Each item is counted from the value at which it weighs least.
    """
    is_upper = np.isfinite(program.upper[0])
    limit = program.upper[0] if is_upper else -program.lower[0]
    weights = program.rows.toarray()[0] * (1 if is_upper else -1)
    x = (weights < 0) | ((weights == 0) & (program.linear > 0))
    capacity = math.floor(limit) - weights[x].sum()
    profits = np.where(x, -program.linear, program.linear)
    weights = np.abs(weights)
    columns = np.flatnonzero(profits > 0)
    ratios = profits[columns] / weights[columns]
    order = np.argsort(-ratios, kind="stable")
    columns = columns[order]
    is_taken = np.cumsum(weights[columns]) <= capacity
    x[columns[is_taken]] ^= True
    signs = np.where(is_taken, -1.0, 1.0)
    changes = _Changes(columns, signs * weights[columns], signs * profits[columns], ratios[order])
    return x, float(capacity - weights[columns[is_taken]].sum()), changes
