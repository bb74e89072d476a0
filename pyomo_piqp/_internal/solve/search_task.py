"""The task of running the competition of heuristics."""

from __future__ import annotations

import math

import numpy as np

from ..heuristics.heuristic import Setting
from ..heuristics.local.trajectory import RUN_WORK
from ..heuristics.search_space import SearchPoint
from ..heuristics.starts import roof_dual_points
from ..methods import Promise, Role
from ..model.solution import Tally
from ..relaxations.on_demand import relaxations_of, roof_of
from ..runtime.arrays import selection
from ..structure import step_costs
from . import shares
from .competition import Allotment, Competition
from .task import Task, Workspace

STILL_RISING = (
    "The answer was still improving when the effort ran out. "
    "To go on, pass a higher effort, or rel_gap=0 with a time_limit."
)


class SearchTuning:
    min_weight = 0.1  # beside a tree that closes its gap, the answer is seldom what is missing
    hopeless_gap = 0.3  # within a time limit, the nearer it is, the less a proof is worth
    max_polished = 20_000  # variables; with more, the last digits of an answer take too long
    enough_gap = 1e-4  # at which such a search stops
    main_share = 0.5  # of the usual work. A search with less is never extended
    repair_share = 0.05  # of the usual work, for an infeasible start


class Search(Task):
    """Gets `factor` times the usual work, and more while that pays."""

    def __init__(self, workspace: Workspace, factor: float = 1.0) -> None:
        super().__init__(workspace)
        self.program = workspace.program  # on which the heuristics were chosen
        self.factor = factor
        self.competition: Competition | None = None

    @property
    def was_overtaken(self) -> bool:
        """Whether it has no feasible point, while another method has found one."""
        is_stuck = self.competition is not None and self.competition.portfolio.best.violation > 0
        return is_stuck and self.ledger.point is not None

    def share(self) -> float:
        return self.factor * self.options.effort * shares.search_work(self.program)

    def weight(self) -> float:
        ledger = self.ledger
        competition = self.competition
        has_time = ledger.clock.allows(RUN_WORK + step_costs.closing(self.program))
        if not (has_time and self._has_heuristics()):
            return 0.0
        if math.isinf(ledger.clock.limit):
            return SearchTuning.min_weight if self.turns else 0.0
        if competition is not None and competition.portfolio.agrees:
            return SearchTuning.min_weight
        return SearchTuning.min_weight + min(ledger.gap / SearchTuning.hopeless_gap, 1.0) ** 2

    def run(self, work: float) -> float:
        ledger = self.ledger
        allotment = self._allotment(work)
        if ledger.gap < allotment.enough_gap or not self._has_heuristics():
            return 0.0
        before = ledger.accounts.search_work
        with ledger.stage("search"):
            if self.competition is None or self.was_overtaken:
                self.competition = Competition(self._setting(work), ledger)
            self.competition.run(allotment)
        is_cut_by_effort = not (self.options.asks_for_gap or ledger.clock.expired)
        if self.competition.is_rising and allotment.may_extend and is_cut_by_effort:
            ledger.notes.add_caveat(STILL_RISING)
        return ledger.accounts.search_work - before

    def _has_heuristics(self) -> bool:
        roles = Role.LOCAL_SEARCH, Role.DUAL_SEARCH, Role.IMPROVEMENT
        methods = self.ledger.methods
        return any(methods.promising(role, self.program, Promise.POOR) for role in roles)

    def _allotment(self, work: float) -> Allotment:
        """Return what a turn may spend. For a gap asked for, the improvers wait for the rounds."""
        if self.workspace.proves or self.workspace.hands_over:
            is_in_rounds = self.turns > 0 and math.isfinite(self.ledger.clock.limit)
            return Allotment(work, improvers=Promise.FAIR if is_in_rounds else None)
        has_lp = relaxations_of(self.program).lp is not None
        is_large = has_lp and self.program.size > SearchTuning.max_polished
        enough_gap = 0.0
        if is_large and not self.options.asks_for_gap:
            enough_gap = SearchTuning.enough_gap / self.options.effort
        return Allotment(work, self.factor >= SearchTuning.main_share, enough_gap=enough_gap)

    def _setting(self, work: float) -> Setting:
        """Set out from the incumbent, an earlier answer or the user's start."""
        program = self.program
        ledger = self.ledger
        space = self.workspace.search_space(program)
        points = ledger.point, self.workspace.memory.point
        known = [program.part_of(point) for point in points if point is not None]
        if not known:
            level = roof_of(program, ledger.methods, ledger.clock).level
            known = [next(roof_dual_points(program, level, ledger.clock), selection(program.size))]
        starts = sorted(map(space.point, known), key=SearchPoint.rank)
        attempt = self.workspace.attempt
        setting = Setting(space, starts, ledger.clock, ledger.methods, work, attempt=attempt)
        if (start := self.workspace.memory.infeasible_start) is not None:
            repaired = self._repaired(space.point(program.part_of(start)), setting)
            setting.starts = sorted([*starts, repaired], key=SearchPoint.rank)
        return setting

    def _repaired(self, start: SearchPoint, setting: Setting) -> SearchPoint:
        """Return a feasible point near an infeasible start, if a short cold search finds one."""
        ledger = self.ledger
        kinds = ledger.methods.promising(Role.LOCAL_SEARCH, self.program, Promise.POOR)
        kind = next((each for each in kinds if each.repairs), None)
        if kind is None:
            return start
        began = ledger.clock.elapsed
        heuristic = kind(
            Setting(setting.space, [start], ledger.clock, ledger.methods, stays_near=True)
        )
        work = max(SearchTuning.repair_share * setting.work, kind.least_work(self.program))
        found = heuristic.run(0, work, ledger.bound, np.random.default_rng(int(self.options.seed)))
        improves = not found.point.violation and found.point.value > ledger.value
        tally = Tally(1, int(improves), max(ledger.clock.elapsed - began, 0.0))
        ledger.accounts.add_run(kind.name, tally, found.work)
        return found.point
