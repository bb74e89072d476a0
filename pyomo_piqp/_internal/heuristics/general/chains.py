"""The moves of the general search: ejection chains (Glover, 1996) under Metropolis's rule.

A chain begins with one link, which changes a decision and repairs the rules. If that loses more
than the temperature allows, further links are tried, and each is kept if it helps:

- the other items of a setup that the move has opened,
- a column that relieves a sparse quantity which the move has exceeded,
- a partner from the core, which makes a swap under long rows.
"""

from __future__ import annotations

import math

import numpy as np

from ...runtime.compiler import helper
from ...runtime.integers import signed
from ...structure.decisions import NONE
from .layout import Layout
from .links import add_link, dense_penalty_after, helps, line_length
from .state import State, chance, draw, draw_exponential
from .trial import take_back


class ChainTuning:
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
        if add_link(layout, state, column, quantity):
            penalty, dual_cost = dense_penalty_after(layout, state, 0, 0.0)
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
                count = line_length(layout.member_start, setup_side)
                fillings = count if 1 < count <= ChainTuning.tries_per_drop * now.reach else 0
                place = draw(now, count)
            is_integer = line_length(layout.digits.start, first) > 0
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
            place = (place + 1) % line_length(layout.member_start, setup_side)
            entry = signed(layout.member_start[setup_side]) + place
            if helps(layout, state, entry, -1.0):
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
