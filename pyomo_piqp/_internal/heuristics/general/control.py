"""Steer one run of the general search: its temperature, its penalties and its core.

The run goes in *epochs* of some dozens of moves, and before each one:

- The temperature T is steered so that the *flux* falls geometrically with the work done. That is
  the number of uphill moves that one sweep over all decisions would accept, if each quantity only
  charged its dual value. So no scale of temperatures has to be guessed.
- The width sigma falls likewise, and rho = T / sigma^2. An excess then scatters by about sigma.
- Each dual value moves towards the present slope of its penalty, as in the method of multipliers.
  So a row that holds an earlier objective gets the weight that it has in the best weighted sum.
- The weight of a violated side rises, and all weights fall while the point is feasible, as in the
  breakout method (Morris, 1993).
- In an ambitious regime, all dual values and weights also fall while the value does not beat the
  best one. That has the effect of one more row, which cuts off the worse points.
- Decisions that have not changed for a while leave the *core*, in which most moves begin.
"""

from __future__ import annotations

import math

import numpy as np

from ...runtime.arrays import Floats, Indices
from ...runtime.compiler import helper, kernel
from ...runtime.costs import Cost
from ...runtime.integers import signed
from .chains import random_decision, try_move
from .layout import Layout
from .regimes import Regime
from .state import CAP, OFFSET, WEIGHT, Now, State
from .trial import dense_penalty, judge, keep

EPOCH_COST = Cost(200.0, 4.0)  # each quantity, and each move of the epoch
NEGLIGIBLE = 1e-6  # of T, for a loss, and of T / sigma, for a dual value


class ControlTuning:
    min_moves = 20  # in an epoch
    quantities_per_move = 8  # an epoch has one more move for so many
    core_memory = 0.08  # of the run, for which a decision that has changed stays in the core
    half_core = 10  # decisions. A core of this size gets half of its share of the moves

    max_loss = 8.0  # in temperatures. A greater one adds next to nothing to the flux
    min_uphill = 12  # moves, from which the flux is estimated,
    max_unsteered = 0.005  # unless so much of the run has gone by
    steering = 60.0  # the most that the logarithm of T can change over the whole run
    settling, haste = 0.05, 10.0  # in this first share of the run, it changes so much faster
    max_steering = 0.5  # in one step
    min_temperature = 1e-9  # in typical gains

    pace = 250.0  # the most that the logarithm of a weight can change over the whole run
    min_step, max_step = 0.003, 0.2  # in one epoch
    max_dual_step = 0.3
    bend = 4.0  # in widths. Beyond this excess, the slope of a penalty rises no further
    fall, lenient_fall = 2.0, 0.2  # of a quantity's weight, relative to its rise
    min_weight = 0.03  # of a quantity, in units of T / sigma
    weight_per_dual = 3.0  # which a quantity's weight may have beyond the regime's most
    rule_rise, rule_fall = 4.0, 0.05  # of a logical side's weight, likewise relative
    max_rule_weight = 1e9  # in typical gains


@kernel
def anneal(layout: Layout, state: State, until: float) -> None:
    """Try moves until so much work is done, or if so asked until the point is feasible."""
    now = state.now
    moves = ControlTuning.min_moves + layout.first_logical // ControlTuning.quantities_per_move
    while now.work < until:
        _begin_epoch(layout, state, moves)
        has_moved = True
        for move in range(moves + 1):
            if has_moved:
                judge(layout, state)
                if now.stops_when_feasible and now.is_feasible:
                    return
            if move == moves or now.work > until:
                break
            first = random_decision(layout, state)
            has_moved = try_move(layout, state, first)
            _measure_flux(layout, state, first)
            if has_moved:
                _add_to_core(layout, state)
                keep(layout, state)


@helper
def _measure_flux(layout: Layout, state: State, first: int) -> None:
    """Add a trial's chance of going uphill, divided by the chance that its decision is drawn."""
    now = state.now
    now.trials += 1
    loss = now.first_loss / now.temperature
    if NEGLIGIBLE < loss < ControlTuning.max_loss:
        odds = (1 - now.core_share) / len(layout.decisions)
        if state.changed_at[first] >= 0:
            odds += now.core_share / now.core_size
        now.uphill += math.exp(-loss) / odds
        now.uphill_count += 1


@helper
def _add_to_core(layout: Layout, state: State) -> None:
    now = state.now
    for k in range(now.changes):
        column = signed(state.trial.column[k])
        if layout.is_movable[column]:
            if state.changed_at[column] < 0:
                state.core[now.core_size] = column
                now.core_size += 1
            state.changed_at[column] = now.progress


