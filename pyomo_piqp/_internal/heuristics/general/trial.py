"""Change columns on trial, and then either keep the changes or take them back.

A trial changes the values and the sides' excess, and logs both. It leaves the slopes alone, since
most trials fail. So a change by d of column j, after changes d_i of other columns, adds

    d * (slope of j + sum of d_i * (coefficient of the product of i and j))

to the objective and to each side.

A logical side with the excess e costs  w * max(e, 0).  A quantity with the dual value y also has
the term of an augmented Lagrangian (Hestenes, 1969), whose slope is

    rho * min(max(e + offset, 0), cap),  with  offset = y / rho.

So near its limit a quantity charges about y for each unit, and the walk may drift along it.
"""

from __future__ import annotations

import numpy as np

from ...runtime.arrays import Floats, FloatTable
from ...runtime.compiler import helper, summing_helper
from ...runtime.costs import Cost
from ...runtime.integers import signed
from ...structure.decisions import NONE
from ...structure.defined.dependents import OFF_GRAIN
from .layout import Layout, ProductLists
from .state import CAP, MAX_CHANGES, MAX_PENDING, OFFSET, WEIGHT, Now, State, Trial

CHANGE_COST = Cost(24.0, 8.0)  # each sparse side of the column, with taking it back
DENSE_COST = Cost(8.0, 0.5)  # each dense side, in one pass
LOOKUP_COST = 8.0  # of one product
AMOUNT_COST = Cost(14.0, 2.0)  # each side of the dependent
KEEP_COST = Cost(25.0, 1.2)  # each product of the column
SCANNED_PER_LOOKUP = 5  # products, that one goes through in the time of one lookup


@helper
def quantity_penalty(excess: float, offset: float, cap: float, weight: float, rho: float) -> float:
    """Return the penalty of a quantity, by the formula above."""
    shifted = excess + offset
    shifted = shifted if shifted > 0.0 else 0.0
    bent = shifted if shifted < cap else cap
    return rho * bent * (shifted - 0.5 * bent) + weight * (excess if excess > 0.0 else 0.0)


@summing_helper
def dense_penalty(
    excess: Floats,
    terms: FloatTable,
    slopes: Floats,
    slot: int,
    count: int,
    step: float,
    rho: float,
) -> tuple[float, float]:
    """Return the dense sides' penalty and dual cost, after a step of the column at this slot."""
    total = 0.0
    linear = 0.0
    first = np.uint64(slot)
    for side in range(np.uint64(count)):
        new = excess[side] + step * slopes[first + side]
        offset = terms[OFFSET, side]
        total += quantity_penalty(new, offset, terms[CAP, side], terms[WEIGHT, side], rho)
        linear += offset * new
    return total, rho * linear


@helper
def penalty_rise(layout: Layout, state: State, side: int, shift: float) -> float:
    """Return what a shift of a sparse side adds to its penalty."""
    old = state.excess[side]
    weight = state.terms[WEIGHT, side]
    if side >= layout.first_logical:
        return float(weight * (max(old + shift, 0.0) - max(old, 0.0)))
    offset = state.terms[OFFSET, side]
    cap = state.terms[CAP, side]
    after = quantity_penalty(old + shift, offset, cap, weight, state.now.rho)
    return after - quantity_penalty(old, offset, cap, weight, state.now.rho)


@helper
def settle(layout: Layout, state: State) -> bool:
    """Flip the queued columns, and have the dependents follow. Return False if the log is full."""
    trial = state.trial
    now = state.now
    has_dense_changed = True
    while True:
        if now.queued:
            now.queued -= 1
            column = signed(trial.queue[now.queued])
            step = 1.0 - 2.0 * state.values[column]
        elif now.dirty:
            now.dirty -= 1
            column = signed(trial.dirty[now.dirty])
            trial.is_dirty[column] = False
            step = _least_amount(layout, state, column) - state.values[column]
            if step == 0:
                continue
            if step > 0 and layout.upper_bound[column] == layout.grain[column]:
                now.opened = column
        elif has_dense_changed and len(layout.dense_owners):
            has_dense_changed = False
            for owner in layout.dense_owners:
                _mark(trial, now, signed(owner))
            continue
        else:
            return True
        entries = signed(layout.entry_start[column + 1] - layout.entry_start[column])
        most_shifts = entries * (1 + now.changes)  # with a product for each earlier change
        if now.changes == MAX_CHANGES or now.shifts + most_shifts > len(trial.old_excess):
            return False
        has_dense_changed |= _change(layout, state, column, step)


