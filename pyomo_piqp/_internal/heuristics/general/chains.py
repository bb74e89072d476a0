"""The moves of the general search: ejection chains (Glover, 1996) under Metropolis's rule.

A *link* changes one decision, and then repairs each logical side that this has violated. So it
picks another member of a group, evicts a rival, or closes a setup with all its items. If the first
link loses more than the temperature allows, further links are tried, and each is kept if it helps:

- the other items of a setup that the move has opened,
- a column that relieves a sparse quantity which the move has exceeded,
- a partner from the core, which makes a swap under long rows.
"""

from __future__ import annotations

import math

import numpy as np

from ...runtime.arrays import Indices
from ...runtime.compiler import helper
from ...runtime.costs import Cost
from ...runtime.integers import signed
from ...structure.decisions import NONE
from .layout import Layout
from .state import State, chance, draw, draw_exponential
from .trial import DENSE_COST, await_repair, dense_penalty, penalty_rise, settle, take_back

LINK_COST = 45.0
LOOK_COST = 4.0  # at one member of a side
ESTIMATE_COST = Cost(12.0, 5.0)  # each sparse side of the column
NEVER = 1e200  # a loss that puts a repair behind all others
BARELY = 1e-9  # of a setup, which still counts as closed


class ChainTuning:
    max_repairs = 24  # in one link, apart from those that close a setup
    max_compared = 5  # columns that could repair one side
    unclean = 0.1  # what one of them counts for, if it would break another rule
    max_looks = 48  # at the members of a quantity
    outside_core = 0.25  # how often a repair of a long side considers a column outside the core
    min_reach = 4.0  # items of a setup. A move takes on more only now and then, since that is slow
    tries_per_drop = 6  # trying an item is that much quicker than finding it a new place
    lasting = 0.05  # of a first link's curvature, which no further link is expected to win back
    opposite_partners = 0.85  # how often a partner goes the other way than the first decision
    partner_draws = 4  # to find such a one


@helper
def try_move(layout: Layout, state: State, first: int) -> bool:
    """Build a chain from a decision. Return whether it is accepted, and else take it back."""
    now = state.now
    regime = state.regime
    threshold = -now.temperature * draw_exponential(now, state.exponentials)
    _begin(layout, state)
    first_value = state.values[first]
    links = 1 + draw(now, regime.max_links)
    fillings = 0  # items of an opened setup that are still to be tried
    setup_side = NONE
    place = 0

    kept_score = -np.inf
    kept_gain = 0.0
    kept_penalty = 0.0
    kept_changes = 0
    kept_shifts = 0
    kept_exceeded = NONE
    column = first
    quantity = NONE
    while True:
        score = -np.inf
        if _link(layout, state, column, quantity):
            penalty, dual_cost = _dense_penalty_after(layout, state, 0, 0.0)
            score = now.gain - now.penalty - (penalty - now.dense_penalty)
            reduced_gain = now.gain - now.penalty + now.curvature - dual_cost + now.dense_dual_cost
            if not kept_changes:
                now.first_loss = regime.barrier_share * (reduced_gain - score) - reduced_gain
            if score > threshold:
                now.dense_penalty = penalty
                now.dense_dual_cost = dual_cost
                return True
            if not kept_changes and now.opened != NONE:
                setup_side = signed(layout.owned.target[layout.owned.start[now.opened]])
                count = _line_length(layout.member_start, setup_side)
                fillings = count if 1 < count <= ChainTuning.tries_per_drop * now.reach else 0
                place = draw(now, count)
            is_integer = _line_length(layout.digits.start, first) > 0
            if not (kept_changes or fillings or is_integer):
                hope = reduced_gain + regime.hope * now.temperature
                if hope - ChainTuning.lasting * (reduced_gain - score) <= threshold:
                    links = 0

        is_over = not (links or fillings) or max(score, kept_score) == -np.inf
        if score > kept_score and not is_over:
            kept_score = score
            kept_gain = now.gain
            kept_penalty = now.penalty
            kept_changes = now.changes
            kept_shifts = now.shifts
            kept_exceeded = now.exceeded
            dense_count = np.uint64(layout.dense_count)
            for side in range(dense_count):
                state.trial.dense_excess[dense_count + side] = state.excess[side]
        else:
            take_back(layout, state, 0 if is_over else kept_changes, 0 if is_over else kept_shifts)
            if is_over:
                return False
            now.gain = kept_gain
            now.penalty = kept_penalty
            now.exceeded = kept_exceeded

        column = NONE
        quantity = NONE
        while fillings and column == NONE:
            fillings -= 1
            place = (place + 1) % _line_length(layout.member_start, setup_side)
            entry = signed(layout.member_start[setup_side]) + place
            if _helps(layout, state, entry, -1.0):
                column = signed(layout.member[entry])
        if column == NONE and links:
            links -= 1
            is_exceeded = now.exceeded != NONE and state.excess[now.exceeded] > 0
            if is_exceeded and (not layout.dense_count or chance(now, 0.5)):
                quantity = now.exceeded
            else:
                column = _partner(layout, state, first_value)


