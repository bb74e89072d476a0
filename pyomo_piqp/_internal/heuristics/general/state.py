"""A point of the general search, with all that the search keeps up to date for it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Floats, FloatTable, Indices, Mask, selection
from ...runtime.compiler import helper
from ...runtime.integers import next_random, random_below
from ...runtime.scalars import Scalars
from ..local.walk import EXPONENTIALS, exponential
from .layout import Arrangement, Layout
from .regimes import Regime

OFFSET, CAP, WEIGHT = range(3)  # the lines of `State.terms`, which `trial.py` explains
MAX_CHANGES = 512  # of columns in one move. A longer one is all but never accepted
MAX_SHIFTS = 100_000  # of sparse sides in one move, beyond those of a few long columns
MAX_PENDING = 256  # sides that wait for their repair. Any further ones are only penalised


class Now(Scalars):
    """The single numbers of a search."""

    # The point
    value: float  # of the objective, without the prices of the dense soft rows
    violated: int  # sparse sides
    broken_rules: int  # logical sides among those
    is_feasible: int
    dense_penalty: float
    dense_dual_cost: float  # the dense sides' excess, valued at their duals
    best_value: float
    unsaved: int  # columns that have changed since the best point

    # The trial
    gain: float  # of the objective
    penalty: float  # the rise of the sparse sides' penalties
    curvature: float  # the part of that rise which dual values do not explain
    first_loss: float  # of the first link, as the flux counts it
    changes: int  # the lengths of the logs and the stacks in `Trial`
    shifts: int
    queued: int
    pending: int
    dirty: int
    opened: int  # the setup that it has opened last, or NONE
    exceeded: int  # the sparse quantity that it has exceeded last, or NONE
    reach: float  # the most items of one setup that it may try or drop

    # The control
    temperature: float
    rho: float
    core_size: int
    core_share: float  # of the moves, that begin in the core
    next_in_core: int  # where the pruning of the core goes on
    next_rule: int  # where the weighting of the logical sides goes on
    trials: int  # since the temperature was last steered,
    uphill: float  # the sum of their estimates of the flux,
    uphill_count: int  # and how many of those were not 0
    steered_at: float  # the progress at that time
    progress: float  # the share of the run that is done
    work: float
    random: int  # the state of `next_random`

    # The run
    length: float  # its work
    to_beat: float  # the value of the best point of all
    typical_gain: float
    column_length: float  # the Euclidean norm of a typical column, in the quantities
    rarer_count: float  # of the decisions that have the rarer of the two values
    stops_when_feasible: int


class Trial(NamedTuple):
    """The changes of the move that is being tried, and what is needed to take them back."""

    column: Indices  # of each change
    step: Floats
    moved: Floats  # per column, the sum of its steps
    shifted_side: Indices  # of each shift of a sparse side,
    old_excess: Floats  # and its excess before
    dense_excess: Floats  # before the move, and then after its last link that was kept
    queue: Indices  # a stack of columns that are about to flip
    pending: Indices  # a stack of sides that wait for their repair,
    pending_limit: Floats  # and the excess that each may keep
    dirty: Indices  # a stack of dependents whose sides have shifted
    is_dirty: Mask


class State(NamedTuple):
    """All that one run of the search changes."""

    values: Floats
    slopes: Floats
    excess: Floats  # of each side, which is negative while it has room
    terms: FloatTable  # of each side's penalty, as they now stand
    dual: Floats  # of each quantity
    weight: Floats  # of each quantity, before the price of a soft row caps it
    core: Indices  # the decisions that have changed lately
    changed_at: Floats  # per column, the progress when it last changed, or -1 outside the core
    best: Floats  # the values at the best feasible point,
    unsaved: Indices  # the columns that have changed since,
    is_unsaved: Mask  # and the same as a mask
    trial: Trial
    regime: Regime
    now: Now
    exponentials: Floats = EXPONENTIALS


def state_at(arrangement: Arrangement, values: Floats, regime: Regime, now: Now) -> State:
    """Return the state of a search that stands at these values, and has no penalties yet."""
    layout = arrangement.layout
    size = len(values)
    excess = arrangement.excess_at(values)
    longest = int(np.diff(layout.entry_start).max(initial=0))
    max_shifts = min(2 * MAX_CHANGES * (longest + 1), MAX_SHIFTS + 4 * longest)

    def indices(count: int) -> Indices:
        return np.zeros(count, dtype=np.uint32)

    trial = Trial(
        column=indices(MAX_CHANGES),
        step=np.zeros(MAX_CHANGES),
        moved=np.zeros(size),
        shifted_side=indices(max_shifts),
        old_excess=np.zeros(max_shifts),
        dense_excess=np.tile(excess[: layout.dense_count], 2),
        queue=indices(int(np.diff(layout.digits.start).max(initial=0)) + 1),
        pending=indices(MAX_PENDING),
        pending_limit=np.zeros(MAX_PENDING),
        dirty=indices(size),
        is_dirty=selection(size),
    )
    state = State(
        values=values.copy(),
        slopes=arrangement.slopes_at(values),
        excess=excess,
        terms=np.zeros((3, len(excess))),
        dual=np.zeros(layout.first_logical),
        weight=np.zeros(layout.first_logical),
        core=indices(size),
        changed_at=np.full(size, -1.0),
        best=values.copy(),
        unsaved=indices(size),
        is_unsaved=selection(size),
        trial=trial,
        regime=regime,
        now=now,
    )
    count_violations(layout, state)
    return state


def count_violations(layout: Layout, state: State) -> None:
    """Count the violated sparse sides afresh."""
    is_violated = state.excess > layout.room
    state.now.violated = int(is_violated[layout.dense_count :].sum())
    state.now.broken_rules = int(is_violated[layout.first_logical :].sum())


@helper
def draw(now: Now, count: int) -> int:
    """Return a random number from 0 to count - 1."""
    now.random = next_random(now.random)
    return random_below(now.random, count)


@helper
def chance(now: Now, probability: float) -> bool:
    """Return True with this probability."""
    return draw(now, 2**31) < probability * 2.0**31


@helper
def draw_exponential(now: Now, quantiles: Floats) -> float:
    """Return an exponentially distributed number with the mean 1, given `EXPONENTIALS`."""
    now.random = next_random(now.random)
    return exponential(quantiles, now.random)