@helper
def _least_amount(layout: Layout, state: State, column: int) -> float:
    """Return the least amount that a dependent's sides allow, or else its upper bound."""
    owned = layout.owned
    upper_bound = layout.upper_bound[column]
    grain = layout.grain[column]
    missing = -upper_bound
    for e in range(owned.start[column], owned.start[column + 1]):
        missing = max(missing, state.excess[owned.target[e]] * owned.value[e])
    count = owned.start[column + 1] - owned.start[column]
    state.now.work += AMOUNT_COST.fixed + AMOUNT_COST.each * count
    amount = upper_bound + missing
    if grain > 0:
        amount = np.ceil(amount / grain - OFF_GRAIN) * grain
    return float(min(amount, upper_bound))


@helper
def _mark(trial: Trial, now: Now, dependent: int) -> None:
    if not trial.is_dirty[dependent]:
        trial.is_dirty[dependent] = True
        trial.dirty[now.dirty] = dependent
        now.dirty += 1


@helper
def _change(layout: Layout, state: State, column: int, step: float) -> bool:
    """Add a step to a column, and return whether that has shifted a dense side."""
    trial = state.trial
    now = state.now
    size = len(state.values)
    old = state.values[column]
    now.gain += step * (state.slopes[column] + layout.square[column] * (2 * old + step))
    first = np.uint64(layout.dense_slot + column * layout.dense_count)
    has_shifted = False
    for dense in range(np.uint64(layout.dense_count)):
        state.excess[dense] += step * state.slopes[first + dense]
        has_shifted |= state.slopes[first + dense] != 0
    for e in range(layout.entry_start[column], layout.entry_start[column + 1]):
        _shift(layout, state, signed(layout.entry_side[e]), step * state.slopes[size + e])
    entries = layout.entry_start[column + 1] - layout.entry_start[column]
    now.work += (
        CHANGE_COST.fixed + CHANGE_COST.each * entries + DENSE_COST.each * layout.dense_count
    )
    if now.changes:
        _add_products(layout, state, column, step)
    state.values[column] = old + step
    trial.moved[column] += step
    trial.column[now.changes] = column
    trial.step[now.changes] = step
    now.changes += 1
    return has_shifted


@helper
def _add_products(layout: Layout, state: State, column: int, step: float) -> None:
    """Add the products of a step with the earlier changes of the trial."""
    products = layout.products
    trial = state.trial
    now = state.now
    first = signed(products.start[column])
    last = signed(products.start[column + 1])
    scans = last - first <= SCANNED_PER_LOOKUP * now.changes
    now.work += last - first if scans else LOOKUP_COST * now.changes
    for k in range(1 if scans else now.changes):
        partner = signed(trial.column[k])
        e = first if scans else _first_product(products, column, partner)
        while e < last and (scans or products.partner[e] == partner):
            other_step = trial.moved[products.partner[e]] if scans else trial.step[k]
            if other_step != 0:
                added = step * other_step * products.value[e]
                slot = signed(products.slot[e])
                if slot < len(state.values):
                    now.gain += added
                elif slot >= layout.dense_slot:
                    first_slot = layout.dense_slot + products.partner[e] * layout.dense_count
                    state.excess[slot - first_slot] += added
                else:
                    _shift(
                        layout, state, signed(layout.entry_side[slot - len(state.values)]), added
                    )
            e += 1


@helper
def _first_product(products: ProductLists, column: int, partner: int) -> int:
    """Return the first entry among a column's products that may belong to a partner."""
    if len(products.table):
        return signed(products.table[column * (len(products.start) - 1) + partner])
    low = signed(products.start[column])
    high = signed(products.start[column + 1])
    while low < high:
        middle = (low + high) >> 1
        if products.partner[middle] < partner:
            low = middle + 1
        else:
            high = middle
    return low


