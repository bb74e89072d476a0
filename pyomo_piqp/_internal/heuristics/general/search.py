"""The general search as a heuristic: it sets each run up, and sees it through."""

from __future__ import annotations

import math

import numpy as np

from ...methods import Promise
from ...model.encoding import AUXILIARY
from ...runtime import costs
from ...runtime.arrays import Floats, Mask, selection
from ...structure import traits
from ...structure.decisions import NONE, TOKEN_COST, decision_model
from ...structure.defined.dependents import OFF_GRAIN
from ...structure.kinds import Kind
from ...structure.program import Program
from ..heuristic import Finding, Heuristic, Setting
from ..local.annealing import hurried
from ..local.guide import WIDE
from ..local.walk import SLICE
from ..search_space import SearchPoint
from .control import anneal
from .layout import Arrangement
from .race import Ending, RegimeRace, RunPlan, RunRecord
from .regimes import DUAL, REGIMES, SMOOTH, STIFF, cooled
from .state import WEIGHT, Now, State, count_violations, state_at

SLOW_START = 1.6  # times the least work of a usual heuristic, since it has more to lay out
NEW_TARGET_COST = costs.Cost(30 * costs.CALL, 5.0)  # each column and side


class GeneralTuning:
    first_temperature = 0.3  # in typical gains
    cold = 0.003  # the same, for a run that is to stay near its start and knows no better
    min_rarer_count = 30  # decisions. Fewer need as many uphill moves, or they freeze at once
    min_density = 0.01  # of the point at which typical slopes are measured
    forgetting = 0.15  # of a fresh run, after which it no longer depends on its start
    wide_regimes = 3  # that are tried at once on a wide program, which has few runs to spare
    cached = 25_000  # columns. With so many, moves at random places take twice as long
    nearby = 0.5  # of a regime, that a run for the pool or for the repair of a start leaves out
    min_progress = 1e-4  # of a min-max's value, by which each target beats the last point


