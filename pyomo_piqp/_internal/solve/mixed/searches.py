"""The searches for a model with continuous columns."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from ...certify.evaluate_lp import LinearProgram
from ...heuristics.mixed.diving import dive
from ...heuristics.mixed.neighbourhoods import MixedNeighbourhoods
from ...heuristics.mixed.projection import Projection
from ...methods import LP, Promise
from ...model.solution import Tally
from ...presolve import lossless_presolve
from ...presolve.reductions import redundant_rows
from ...presolve.reductions.forced_variables import Infeasible
from ...relaxations.on_demand import solved_lp
from ...runtime import costs
from ...runtime.arrays import Floats, Mask
from ...runtime.budget import Budget
from ...solvers.mixed.scaled_lp import ScaledLp
from ...structure.mixed.boxing import boxed_for_search, with_columns_fixed, with_continuous_at
from ...structure.mixed.program import MixedProgram
from ...structure.mixed.scaling import column_units
from ...structure.program import Program
from ...structure.traits import suits_lp
from .. import shares
from ..plan import search_alone
from ..task import Workspace
from .component import MixedComponent, can_be_linearised, has_few_lp_columns, is_sparse

WEIGHT = 0.15  # of a search, beside an exact method, while a time limit ends the solve


class _MixedSearch(MixedComponent):
    family = "search"

    def weight(self) -> float:
        return WEIGHT if math.isfinite(self.ledger.clock.limit) else 0.0

    @contextmanager
    def counted_run(self) -> Iterator[None]:
        """Record the block as one run of this heuristic."""
        ledger = self.ledger
        value = ledger.value
        began = ledger.clock.elapsed
        yield
        seconds = max(ledger.clock.elapsed - began, 0.0)
        ledger.accounts.add_tallies({self.name: Tally(1, int(ledger.value > value), seconds)})


class MixedDiving(_MixedSearch):
    name = "diving"
    needs = (LP,)
    portion = 0.5

    @staticmethod
    def can_run(program: Program) -> bool:
        return can_be_linearised(program)

    @staticmethod
    def promise(program: Program) -> Promise:
        return Promise.GOOD if is_sparse(program) else Promise.POOR

    def run(self, work: float) -> float:
        ledger = self.ledger
        budget = Budget(ledger.clock, work)
        rng = np.random.default_rng([int(self.options.seed), self.turns]) if self.turns else None
        with ledger.stage("search"), self.counted_run():
            for x in dive(self.relaxation(), ledger.target, budget, rng):
                ledger.offer(self.workspace.program, x)
        return budget.spent


class MixedNeighbourhoodSearch(_MixedSearch):
    name = "neighbourhood search"
    portion = 1.0
    is_patient = True
    neighbourhoods: MixedNeighbourhoods | None = None

    @staticmethod
    def can_run(program: Program) -> bool:
        return program.size > 0

    @staticmethod
    def promise(program: Program) -> Promise:
        return Promise.POOR if has_few_lp_columns(program) else Promise.GOOD

    def run(self, work: float) -> float:
        ledger = self.ledger
        if self.neighbourhoods is None:
            self.neighbourhoods = MixedNeighbourhoods(self.program, int(self.options.seed))
        budget = Budget(ledger.clock, work)
        while ledger.point is not None and ledger.open and budget.allows():
            with ledger.stage("search"), self.counted_run():
                x = self.neighbourhoods.search(ledger.point, self.shared.relaxed_x, work, budget)
                if x is not None:
                    ledger.offer(self.workspace.program, x)
        return budget.spent


class ProjectedTuning:
    probing_share = 0.15  # of a turn's work, at most, for finding cuts at once
    idle_probes = 16  # in a row without a new cut, after which there are probably no more nearby
    probe_moves = 0.12  # the most that a probe changes, as a share of the binaries
    main = 0.7  # of a turn's work, for its first search
    mending = 0.1  # for each further one, after a search has been misled
    max_mendings = 4
    at_fixed_levels = 0.3  # for each of the two searches in which the defined columns are held


class ProjectedSearch(_MixedSearch):
    """Runs the 0-1 searches with the LP projected out, and adds a cut wherever they were misled."""

    name = "projection"
    projection: Projection | None = None

    @staticmethod
    def can_run(program: Program) -> bool:
        return program.size > 0

    @staticmethod
    def promise(program: Program) -> Promise:
        return (
            Promise.GOOD if has_few_lp_columns(program) or not is_sparse(program) else Promise.POOR
        )

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self.rng = np.random.default_rng(int(self.options.seed))
        self.attempts = 0
        self.usual_work = self.options.effort * shares.search_work(workspace.program)

    def share(self) -> float:
        return float(self.usual_work)

    def weight(self) -> float:
        return super().weight() + min(self.ledger.gap, 1.0) * math.isfinite(self.ledger.clock.limit)

    def run(self, work: float) -> float:
        """Return the work of finding cuts. The heuristics are credited with their own."""
        tuning = ProjectedTuning
        if self.projection is None:
            self.projection = Projection(self.program, self.ledger.clock)
        projection = self.projection
        before = projection.work
        times = work / self.usual_work
        work = max(work, self.usual_work / self.options.effort)  # a short search needs its cuts too
        if not (projection.is_exact or self.turns):
            self._probe_around(self._relaxed_point(self.program)[: self.program.binary_count], work)
        is_misled = self._search_was_misled(tuning.main * times, work)
        for _ in range(tuning.max_mendings):
            is_misled = is_misled and self._search_was_misled(tuning.mending * times, work)
        if is_misled:  # whatever fits beside the LP's continuous values can surely be completed
            y = self._relaxed_point(self.program)[self.program.continuous]
            self._search(
                with_continuous_at(self.workspace.program, y), tuning.at_fixed_levels * times
            )
        for is_relaxed in (True, False):
            self._search_at_fixed_levels(tuning.at_fixed_levels * times, is_relaxed)
        return projection.work - before

    def _search_was_misled(self, share: float, work: float) -> bool:
        """Search the projection, and return whether one of the best points has led to new cuts."""
        assert self.projection is not None
        program = self._program_for_search()
        misleading = [x for x in self._search(program, share) if self.projection.add_cuts(x)]
        if misleading:
            self._probe_around(misleading[0].astype(float), work * ProjectedTuning.mending)
        return bool(misleading)

    def _search_at_fixed_levels(self, share: float, is_relaxed: bool) -> None:
        """Hold the defined columns where the LP or the incumbent has them, and search the rest."""
        assert self.projection is not None
        program = self._program_for_search()
        if program is None or not program.continuous_count or not self.ledger.open:
            return
        point = self.ledger.point
        if program.dependents is None or (point is None and not is_relaxed):
            return
        if point is None or is_relaxed:
            x = self._relaxed_point(self.projection.projected())[: self.program.binary_count]
        else:
            x = point.x.astype(float)
        padded = np.pad(x, (0, program.size - len(x)))
        levels = program.dependents.values_at(padded, np.arange(program.size) >= len(x))
        self._search(with_columns_fixed(program, program.is_continuous, levels), share)

    def _program_for_search(self) -> Program | None:
        assert self.projection is not None
        projected = self.projection.projected()
        if projected.needs_lp:  # only an overflow can bring that about
            return None
        ledger = self.ledger
        return boxed_for_search(projected, ledger.value, ledger.source.model.encoding)

    def _search(self, program: Program | None, share: float) -> list[Mask]:
        """Run the searches on a program, and return the selections that they found best."""
        ledger = self.ledger
        if program is None or not ledger.open:
            return []
        with suppress(Infeasible):
            if program.continuous_count:
                program = redundant_rows.apply(program)
            else:
                program = replace(lossless_presolve(program), integral=False)
            if not program.continuous_count and ledger.methods.allows(LP) and suits_lp(program):
                solved_lp(program, ledger.clock, self.workspace.bound_share)  # it guides searches
            self.attempts += 1
            workspace = Workspace(program, ledger, attempt=(self.attempts,))
            found = (
                search_alone(workspace, share) if program.size else [np.zeros(0, dtype=np.bool_)]
            )
            with ledger.stage("search"):
                for x in found:
                    ledger.offer(program, x)
            return [program.point_of(x).x[: self.program.binary_count] for x in found]
        return []

    def _relaxed_point(self, program: MixedProgram) -> Floats:
        """Return the LP's optimum, where each pair is worth what it adds at the incumbent."""
        point = self.ledger.point
        count = program.binary_count
        is_informative = point is not None and point.x.any()
        gains = program.marginal_gains(point.x if point and is_informative else np.full(count, 0.5))
        if point is not None and program.squares.any():
            net = program.net_limits.at(point.x)
            levels = program.closed_form.values(net, np.zeros(program.row_count))
            gains[program.continuous] += 2 * program.squares * levels
        lower, upper, _ = program.domains
        lp = LinearProgram.of(gains, program.rows, program.lower, program.upper, lower, upper)
        answer = ScaledLp(lp, column_units(program)).solve(lp, costs.SECOND, self.ledger.clock)
        assert self.projection is not None
        self.projection.work += answer.work
        return answer.values

    def _probe_around(self, centre: Floats, work: float) -> None:
        """Add the cuts at a point, and at random points near it."""
        projection = self.projection
        assert projection is not None
        end = projection.work + ProjectedTuning.probing_share * work
        projection.add_cuts(centre)
        idle = 0
        while idle < ProjectedTuning.idle_probes and projection.work < end and self.ledger.open:
            is_moved = (
                self.rng.random(len(centre)) < ProjectedTuning.probe_moves * self.rng.random()
            )
            probe = np.where(is_moved, self.rng.random(len(centre)) < centre.mean(), centre)
            idle = 0 if projection.add_cuts(probe) else idle + 1