@helper
def _begin(layout: Layout, state: State) -> None:
    now = state.now
    now.gain = 0.0
    now.penalty = 0.0
    now.curvature = 0.0
    now.first_loss = np.inf
    now.opened = NONE
    now.exceeded = NONE
    if len(layout.owned.target):
        now.reach = ChainTuning.min_reach * math.exp(
            state.regime.reach * draw_exponential(now, state.exponentials)
        )


@helper
def _line_length(start: Indices, line: int) -> int:
    return signed(start[line + 1] - start[line])


@helper
def random_decision(layout: Layout, state: State) -> int:
    """Return a decision from the core, or now and then any."""
    now = state.now
    if chance(now, now.core_share):
        return signed(state.core[draw(now, now.core_size)])
    return signed(layout.decisions[draw(now, len(layout.decisions))])


@helper
def _partner(layout: Layout, state: State, first_value: float) -> int:
    """Return a decision that has not moved, and most often one with the first one's new value."""
    wants_opposite = chance(state.now, ChainTuning.opposite_partners)
    for _ in range(ChainTuning.partner_draws):
        column = random_decision(layout, state)
        is_opposite = state.values[column] != first_value
        if state.trial.moved[column] == 0 and (is_opposite or not wants_opposite):
            return column
    return NONE


@helper
def _link(layout: Layout, state: State, column: int, quantity: int) -> bool:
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
        if column != NONE and not (
            _queue_step(layout, state, column, direction) and settle(layout, state)
        ):
            return False
        column = NONE
        while now.pending and column == NONE and repairs < ChainTuning.max_repairs:
            side = signed(trial.pending[now.pending - 1])
            limit = trial.pending_limit[now.pending - 1]
            if limit == np.inf or state.excess[side] > limit:
                column = _repair(layout, state, side)
            if column == NONE or limit == np.inf:
                now.pending -= 1
            elif limit < 0 and not _line_length(
                layout.owned.start, column
            ):  # it is an item of a setup
                repairs -= 1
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
    if _line_length(owned.start, column):  # it is a dependent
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
def _helps(layout: Layout, state: State, entry: int, sign: float) -> bool:
    """Return whether a side's member may flip, and that would lower `sign` times the excess."""
    column = layout.member[entry]
    value = state.values[column]
    if sign * state.slopes[layout.member_slot[entry]] * (2 * value - 1) <= 0:
        return False
    if state.trial.moved[column] != 0 or layout.upper_bound[column] != layout.grain[column]:
        return False
    return value > 0 or not _line_length(layout.owned.start, column)


@helper
def _repair(layout: Layout, state: State, side: int) -> int:
    """Return the best of a few columns whose flip lowers the excess of a side, or NONE."""
    now = state.now
    first = signed(layout.member_start[side])
    count = _line_length(layout.member_start, side)
    is_logical = side >= layout.first_logical
    place = draw(now, count)
    best = NONE
    best_score = -np.inf
    is_clean = not is_logical  # whether the best one needs no further repair
    compared = 0.0
    looks = 0
    while looks < (count if is_logical else min(count, ChainTuning.max_looks)):
        looks += 1
        place = place + 1 if place + 1 < count else 0
        if not _helps(layout, state, first + place, 1.0):
            continue
        column = signed(layout.member[first + place])
        if (
            is_logical and state.values[column] > 0 and count > ChainTuning.max_compared
        ):  # few are chosen
            best = column
            break
        if best == NONE:
            best = column
        is_spared = count > ChainTuning.max_compared and state.changed_at[column] < 0
        if is_spared and is_clean and not chance(now, ChainTuning.outside_core):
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
        compared += 1.0 if not breaks_rule else ChainTuning.unclean
        if compared >= ChainTuning.max_compared:
            break
    now.work += LOOK_COST * looks
    return best


@helper
def _estimate(layout: Layout, state: State, column: int) -> tuple[float, bool]:
    """Return about what a flip would gain, and whether it would open a setup or break a rule."""
    step = 1.0 - 2.0 * state.values[column]
    size = len(state.values)
    breaks_rule = False
    score = step * state.slopes[column] - _dense_penalty_after(layout, state, column, step)[0]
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
def _dense_penalty_after(
    layout: Layout, state: State, column: int, step: float
) -> tuple[float, float]:
    count = layout.dense_count
    if not count:
        return 0.0, 0.0
    state.now.work += DENSE_COST.fixed + DENSE_COST.each * count
    slot = layout.dense_slot + column * count
    return dense_penalty(state.excess, state.terms, state.slopes, slot, count, step, state.now.rho)
