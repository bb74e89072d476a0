"""Find the reversals by short runs of the general search, each with one decision pinned.

1. A free run in each regime finds dual values and a temperature, from which reheats go on.
2. Several ways to run race on a sample of the decisions. From then on each way is drawn by how
   often it has found a best reversal.
3. The next runs always go to the decisions that are most in doubt: those with few runs, and with
   few that have found their best point independently. They leave the firmer decisions alone.

The runs go out in batches of a fixed size, and learn of each other only between batches. So
neither the threads nor an executor change a result.
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np

from ...heuristics.general.pinned import PinnedRun
from ...heuristics.general.race import Ending, RunPlan
from ...heuristics.general.regimes import AMBITIOUS, DUAL, HOT, REGIMES, SMOOTH, STIFF, Regime
from ...ledger.ledger import Ledger
from ...model.model import Point
from ...runtime.arrays import Floats, Ints, Mask
from ...runtime.budget import Budget
from ...runtime.costs import SECOND, Cost
from .table import SAME_MERIT, ReversalTable
from .terrain import NOT_THERE, Terrain
from .workers import Found, make_runs

BATCH = 48  # runs
RUN_COST = Cost(0.002 * SECOND, 60.0)  # of the Python around one run: each entry and each pair


class Way(NamedTuple):
    """How a run cools, and where it starts."""

    plan: RunPlan
    from_best: bool = False  # known reversal, and not from the plan


class ShortRunTuning:
    runs = 9  # for a decision, on average
    min_work = 0.003 * SECOND  # of a run
    free_run = 2.0  # times the work of a pinned one
    max_renewals = 4  # of a projection, before the race
    sample = 6  # decisions, on which the ways race
    enough = 5  # runs that have each found a decision's best point
    finder_weight = 3.0  # in runs. So many others are as good a reason to go on to another decision
    informed = 1.5  # runs for each decision, after which their losses are a guide
    doubt = 0.002  # of the plan's value, by which a loss that was found may be too large
    sharpness = 2.0  # the power of a way's rate of success, by which it is drawn
    ways = (
        Way(RunPlan(DUAL)),
        Way(RunPlan(AMBITIOUS)),
        Way(RunPlan(SMOOTH)),
        Way(RunPlan(STIFF)),
        Way(RunPlan(DUAL, 0.4), from_best=True),
        Way(RunPlan(DUAL, 0.75), from_best=True),
        Way(RunPlan(AMBITIOUS, 0.4), from_best=True),
        Way(RunPlan(SMOOTH, 0.5), from_best=True),
        Way(RunPlan(STIFF, 0.8), from_best=True),
        Way(RunPlan(HOT, 0.7), from_best=True),
    )


class ShortRuns:
    def __init__(
        self, terrain: Terrain, table: ReversalTable, ledger: Ledger, executor: Executor | None
    ) -> None:
        self.terrain = terrain
        self.table = table
        self.options = ledger.options
        self.executor = executor
        self.budget = Budget(ledger.clock)
        self.rng = np.random.default_rng(int(self.options.seed))
        program = terrain.program
        self.overhead = RUN_COST.fixed + RUN_COST.each * (program.rows.nnz + program.pairs.nnz)
        self.work = 0.0  # of each run
        self.count = 0  # of the runs so far
        self.endings: dict[Regime, Ending] = {}
        self.successes = np.full(len(ShortRunTuning.ways), 0.5)  # of each way
        self.trials = np.full(len(ShortRunTuning.ways), 1.0)
        self.runs_of = np.zeros(table.merits.shape)  # each value of each decision
        self.finders_of = np.zeros(table.merits.shape)

    def run(
        self, open_decisions: Callable[[], Ints], work: float, advance: Callable[[float], Any]
    ) -> None:
        """Spend `work`, but give each open decision a run. `advance` hears the share done."""
        tuning = ShortRunTuning
        table = self.table
        decisions = open_decisions()
        if not len(decisions):
            return
        self.work = max(work / (tuning.runs * len(decisions)) - self.overhead, tuning.min_work)
        self.budget.grant(work)
        self._run_freely()
        self._race(self.rng.permutation(decisions)[: tuning.sample])
        while self.budget.clock.allows():
            decisions = open_decisions()
            runs = table.of_reversals(self.runs_of)[decisions]
            finders = table.of_reversals(self.finders_of)[decisions]
            is_due = (runs == 0) | ((finders < tuning.enough) & (self.budget.left > 0))
            order = np.argsort((runs + tuning.finder_weight * finders)[is_due], kind="stable")
            if not len(order):
                break
            if self.terrain.is_stale:
                self._renew()
            self._run_batch(decisions[is_due][order[:BATCH]])
            advance(min(self.budget.spent / work, 1.0))
        self._carry_over()

    def _run_freely(self) -> None:
        """Find each regime's dual values and temperature, and renew a misleading projection."""
        nothing = np.zeros(0, dtype=np.int64)
        work = ShortRunTuning.free_run * self.work
        for _ in range(ShortRunTuning.max_renewals):
            start = self.terrain.program.part_of(self.table.plan)
            runs = [
                PinnedRun(
                    start,
                    columns=nothing,
                    values=nothing > 0,
                    to_beat=self.terrain.program.value(start),
                    plan=RunPlan(regime),
                    firm=nothing,
                    ending=None,
                    work=work,
                    seed=self._seed(),
                )
                for regime in REGIMES
            ]
            for regime, (x, ending) in zip(REGIMES, self._make(runs)):
                self.endings[regime] = ending
                self._offer(x)
            if not self.terrain.is_stale:
                return
            self._renew()

    def _renew(self) -> None:
        """Lay the projection out again. Its sides change, so only the temperatures still hold."""
        self.budget.spend(self.terrain.renew())
        assert self.terrain.search is not None
        count = self.terrain.search.arrangement.layout.first_logical
        for regime, ending in self.endings.items():
            self.endings[regime] = Ending(ending.temperature, np.zeros(count), np.zeros(count))

    def _race(self, sample: Ints) -> None:
        """Try each way on a sample. It scores by the share of the other ways that it beats."""
        count = len(ShortRunTuning.ways)
        ways = np.repeat(np.arange(count), len(sample))
        merits = self._reverse(np.tile(sample, count), ways).reshape(count, len(sample))
        beaten = (merits[:, None] >= merits[None]).mean(axis=1) * np.isfinite(merits)
        self.successes += (beaten**ShortRunTuning.sharpness).sum(axis=1)
        self.trials += len(sample)
        self.runs_of[self.table.wanted[sample].astype(int), sample] += count / 2

    def _run_batch(self, decisions: Ints) -> None:
        table = self.table
        odds = (self.successes / self.trials) ** ShortRunTuning.sharpness
        ways = self.rng.choice(len(odds), len(decisions), p=odds / odds.sum())
        places = table.wanted[decisions].astype(int), decisions
        before = table.merits[places]
        merits = self._reverse(decisions, ways)
        noise = SAME_MERIT * abs(table.plan_merit)
        is_better = merits > before + noise
        is_independent = ~np.array([ShortRunTuning.ways[way].from_best for way in ways])
        is_finder = is_independent & np.isfinite(merits) & (merits >= before - noise)
        is_judged = self.runs_of[places] > 0  # any way beats a point that was only come across
        np.add.at(self.trials, ways, is_judged)
        np.add.at(self.successes, ways, is_judged * np.maximum(is_better, is_finder / 2))
        self.finders_of[places] = self.finders_of[places] * ~is_better + is_finder
        self.runs_of[places] += 1

    def _reverse(self, decisions: Ints, ways: Ints) -> Floats:
        """Make a run for each decision, and return the merit of the reversal that it found."""
        table = self.table
        terrain = self.terrain
        columns = table.columns[decisions].tolist()
        wanted = table.wanted[decisions].tolist()
        from_plan = terrain.program.part_of(table.plan)
        runs = []
        for decision, column, value, number in zip(decisions.tolist(), columns, wanted, ways):
            plan, from_best = ShortRunTuning.ways[number]
            best = self._best_start(decision) if from_best else None
            start = from_plan if best is None else terrain.program.part_of(best)
            pins = terrain.pins_for(column, value)
            firm = self._firm_columns(decision)
            firm = firm[start[firm] == from_plan[firm]]
            ending = self.endings[plan.regime]
            known = table.point_of(decision) if plan.regime.ambition else None
            to_beat = -np.inf
            if known is not None:
                to_beat = terrain.program.value(terrain.program.part_of(known))
            runs.append(
                PinnedRun(start, *pins, to_beat, plan, firm, ending, self.work, self._seed())
            )
        found = zip(self._make(runs), columns, wanted)
        return np.array([self._offer(x, (column, value)) for (x, _), column, value in found])

    def _best_start(self, decision: int) -> Point | None:
        carried = self.table.carried_over(decision)
        return self.table.point_of(decision) if carried is None else Point(carried)

    def _carry_over(self) -> None:
        """Try the changes of each reversal that an earlier plan has had on the present plan."""
        for decision in range(len(self.table.columns)):
            if not self.budget.clock.allows():
                return
            x = self.table.carried_over(decision)
            if x is not None and (point := self.terrain.completed(x)) is not None:
                self.table.offer(point)

    def _firm_columns(self, decision: int) -> Ints:
        """Return the program's columns that the best reversal of a decision is unlikely to change.

        If it changed one, it would reverse that too. So it changes none whose own loss is larger.
        """
        table = self.table
        merits = table.of_reversals(table.merits)
        if self.count < ShortRunTuning.informed * len(merits):
            return np.zeros(0, dtype=np.int64)
        limit = merits[decision] - ShortRunTuning.doubt * abs(table.plan_merit)
        places: Ints = self.terrain.places[table.columns[merits < limit]]
        return places[places != NOT_THERE]

    def _offer(self, x: Mask | None, reversal: tuple[int, bool] | None = None) -> float:
        """Offer a run's point to the table. A reversed column that follows others is set here."""
        if x is None:
            return -np.inf
        point = self.terrain.point_of(x, reversal)
        return -np.inf if point is None else self.table.offer(point)

    def _seed(self) -> tuple[int, int]:
        self.count += 1
        return int(self.options.seed), self.count

    def _make(self, runs: list[PinnedRun]) -> list[Found]:
        assert self.terrain.search is not None
        self.budget.spend(sum(run.work + self.overhead for run in runs))
        return make_runs(self.terrain.search, runs, self.options.thread_count, self.executor)
