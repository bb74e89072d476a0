"""The general search as a heuristic: its regimes race, and each run reports its best point."""

from __future__ import annotations

import math

import numpy as np

from ...methods import Promise
from ...model.encoding import AUXILIARY
from ...runtime import costs
from ...runtime.arrays import Floats, Mask, selection
from ...structure import traits
from ...structure.decisions import NONE
from ...structure.kinds import Kind
from ...structure.program import Program
from ..heuristic import Finding, Setting
from ..local.guide import WIDE
from ..local.walk import SLICE
from ..search_space import SearchPoint
from .control import anneal
from .race import Ending, RegimeRace, RunPlan, RunRecord
from .regimes import DUAL, REGIMES, SMOOTH, STIFF
from .runner import Runner
from .state import State


class GeneralTuning:
    forgetting = 0.15  # of a fresh run, after which it no longer depends on its start
    wide_regimes = 3  # that are tried at once on a wide program, which has few runs to spare
    cached = 25_000  # columns. With so many, moves at random places take twice as long
    nearby = 0.5  # of a regime, that a run for the pool or for the repair of a start leaves out


class GeneralSearch(Runner):
    """Each run is one cooling. Some start hot, and some reheat the best point."""

    takes_boxed_columns = True
    finders_needed = 6
    is_patient = True
    repairs = True
    kernels = (anneal,)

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

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self.stays_near = setting.stays_near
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
        ending = self.race.endings.get(plan.regime)
        state = self.state_for(self.model.completed(start.x), plan, ending, work / slowdown, rng)
        now = state.now
        layout = self.arrangement.layout
        early = None
        if self.arrangement.maximum != NONE:
            values = self.cool_by_targets(layout, state, bound)
        else:
            if not plan.skipped:
                early = self._leave(start, state, bound)
            self.cool(layout, state, bound, now.length)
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
        self.cool(self.arrangement.layout, state, bound, GeneralTuning.forgetting * now.length)
        if now.best_value >= bound or not self.clock.allows(SLICE):
            return None
        is_better = now.best_value > (-math.inf if start.violation else start.value)
        now.best_value = -math.inf
        return self._point_at(state.best) if is_better else None

    def regroup(self, best: SearchPoint) -> None:
        super().regroup(best)
        self.race.end_round(best)

    def _point_at(self, values: Floats) -> SearchPoint:
        return self.space.point(self.selection_at(values))


def _is_mixture(program: Program) -> bool:
    """Return whether it has more than budgets, counts and conflicts, or groups with pairs."""
    kinds = program.kinds.of_row
    if Kind.OTHER in kinds or Kind.PRECEDENCE in kinds or program.own_encoding.has_digits:
        return True
    if traits.grouped_share(program) and not program.pairs.nnz:
        return True
    is_partly_grouped = Kind.CHOOSE_ONE in kinds and traits.grouped_share(program) < 1
    return is_partly_grouped or bool(traits.unstructured_rows(program).any())