class GeneralSearch(Heuristic):
    """Each run is one cooling. Some start hot, and some reheat the best point."""

    name = "repair chains"
    takes_boxed_columns = True
    finders_needed = 6
    is_patient = True
    repairs = True
    kernels = (anneal,)

    @staticmethod
    def can_run(program: Program) -> bool:
        """It needs some decision, and each boxed column must follow the decisions."""
        if not program.continuous_count:
            return program.size > 0
        dependents = decision_model(program).dependents
        return dependents is not None and bool(dependents.columns[program.is_continuous].all())

    @staticmethod
    def promise(program: Program) -> Promise:
        """It is the first choice for a mixture, and any specialist's first rival."""
        if traits.has_many_dependents(program) or traits.is_mostly_defined(program):
            return Promise.EXCELLENT
        return Promise.GOOD if _is_mixture(program) else Promise.FAIR

    @staticmethod
    def promise_nearby(program: Program) -> Promise:
        """Its moves keep groups, integers and defined variables whole."""
        if traits.has_many_dependents(program):
            return Promise.EXCELLENT
        has_structure = len(program.kinds.group_rows) or program.own_encoding.has_digits
        is_plain = traits.is_mostly_plain(program) and not has_structure
        return Promise.FAIR if is_plain else Promise.GOOD

    @staticmethod
    def distance_columns(program: Program, distance: int) -> Mask:
        """Return an integer's lightest digit alone, and no column that must follow others."""
        variable = program.own_encoding.variable
        counted = (variable != AUXILIARY) & ~selection(program.size, program.defined.columns)
        if distance > 1:
            counted &= selection(program.size, np.unique(variable, return_index=True)[1])
        if traits.has_many_dependents(program) and program.dependents is not None:
            counted &= ~program.dependents.columns
        return counted

    @staticmethod
    def decision_count(program: Program) -> int:
        return program.size - len(program.defined.columns)

    @staticmethod
    def least_work(program: Program) -> float:
        return SLOW_START * Heuristic.least_work(program)

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self.stays_near = setting.stays_near
        self.model = decision_model(setting.program)
        self.arrangement = Arrangement(self.model)
        self.largest_gain = float(np.abs(setting.program.gain_range()).max())
        layout = self.arrangement.layout
        regimes = list(REGIMES)
        is_wide = self.model.size > WIDE
        has_rules = layout.first_logical < len(layout.price)
        if is_wide and not has_rules:
            regimes.sort(key=lambda regime: regime != SMOOTH)
        tried = GeneralTuning.wide_regimes if is_wide else len(regimes)
        self.race = RegimeRace(regimes, tried, self.start)

    def run(self, worker: int, work: float, bound: float, rng: np.random.Generator) -> Finding:
        if self.stays_near:
            plan = RunPlan((STIFF, DUAL)[worker % 2], GeneralTuning.nearby)
        else:
            plan = self.race.plan(worker, rng)
        start = self.starts[worker % len(self.starts)] if self.stays_near else self.start
        slowdown = min(1 + self.model.size / GeneralTuning.cached, costs.MAX_SLOWDOWN)
        state = self._state(self.model.completed(start.x), plan, work / slowdown, rng)
        now = state.now
        early = None
        if self.arrangement.maximum != NONE:
            values = self._cool_by_targets(state, bound)
        else:
            if not plan.skipped:
                early = self._leave(start, state, bound)
            self._cool(state, bound, now.length)
            values = state.best if now.best_value > -math.inf else state.values
        point = self._point_at(values)
        ending = Ending(float(now.temperature), state.dual, state.weight)
        self.race.records.append(RunRecord(worker, plan, point, ending))
        if early is not None and early.beats(point):
            point = early
        is_own = point.beats(start) or (not plan.skipped and self.arrangement.maximum == NONE)
        return Finding(point, slowdown * float(now.work), is_own)

    def _leave(self, start: SearchPoint, state: State, bound: float) -> SearchPoint | None:
        """Run until the start is forgotten, so that the rest of the run is judged by itself.

        Return the best point on the way, if that is better than the start.
        """
        now = state.now
        self._cool(state, bound, GeneralTuning.forgetting * now.length)
        if now.best_value >= bound or not self.clock.allows(SLICE):
            return None
        is_better = now.best_value > (-math.inf if start.violation else start.value)
        now.best_value = -math.inf
        return self._point_at(state.best) if is_better else None

    def regroup(self, best: SearchPoint) -> None:
        super().regroup(best)
        self.race.end_round(best)

    def _state(self, x: Mask, plan: RunPlan, work: float, rng: np.random.Generator) -> State:
        """Return the state in which a run begins."""
        regime, skipped = plan
        arrangement = self.arrangement
        layout = arrangement.layout
        values = self.model.values_at(x)
        decided = values[arrangement.is_decision]
        density = max(float(decided.mean()), GeneralTuning.min_density)
        slopes = arrangement.slopes_at(np.where(arrangement.is_decision, density, values))
        gains = np.abs(slopes[: len(values)])
        gains = gains[(gains > 2 * TOKEN_COST) & (np.arange(len(values)) != arrangement.maximum)]
        typical_gain = float(gains.mean()) if len(gains) else 1.0
        sparse = slopes[len(values) : layout.dense_slot][layout.entry_side < layout.first_logical]
        dense = slopes[layout.dense_slot :]
        mean_square = float(sparse @ sparse + dense @ dense) / len(values)

        temperature = GeneralTuning.cold if skipped else GeneralTuning.first_temperature
        now = Now(
            best_value=-math.inf,
            temperature=temperature * typical_gain,
            length=work,
            to_beat=-math.inf if self.start.violation else self.start.value,
            typical_gain=typical_gain,
            column_length=math.sqrt(max(mean_square, 1.0)),
            rarer_count=max(min(decided.sum(), (1 - decided).sum()), GeneralTuning.min_rarer_count),
            random=rng.integers(2**62),
        )
        state = state_at(arrangement, values, cooled(regime, skipped) if skipped else regime, now)
        dense_sides = slice(layout.dense_count)
        charge = layout.price[dense_sides] @ np.maximum(state.excess[dense_sides], 0)
        now.value = self.space.program.value(x) + charge
        state.terms[WEIGHT, layout.first_logical :] = self.largest_gain + typical_gain
        if regime.starts_stiff:
            state.weight[:] = self.largest_gain
        if skipped and (ending := self.race.endings.get(regime)) is not None:
            now.temperature = ending.temperature
            state.dual[:] = ending.duals
            state.weight[:] = ending.weights
        return state

    def _cool(self, state: State, bound: float, until: float) -> None:
        """Go on with a run until so much work is done, it reaches the bound, or it stops."""
        now = state.now
        layout = self.arrangement.layout
        seconds = self.clock.remaining
        while now.work < until and now.best_value < bound and self.clock.allows(SLICE):
            anneal(layout, state, min(now.work + SLICE, until))
            now.work = hurried(now.work, now.length, seconds, self.clock)
            if now.stops_when_feasible and now.is_feasible:
                return

    def _cool_by_targets(self, state: State, bound: float) -> Floats:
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
            self._cool(state, math.inf, now.length)
            if not now.is_feasible:
                return best
            best = state.values.copy()
            amount = target + float((state.excess[sides] / rates).max())
            lowered = amount * (1 - GeneralTuning.min_progress)
            if grain:
                amount = math.ceil(amount / grain - OFF_GRAIN) * grain
                lowered = math.floor(min(lowered / grain, amount / grain - 0.5)) * grain
            if amount <= 0 or at_zero + slope * amount >= bound:
                return best
            state.excess[sides] += (target - lowered) * rates
            target = lowered
            count_violations(arrangement.layout, state)
            now.is_feasible = False
            now.work += NEW_TARGET_COST.fixed + NEW_TARGET_COST.each * (model.size + len(sides))

    def _point_at(self, values: Floats) -> SearchPoint:
        is_decision = self.arrangement.is_decision
        x = selection(self.space.program.size, self.model.places[is_decision & (values > 0.5)])
        return self.space.point(self.model.completed(x))


def _is_mixture(program: Program) -> bool:
    """Return whether it has more than budgets, counts and conflicts, or groups with pairs."""
    kinds = program.kinds.of_row
    if Kind.OTHER in kinds or Kind.PRECEDENCE in kinds or program.own_encoding.has_digits:
        return True
    if traits.grouped_share(program) and not program.pairs.nnz:
        return True
    is_partly_grouped = Kind.CHOOSE_ONE in kinds and traits.grouped_share(program) < 1
    return is_partly_grouped or bool(traits.unstructured_rows(program).any())
