"""The general search as a heuristic: it sets runs up, and learns which regime suits the program."""

from __future__ import annotations

import math
from typing import NamedTuple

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
from .regimes import AMBITIOUS, DUAL, REGIMES, SMOOTH, STIFF, Regime, cooled
from .state import WEIGHT, Now, State, count_violations, state_at

SLOW_START = 1.6  # times the least work of a usual heuristic, since it has more to lay out
NEW_TARGET_COST = costs.Cost(30 * costs.CALL, 5.0)  # each column and side


class GeneralTuning:
    first_temperature = 0.3  # in typical gains
    cold = 0.003  # the same, for a run that is to stay near its start and knows no better
    min_rarer_count = 30  # decisions. Fewer need as many uphill moves, or they freeze at once
    min_density = 0.01  # of the point at which typical slopes are measured
    reheats = (0.3, 0.55)  # of a regime's run, that a run from the best point leaves out
    forgetting = 0.15  # of a fresh run, after which it no longer depends on its start
    racing_rounds = 2  # in which all runs are fresh
    wide_regimes = 3  # that are tried at once on a wide program, which has few runs to spare
    cached = 25_000  # columns. With so many, moves at random places take twice as long
    ambitious = 0.5  # of the fresh runs that the best regime leaves
    nearby = 0.5  # likewise, for the pool and for the repair of a start
    min_progress = 1e-4  # of a min-max's value, by which each target beats the last point


class _Ending(NamedTuple):
    """Where the control of a run stood when it ended."""

    temperature: float
    duals: Floats
    weights: Floats


class _Result(NamedTuple):
    worker: int
    regime: Regime
    is_fresh: bool
    point: SearchPoint
    ending: _Ending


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
        self.ranked = list(REGIMES)  # the best first
        layout = self.arrangement.layout
        is_wide = self.model.size > WIDE
        if is_wide and layout.first_logical == len(layout.price):
            self.ranked.sort(key=lambda regime: regime != SMOOTH)
        self.untried = self.ranked[: GeneralTuning.wide_regimes if is_wide else None]
        self.endings: dict[Regime, _Ending] = {}  # of each one's last run
        self.results: list[_Result] = []  # of the round under way
        self.own_best = self.start.rank()
        self.is_behind = False  # whether the best point is another heuristic's
        self.rounds_done = 0

    def run(self, worker: int, work: float, bound: float, rng: np.random.Generator) -> Finding:
        regime, skipped = self._plan(worker, rng)
        start = self.starts[worker % len(self.starts)] if self.stays_near else self.start
        slowdown = min(1 + self.model.size / GeneralTuning.cached, costs.MAX_SLOWDOWN)
        state = self._state(self.model.completed(start.x), regime, skipped, work / slowdown, rng)
        now = state.now
        early = None
        if self.arrangement.maximum != NONE:
            values = self._cool_by_targets(state, bound)
        else:
            if not skipped:
                early = self._leave(start, state, bound)
            self._cool(state, bound, now.length)
            values = state.best if now.best_value > -math.inf else state.values
        point = self._point_at(values)
        ending = _Ending(float(now.temperature), state.dual, state.weight)
        self.results.append(_Result(worker, regime, not skipped, point, ending))
        if early is not None and early.beats(point):
            point = early
        is_own = point.beats(start) or (not skipped and self.arrangement.maximum == NONE)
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
        """Let the regimes of the last round change places, by the points that they have found."""
        super().regroup(best)
        self.results.sort(key=lambda result: (result.point.rank(), result.worker))
        for result in reversed(self.results):
            self.endings[result.regime] = result.ending
        fresh = [result for result in self.results if result.is_fresh]
        self.untried = [each for each in self.untried if all(r.regime != each for r in fresh)]
        # An ambitious run that misses its aim has no point to be judged by.
        judged = [each for each in fresh if not (each.regime.ambition and each.point.violation)]
        placed = list(dict.fromkeys(result.regime for result in judged))
        places = sorted(map(self.ranked.index, placed))
        for place, regime in zip(places, placed):
            self.ranked[place] = regime
        winner = next((each for each in self.results if np.array_equal(each.point.x, best.x)), None)
        if winner is not None and winner.is_fresh and not best.violation:
            self.ranked.sort(key=lambda regime: regime != winner.regime)
        self.own_best = min([self.own_best, *(each.point.rank() for each in self.results)])
        self.is_behind = not best.violation and best.rank() < self.own_best
        self.rounds_done += bool(self.results)
        self.results = []

    def _plan(self, worker: int, rng: np.random.Generator) -> tuple[Regime, float]:
        """Return a run's regime, and the share of its cooling that the run leaves out.

        The best regime so far gets a fresh run in each round, and the others are tried in turn.
        After that, every other run reheats the best point. If that point is another heuristic's,
        they do so from the first.
        """
        if self.stays_near:
            return (STIFF, DUAL)[worker % 2], GeneralTuning.nearby
        reheat = float(rng.choice(GeneralTuning.reheats))
        if self.is_behind and worker % 2 == 0:
            return self.ranked[worker // 2 % len(REGIMES)], reheat
        place = worker // 2 if self.is_behind else worker
        if self.rounds_done and not place:
            return self.ranked[0], 0.0
        if place - bool(self.rounds_done) < len(self.untried):
            return self.untried[place - bool(self.rounds_done)], 0.0
        if self.rounds_done < GeneralTuning.racing_rounds:
            return self.ranked[place % len(REGIMES)], 0.0
        if worker % 2 and not (self.start.violation or self.is_behind):
            return self.ranked[0], reheat
        if rng.random() < GeneralTuning.ambitious:
            return AMBITIOUS, 0.0
        return self.ranked[1 + int(rng.random() ** 2 * (len(REGIMES) - 1))], 0.0

    def _state(
        self, x: Mask, regime: Regime, skipped: float, work: float, rng: np.random.Generator
    ) -> State:
        """Return the state in which a run begins."""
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
        if skipped and (ending := self.endings.get(regime)) is not None:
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
