"""Set one run of the general search up, and see it through."""

from __future__ import annotations

import math

import numpy as np

from ...runtime import costs
from ...runtime.arrays import Floats, Mask, selection
from ...structure.decisions import TOKEN_COST, decision_model
from ...structure.defined.dependents import OFF_GRAIN
from ...structure.program import Program
from ..heuristic import Heuristic, Setting
from ..local.annealing import hurried
from ..local.walk import SLICE
from .control import anneal
from .layout import Arrangement, Layout
from .race import Ending, RunPlan
from .regimes import cooled
from .state import WEIGHT, Now, State, count_violations, state_at

SLOW_START = 1.6  # times the least work of a usual heuristic, since it has more to lay out
NEW_TARGET_COST = costs.Cost(30 * costs.CALL, 5.0)  # each column and side


class RunnerTuning:
    first_temperature = 0.3  # in typical gains
    cold = 0.003  # the same, for a run that is to stay near its start and knows no better
    min_rarer_count = 30  # decisions. Fewer need as many uphill moves, or they freeze at once
    min_density = 0.01  # of the point at which typical slopes are measured
    min_progress = 1e-4  # of a min-max's value, by which each target beats the last point


class Runner(Heuristic):
    """The part of the general search that its free runs and its pinned runs have in common."""

    name = "repair chains"

    @staticmethod
    def can_run(program: Program) -> bool:
        """It needs some decision, and each boxed column must follow the decisions."""
        if not program.continuous_count:
            return program.size > 0
        dependents = decision_model(program).dependents
        return dependents is not None and bool(dependents.columns[program.is_continuous].all())

    @staticmethod
    def least_work(program: Program) -> float:
        return SLOW_START * Heuristic.least_work(program)

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self.model = decision_model(setting.program)
        self.arrangement = Arrangement(self.model)
        self.largest_gain = float(np.abs(setting.program.gain_range()).max())

    def state_for(
        self, x: Mask, plan: RunPlan, ending: Ending | None, work: float, rng: np.random.Generator
    ) -> State:
        """Return the state in which a run begins. A reheat goes on from an earlier `ending`."""
        regime, skipped = plan
        arrangement = self.arrangement
        layout = arrangement.layout
        values = self.model.values_at(x)
        decided = values[arrangement.is_decision]
        density = max(float(decided.mean()), RunnerTuning.min_density)
        slopes = arrangement.slopes_at(np.where(arrangement.is_decision, density, values))
        gains = np.abs(slopes[: len(values)])
        gains = gains[(gains > 2 * TOKEN_COST) & (np.arange(len(values)) != arrangement.maximum)]
        typical_gain = float(gains.mean()) if len(gains) else 1.0
        sparse = slopes[len(values) : layout.dense_slot][layout.entry_side < layout.first_logical]
        dense = slopes[layout.dense_slot :]
        mean_square = float(sparse @ sparse + dense @ dense) / len(values)

        temperature = RunnerTuning.cold if skipped else RunnerTuning.first_temperature
        now = Now(
            best_value=-math.inf,
            temperature=temperature * typical_gain,
            length=work,
            to_beat=-math.inf if self.start.violation else self.start.value,
            typical_gain=typical_gain,
            column_length=math.sqrt(max(mean_square, 1.0)),
            rarer_count=max(min(decided.sum(), (1 - decided).sum()), RunnerTuning.min_rarer_count),
            random=rng.integers(2**62),
        )
        state = state_at(arrangement, values, cooled(regime, skipped) if skipped else regime, now)
        dense_sides = slice(layout.dense_count)
        charge = layout.price[dense_sides] @ np.maximum(state.excess[dense_sides], 0)
        now.value = self.space.program.value(x) + charge
        state.terms[WEIGHT, layout.first_logical :] = self.largest_gain + typical_gain
        if regime.starts_stiff:
            state.weight[:] = self.largest_gain
        if skipped and ending is not None:
            now.temperature = ending.temperature
            state.dual[:] = ending.duals
            state.weight[:] = ending.weights
        return state

    def cool(self, layout: Layout, state: State, bound: float, until: float) -> None:
        """Go on with a run until so much work is done, it reaches the bound, or it stops."""
        now = state.now
        seconds = self.clock.remaining
        while now.work < until and now.best_value < bound and self.clock.allows(SLICE):
            anneal(layout, state, min(now.work + SLICE, until))
            now.work = hurried(now.work, now.length, seconds, self.clock)
            if now.stops_when_feasible and now.is_feasible:
                return

    def cool_by_targets(self, layout: Layout, state: State, bound: float) -> Floats:
        """Search a min-max, and return the best values.

        Most moves would not change the maximum. So its sides are held to a target just below the
        best point, and the search looks for any feasible point.
        """
        arrangement = self.arrangement
        model = self.model
        now = state.now
        column = arrangement.maximum
        sides = np.flatnonzero(arrangement.maximum_rates)
        rates = arrangement.maximum_rates[sides]
        grain = float(model.grains[column])
        slope = float(model.linear[column])
        at_zero = now.value - slope * state.values[column]
        target = float(model.upper_bounds[column])
        best = state.values
        now.stops_when_feasible = True
        while True:
            self.cool(layout, state, math.inf, now.length)
            if not now.is_feasible:
                return best
            best = state.values.copy()
            amount = target + float((state.excess[sides] / rates).max())
            lowered = amount * (1 - RunnerTuning.min_progress)
            if grain:
                amount = math.ceil(amount / grain - OFF_GRAIN) * grain
                lowered = math.floor(min(lowered / grain, amount / grain - 0.5)) * grain
            if amount <= 0 or at_zero + slope * amount >= bound:
                return best
            state.excess[sides] += (target - lowered) * rates
            target = lowered
            count_violations(layout, state)
            now.is_feasible = False
            now.work += NEW_TARGET_COST.fixed + NEW_TARGET_COST.each * (model.size + len(sides))

    def selection_at(self, values: Floats) -> Mask:
        """Return the program's point for the values of a run."""
        is_decision = self.arrangement.is_decision
        x = selection(self.space.program.size, self.model.places[is_decision & (values > 0.5)])
        return self.model.completed(x)