@helper
def _shift(layout: Layout, state: State, side: int, shift: float) -> None:
    """Add to the excess of a sparse side, and take note of what must follow."""
    trial = state.trial
    now = state.now
    rise = penalty_rise(layout, state, side, shift)
    now.penalty += rise
    if side < layout.first_logical:
        now.curvature += rise - now.rho * state.terms[OFFSET, side] * shift
    trial.shifted_side[now.shifts] = side
    trial.old_excess[now.shifts] = state.excess[side]
    now.shifts += 1
    state.excess[side] += shift
    if layout.owner[side] != NONE:
        _mark(trial, now, layout.owner[side])
    if shift > 0 and state.excess[side] > 0:
        if side < layout.first_logical:
            now.exceeded = side
        else:
            await_repair(state.trial, now, side, max(state.excess[side] - shift, 0.0))


@helper
def await_repair(trial: Trial, now: Now, side: int, limit: float) -> None:
    """Have the move go on until a side's excess is down to a limit."""
    if now.pending < MAX_PENDING:
        trial.pending[now.pending] = side
        trial.pending_limit[now.pending] = limit
        now.pending += 1


@helper
def take_back(layout: Layout, state: State, changes: int, shifts: int) -> None:
    """Undo all but the first changes and shifts of the trial."""
    trial = state.trial
    now = state.now
    first = np.uint64(layout.dense_count if changes else 0)
    for side in range(np.uint64(layout.dense_count)):
        state.excess[side] = trial.dense_excess[first + side]
    while now.shifts > shifts:
        now.shifts -= 1
        state.excess[trial.shifted_side[now.shifts]] = trial.old_excess[now.shifts]
    while now.changes > changes:
        now.changes -= 1
        column = trial.column[now.changes]
        state.values[column] -= trial.step[now.changes]
        trial.moved[column] -= trial.step[now.changes]
    while now.dirty:
        now.dirty -= 1
        trial.is_dirty[trial.dirty[now.dirty]] = False
    now.queued = 0
    now.pending = 0


@helper
def keep(layout: Layout, state: State) -> None:
    """Make the trial's point the present one."""
    trial = state.trial
    products = layout.products
    now = state.now
    now.value += now.gain
    for k in range(now.changes):
        column = trial.column[k]
        for e in range(products.start[column], products.start[column + 1]):
            state.slopes[products.slot[e]] += trial.step[k] * products.value[e]
        count = products.start[column + 1] - products.start[column]
        now.work += KEEP_COST.fixed + KEEP_COST.each * count
        trial.moved[column] = 0.0
        if not state.is_unsaved[column]:
            state.is_unsaved[column] = True
            state.unsaved[now.unsaved] = column
            now.unsaved += 1

    # Going back through the log and forth again shows each side before and after each shift.
    for k in range(now.shifts - 1, -1, -1):
        side = trial.shifted_side[k]
        new = state.excess[side]
        old = trial.old_excess[k]
        now.violated += (new > layout.room[side]) - (old > layout.room[side])
        now.broken_rules += ((new > 0) - (old > 0)) * (side >= layout.first_logical)
        now.value -= layout.price[side] * (max(new, 0.0) - max(old, 0.0))
        state.excess[side] = old
        trial.old_excess[k] = new
    for k in range(now.shifts):
        state.excess[trial.shifted_side[k]] = trial.old_excess[k]
    now.changes = 0
    now.shifts = 0


@helper
def judge(layout: Layout, state: State) -> None:
    """Find out whether the present point is feasible, and save it if it is the best so far."""
    now = state.now
    violated = now.violated
    charge = 0.0
    for side in range(np.uint64(layout.dense_count)):
        state.trial.dense_excess[side] = state.excess[side]
        violated += state.excess[side] > layout.room[side]
        charge += layout.price[side] * max(state.excess[side], 0.0)
    now.work += DENSE_COST.fixed + 3 * DENSE_COST.each * layout.dense_count
    now.is_feasible = violated == 0
    if now.is_feasible and now.value - charge > now.best_value:
        now.best_value = now.value - charge
        for k in range(now.unsaved):
            column = state.unsaved[k]
            state.best[column] = state.values[column]
            state.is_unsaved[column] = False
        now.unsaved = 0
