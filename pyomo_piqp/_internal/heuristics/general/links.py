"""One link of an ejection chain: change a decision, and repair each rule that this breaks.

So a link picks another member of a group, evicts a rival, or closes a setup with all its items.
"""

from __future__ import annotations

import numpy as np

from ...runtime.arrays import Indices
from ...runtime.compiler import helper
from ...runtime.costs import Cost
from ...runtime.integers import signed
from ...structure.decisions import NONE
from .layout import Layout
from .state import State, chance, draw, draw_exponential
from .trial import DENSE_COST, await_repair, dense_penalty, penalty_rise, settle

LINK_COST = 45.0
LOOK_COST = 4.0  # at one member of a side
ESTIMATE_COST = Cost(12.0, 5.0)  # each sparse side of the column
NEVER = 1e200  # a loss that puts a repair behind all others
BARELY = 1e-9  # of a setup, which still counts as closed


class LinkTuning:
    max_repairs = 24  # in one link, apart from those that close a setup
    max_compared = 5  # columns that could repair one side
    unclean = 0.1  # what one of them counts for, if it would break another rule
    max_looks = 48  # at the members of a quantity
    outside_core = 0.25  # how often a repair of a long side considers a column outside the core


@helper
def line_length(start: Indices, line: int) -> int:
    """Return the number of entries in one line of a compressed matrix."""
    return signed(start[line + 1] - start[line])


@helper
def add_link(layout: Layout, state: State, column: int, quantity: int) -> bool:
    """Change a column, or one that relieves a quantity, and repair the logical sides.

    Return whether that has changed anything, and has fitted into the log.
    """
    now = state.now
    trial = state.trial
    before = now.changes
    direction = 0.0
    repairs = 0
    now.work += LINK_COST
    if quantity != NONE:
        await_repair(state.trial, now, quantity, np.inf)
    while True:
        if column != NONE:
            fits = _queue_step(layout, state, column, direction) and settle(layout, state)
            if not fits:
                return False
        column = NONE
        while now.pending and column == NONE and repairs < LinkTuning.max_repairs:
            side = signed(trial.pending[now.pending - 1])
            limit = trial.pending_limit[now.pending - 1]
            if limit == np.inf or state.excess[side] > limit:
                column = _repair(layout, state, side)
            if column == NONE or limit == np.inf:
                now.pending -= 1
            elif limit < 0 and not line_length(layout.owned.start, column):
                repairs -= 1  # since the items of a setup that is being closed do not count
        if column == NONE:
            now.pending = 0
            return now.changes > before
        direction = 1.0 - 2.0 * state.values[column]
        repairs += 1


@helper
def _queue_step(layout: Layout, state: State, column: int, direction: float) -> bool:
    """Queue the flips that change a decision, or the repairs that close a setup.

    An integer goes one step in a direction, or in a random one. As the first link it may also go 2,
    4 or more. Return False for a setup with more items than the move may drop.
    """
    now = state.now
    owned = layout.owned
    digits = layout.digits
    if line_length(owned.start, column):  # it is a dependent
        if state.values[column] > 0 and state.trial.moved[column] == 0:
            for e in range(owned.start[column], owned.start[column + 1]):
                limit = (BARELY - layout.upper_bound[column]) / owned.value[e]
                if state.excess[owned.target[e]] - limit > now.reach:
                    return False
                await_repair(state.trial, now, signed(owned.target[e]), limit)
        return True
    first = signed(digits.start[column])
    last = signed(digits.start[column + 1])
    if first == last:
        state.trial.queue[0] = column
        now.queued = 1
        return True
    value = 0.0
    most = 0.0
    for e in range(first, last):
        value += digits.value[e] * state.values[digits.target[e]]
        most += digits.value[e]
    length = digits.value[last - 1]
    while not now.changes and 8 * length <= most and draw(now, 2):
        length *= 2
    if direction == 0:
        direction = 2.0 * draw(now, 2) - 1
    if value == (most if direction > 0 else 0.0):
        direction = -direction
    left = max(value + direction * length, 0.0)
    for e in range(first, last):
        is_set = digits.value[e] <= left
        left -= digits.value[e] * is_set
        if is_set != (state.values[digits.target[e]] > 0):
            state.trial.queue[now.queued] = digits.target[e]
            now.queued += 1
    return True


