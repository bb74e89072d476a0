"""The dependent variables that locks reveal: each is the largest of some sums.

Such a variable is one binary, a small integer in digits, or a boxed continuous column. Its amount
is its distance from the end that the objective prefers. If each row side that
resists a lower amount resists no other such variable, then the least amount that those sides allow
is the best one, and all other rows prefer it too.
"""

from __future__ import annotations

import graphlib
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...runtime.arrays import EPSILON, Floats, Ints, Mask, selection
from ...runtime.caching import cached_property
from ...runtime.sparse import (
    Matrix,
    activity_range,
    entry_rows,
    per_row,
    sp,
    whole_rows,
    with_values,
)
from .numbers import Numbers

NONE = -1
OFF_GRAIN = 1e-6  # of a boxed column's grain, by which rounding may put a value above a multiple


@dataclass(frozen=True)
class Dependents:
    """Side s says  rest[s] @ x <= limits[s] + steps[s] * (the amount of owner[s])."""

    numbers: Numbers  # in terms of amounts. Each depends only on those before it
    is_turned: Mask  # whether its amount counts the digits that are 0
    depth: Ints  # of each, in the graph of their dependence
    rest: Matrix  # all sides of all rows, without their owners' digits
    limits: Floats
    owner: Ints  # or NONE
    steps: Floats
    noise: Floats  # per side: what rounding may lose in its sum

    @cached_property
    def columns(self) -> Mask:
        return selection(self.rest.shape[1], self.numbers.digits.indices)

    @cached_property
    def upper_bounds(self) -> Floats:
        return self.numbers.upper_bounds

    def amounts_at(self, values: Floats) -> Floats:
        """Return the amount of each dependent variable, given the values of all columns."""
        sums: Floats = self.numbers.digits @ values
        return np.where(self.is_turned, self.upper_bounds - sums, sums)

    @cached_property
    def _layers(self) -> list[tuple[Ints, Ints, Matrix]]:
        """For each depth: its dependent variables, their sides, and the rest of those."""
        depths = np.append(self.depth, NONE)[self.owner]
        order = np.argsort(depths, kind="stable")
        firsts = np.arange(self.depth.max() + 1)
        sides = np.split(order, np.searchsorted(depths[order], firsts))[1:]
        own = np.split(np.arange(len(self.depth)), np.searchsorted(self.depth, firsts))[1:]
        return [(each, side, self.rest[side]) for each, side in zip(own, sides)]

    def members(self) -> Matrix | None:
        """If each is an OR of decisions, as in set union and coverage: those, in its column's line.

        Either each of its sides is x <= y, or it is turned and its one side is y <= sum(x).
        """
        owned = np.flatnonzero(self.owner != NONE)
        rest = self.rest[owned]
        limits = self.limits[owned]
        owner = self.owner[owned]
        (least, most), sizes = activity_range(rest), np.abs(rest.data)
        needs = (np.diff(rest.indptr) == 1) & (limits >= 0) & (most > limits)
        covers = (most == 0) & (limits < 0) & (per_row(np.minimum, rest, sizes) >= -limits)
        covers &= (np.bincount(owner)[owner] == 1) & (least < 0)
        is_or = np.where(self.is_turned[owner], covers, needs) & (
            most <= limits + self.steps[owned]
        )
        if self.upper_bounds.max() > 1 or self.depth.any() or not is_or.all():
            return None
        places = self.numbers.digits.indices[owner[entry_rows(rest)]]
        size = rest.shape[1]
        return sp.csr_array((sizes, (places, rest.indices)), shape=(size, size)).sign()

    def completed(self, x: Mask, moving: Mask | None = None) -> Mask:
        """Return x with the least amounts in the columns that are `moving`, or in all."""
        return self.values_at(x, moving) > 0.5

    def values_at(self, x: Mask | Floats, moving: Mask | None = None) -> Floats:
        """Return the same as numbers, which for boxed columns may lie between 0 and 1."""
        point = x.astype(float)
        digits, _, _, is_boxed, grains = self.numbers
        amounts = np.zeros(len(self.depth))
        for own, sides, rest in self._layers:
            owners = self.owner[sides]
            excess = rest @ point - self.limits[sides]
            excess += self.noise[sides] * (excess > 0) * (grains[owners] == 0)
            np.maximum.at(amounts, owners, excess / self.steps[sides])
            stepped = own[grains[own] > 0]
            multiples = amounts[stepped] / grains[stepped] - OFF_GRAIN * is_boxed[stepped]
            amounts[stepped] = np.ceil(multiples) * grains[stepped]
            if moving is not None:
                own = own[moving[digits.indices[digits.indptr[own]]]]
            boxed = own[is_boxed[own]]
            point[digits.indices[digits.indptr[boxed]]] = np.minimum(amounts[boxed], 1.0)
            own = own[~is_boxed[own]]
            places = digits.indptr[own]
            while len(own):  # from the heaviest digit down
                is_set = digits.data[places] <= amounts[own]
                point[digits.indices[places]] = is_set != self.is_turned[own]
                amounts[own] -= digits.data[places] * is_set
                has_more = places + 1 < digits.indptr[own + 1]
                own = own[has_more]
                places = places[has_more] + 1
        return point