@helper
def _begin_epoch(layout: Layout, state: State, moves: int) -> None:
    now = state.now
    progress = min(now.work / now.length, 1.0)
    step = ControlTuning.pace * (progress - now.progress)
    step = min(max(step, ControlTuning.min_step), ControlTuning.max_step)
    now.progress = progress
    now.work += EPOCH_COST.fixed + EPOCH_COST.each * (layout.first_logical + moves)
    _prune_core(state.core, state.changed_at, now, moves // 2)
    now.core_share = (
        state.regime.core_share * now.core_size / (now.core_size + ControlTuning.half_core)
    )
    relief = _steer_temperature(state.regime, now)
    if now.value <= now.to_beat:
        relief /= 1 + step * state.regime.ambition
    _weigh_quantities(layout, state, step, relief)
    _weigh_rules(layout, state, step, moves)


@helper
def _prune_core(core: Indices, changed_at: Floats, now: Now, looks: int) -> None:
    """Look at the next few decisions of the core, and drop those that have come to rest."""
    for _ in range(min(looks, now.core_size)):
        now.next_in_core = now.next_in_core + 1 if now.next_in_core + 1 < now.core_size else 0
        column = core[now.next_in_core]
        if changed_at[column] < now.progress - ControlTuning.core_memory:
            changed_at[column] = -1.0
            now.core_size -= 1
            core[now.next_in_core] = core[now.core_size]


@helper
def _between(first: float, last: float, progress: float) -> float:
    return first * math.exp(progress * math.log(last / first))


@helper
def _steer_temperature(regime: Regime, now: Now) -> float:
    """Steer T towards the wanted flux. Return the factor for the penalties, if T cannot rise.

    Where the rows are hard to satisfy, the search so goes on as an annealing of their violation.
    """
    advance = now.progress - now.steered_at
    is_due = now.uphill_count >= ControlTuning.min_uphill or advance > ControlTuning.max_unsteered
    if not (is_due and now.trials):
        return 1.0
    flux = now.rarer_count * _between(regime.first_flux, regime.last_flux, now.progress)
    miss = (flux * now.trials - now.uphill) / (flux * now.trials + now.uphill)
    settled = min(now.progress / ControlTuning.settling, 1.0)
    haste = ControlTuning.haste / (1 + (ControlTuning.haste - 1) * settled)
    step = min(ControlTuning.steering * haste * advance, ControlTuning.max_steering)
    wanted = max(
        now.temperature * math.exp(step * miss), ControlTuning.min_temperature * now.typical_gain
    )
    now.temperature = min(wanted, regime.max_temperature * now.typical_gain)
    now.steered_at = now.progress
    now.trials = 0
    now.uphill = 0.0
    now.uphill_count = 0
    return now.temperature / wanted


@helper
def _weigh_quantities(layout: Layout, state: State, step: float, relief: float) -> None:
    """Move each quantity's dual value and weight on. A soft row never charges above its price."""
    now = state.now
    regime = state.regime
    terms = state.terms
    sigma = now.column_length * _between(regime.first_width, regime.last_width, now.progress)
    unit = now.temperature / sigma
    rho = unit / sigma
    now.rho = rho
    is_strict = now.progress >= regime.lenient
    dual_step = step * regime.dual_pace * math.exp(1 - 2 * now.progress)
    dual_step = min(dual_step, ControlTuning.max_dual_step)
    tolerated = 0.0 if is_strict else ControlTuning.bend * sigma
    fall = ControlTuning.fall * now.is_feasible if is_strict else ControlTuning.lenient_fall
    common = relief / (1 + step * fall)
    for side in range(layout.first_logical):
        excess = state.excess[side]
        dual = state.dual[side]
        slope = min(max(dual + rho * excess, 0.0), dual + ControlTuning.bend * unit)
        slope += terms[WEIGHT, side] * (excess > 0)
        is_priced = layout.room[side] > 0 and excess <= layout.room[side]
        price = layout.price[side] if is_priced else np.inf
        dual = min((dual + dual_step * (slope - dual)) * relief, price)
        dual = dual if dual > NEGLIGIBLE * unit else 0.0

        weight = state.weight[side] * common * (1 + step * (excess > tolerated))
        most = regime.max_weight * unit + ControlTuning.weight_per_dual * dual
        weight = min(max(weight, ControlTuning.min_weight * unit), most)

        steepest = min(dual + ControlTuning.bend * unit, price)
        state.dual[side] = dual
        state.weight[side] = weight
        terms[OFFSET, side] = dual / rho
        terms[CAP, side] = steepest / rho
        terms[WEIGHT, side] = min(weight, price - steepest)
    now.dense_penalty, now.dense_dual_cost = dense_penalty(
        state.excess, terms, state.slopes, 0, layout.dense_count, 0.0, rho
    )


@helper
def _weigh_rules(layout: Layout, state: State, step: float, moves: int) -> None:
    """Move the weights of the next few logical sides on. There may be far more than moves."""
    now = state.now
    count = len(state.excess) - layout.first_logical
    visits = min(moves, count)
    step = min(step * count / max(visits, 1), ControlTuning.max_step)
    for _ in range(visits):
        now.next_rule = now.next_rule + 1 if now.next_rule + 1 < count else 0
        side = layout.first_logical + now.next_rule
        weight = state.terms[WEIGHT, side]
        if state.excess[side] > 0:
            weight *= 1 + ControlTuning.rule_rise * step
        elif not now.broken_rules:
            weight /= 1 + ControlTuning.rule_fall * step
        most = ControlTuning.max_rule_weight * now.typical_gain
        state.terms[WEIGHT, side] = min(max(weight, now.temperature), most)