@helper
def helps(layout: Layout, state: State, entry: int, sign: float) -> bool:
    """Return whether a side's member may flip, and that would lower `sign` times the excess."""
    column = layout.member[entry]
    value = state.values[column]
    if sign * state.slopes[layout.member_slot[entry]] * (2 * value - 1) <= 0:
        return False
    if state.trial.moved[column] != 0 or layout.upper_bound[column] != layout.grain[column]:
        return False
    return value > 0 or not line_length(layout.owned.start, column)


@helper
def _repair(layout: Layout, state: State, side: int) -> int:
    """Return the best of a few columns whose flip lowers the excess of a side, or NONE."""
    now = state.now
    first = signed(layout.member_start[side])
    count = line_length(layout.member_start, side)
    is_logical = side >= layout.first_logical
    place = draw(now, count)
    best = NONE
    best_score = -np.inf
    is_clean = not is_logical  # whether the best one needs no further repair
    compared = 0.0
    looks = 0
    while looks < (count if is_logical else min(count, LinkTuning.max_looks)):
        looks += 1
        place = place + 1 if place + 1 < count else 0
        if not helps(layout, state, first + place, 1.0):
            continue
        column = signed(layout.member[first + place])
        is_long = count > LinkTuning.max_compared
        if is_logical and is_long and state.values[column] > 0:  # few of them are chosen
            best = column
            break
        if best == NONE:
            best = column
        is_spared = is_long and state.changed_at[column] < 0
        if is_spared and is_clean and not chance(now, LinkTuning.outside_core):
            continue
        if not is_logical:
            best = column
            break
        score, breaks_rule = _estimate(layout, state, column)
        score += now.temperature * draw_exponential(now, state.exponentials)
        if score > best_score:
            best = column
            best_score = score
            is_clean = not breaks_rule
        compared += 1.0 if not breaks_rule else LinkTuning.unclean
        if compared >= LinkTuning.max_compared:
            break
    now.work += LOOK_COST * looks
    return best


@helper
def _estimate(layout: Layout, state: State, column: int) -> tuple[float, bool]:
    """Return about what a flip would gain, and whether it would open a setup or break a rule."""
    step = 1.0 - 2.0 * state.values[column]
    size = len(state.values)
    breaks_rule = False
    score = step * state.slopes[column] - dense_penalty_after(layout, state, column, step)[0]
    for e in range(layout.entry_start[column], layout.entry_start[column + 1]):
        side = signed(layout.entry_side[e])
        shift = step * state.slopes[size + e]
        score -= penalty_rise(layout, state, side, shift)
        owner = layout.owner[side]
        if side >= layout.first_logical and shift > 0:
            opens = owner != NONE and state.values[owner] == 0
            score -= NEVER * opens
            breaks_rule |= opens or state.excess[side] + shift > 0
    entries = layout.entry_start[column + 1] - layout.entry_start[column]
    state.now.work += ESTIMATE_COST.fixed + ESTIMATE_COST.each * entries
    return float(score), breaks_rule


@helper
def dense_penalty_after(
    layout: Layout, state: State, column: int, step: float
) -> tuple[float, float]:
    """Return the dense sides' penalty and dual cost, if a column took a step."""
    count = layout.dense_count
    if not count:
        return 0.0, 0.0
    state.now.work += DENSE_COST.fixed + DENSE_COST.each * count
    slot = layout.dense_slot + column * count
    return dense_penalty(state.excess, state.terms, state.slopes, slot, count, step, state.now.rho)