def find_dependents(sides: Matrix, limits: Floats, numbers: Numbers) -> Dependents | None:
    """Return those of the numbers that follow the others, given the rows as sides a'x <= b."""
    effects = sp.csr_array(sides[:, numbers.lightest_digits].T)
    direction, rank = _claims(numbers, effects, np.diff(sides.indptr))
    effects.data *= direction[entry_rows(effects)]  # of one more unit
    locks = sp.csr_array(effects < 0)
    winners, depth = _in_order(np.flatnonzero(_sole_claimants(locks, rank)), locks, effects)
    if not len(winners):
        return None
    is_turned = direction[winners] < 0
    return _as_dependents(numbers.only(winners), is_turned, depth, effects[winners], sides, limits)


def _claims(numbers: Numbers, columns: Matrix, side_lengths: Ints) -> tuple[Floats, Ints]:
    """For each: 1 if it may follow downwards, -1 if upwards, or 0; and its rank in a dispute.

    In x <= y either may be seen to follow the other. The one that costs has the better claim.
    """
    is_boxed = numbers.is_boxed
    is_long = np.diff(numbers.digits.indptr) > 1
    holds_up = columns.data < 0
    longest = per_row(np.maximum, columns, side_lengths[columns.indices] * holds_up)
    is_or = (longest == 2) & (numbers.linear <= 0)
    falls = (numbers.linear < 0) | ((numbers.linear == 0) & (is_boxed | is_long | is_or))
    direction = 1.0 * falls - (~falls & (numbers.last_slopes > 0))
    locks = per_row(np.add, columns, 1 * (columns.data * direction[entry_rows(columns)] < 0))
    return direction, np.select([is_boxed, is_long, is_or], [0, 1, 2], 2 + locks)


def _as_dependents(
    numbers: Numbers, is_turned: Mask, depth: Ints, effects: Matrix, sides: Matrix, limits: Floats
) -> Dependents:
    """`effects` has what one more unit of each adds to the sides."""
    owner = np.full(len(limits), NONE)
    steps = np.ones(len(limits))
    locks = effects.data < 0
    owner[effects.indices[locks]] = entry_rows(effects)[locks]
    steps[effects.indices[locks]] = -effects.data[locks]
    of_column = np.full(sides.shape[1], NONE)
    of_column[numbers.digits.indices] = entry_rows(numbers.digits)
    of_entry = of_column[sides.indices]
    is_own = (of_entry != NONE) & (of_entry == owner[entry_rows(sides)])
    rest = with_values(sides, sides.data * ~is_own).copy()
    rest.eliminate_zeros()

    (least, most), additions = activity_range(sides), np.diff(sides.indptr) + 4
    noise = ~whole_rows(sides) * EPSILON * additions * (most - least + np.abs(limits))
    at_zero = per_row(np.add, sides, sides.data * is_own) * np.append(is_turned, False)[owner]
    numbers = numbers._replace(linear=np.where(is_turned, -numbers.last_slopes, numbers.linear))
    limits = limits - at_zero
    return Dependents(numbers, is_turned, depth, rest, limits, owner, steps, noise)


def _sole_claimants(locks: Matrix, rank: Ints) -> Mask:
    """Those that have locking sides, and in each of them the lowest rank alone."""
    side = locks.indices
    ranks = rank[entry_rows(locks)]
    lowest = np.full(locks.shape[1], np.iinfo(np.int64).max)
    np.minimum.at(lowest, side, ranks)
    wins = ranks == lowest[side]
    wins &= np.bincount(side[wins], minlength=len(lowest))[side] == 1
    return per_row(np.logical_and, locks, wins)


def _in_order(winners: Ints, locks: Matrix, effects: Matrix) -> tuple[Ints, Ints]:
    """By depth, and with it. Those that depend on a circle are left out."""
    needs = (
        locks[winners].astype(float) @ sp.csr_array(effects[winners] > 0).T.astype(float)
    ).tocoo()
    before = defaultdict(list)
    for later, earlier in zip(needs.row.tolist(), needs.col.tolist()):
        before[later].append(earlier)
    depth = np.zeros(len(winners), dtype=np.int64)
    sorter = graphlib.TopologicalSorter(before)
    depth[list(before)] = NONE
    with suppress(graphlib.CycleError):
        sorter.prepare()
    layer = 0
    while ready := sorter.get_ready():
        depth[list(ready)] = layer
        layer = layer + 1
        sorter.done(*ready)
    order = np.argsort(depth, kind="stable")[np.count_nonzero(depth == NONE) :]
    return winners[order], depth[order]
