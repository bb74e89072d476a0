"""Optimise a ratio N / D by Dinkelbach's method (1967). The text is for a maximum.

A plan has a ratio above r exactly if N - r D > 0. So solve for the largest N - r D, set r to the
ratio of the answer, and repeat. If U bounds N - r D, and D is at least d, then

    N / D <= r + max(U, 0) / d.

That holds for any r. So a bound comes from an r just high enough for U to be at most 0.
"""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any

from pyomo.core import minimize

from ..ledger.log import Log, open_log
from ..ledger.report import ENDINGS, Result, claim_note
from ..methods import HIGHS_MIP
from ..model.options import Options
from ..model.solution import Member, Solution, Stage, Status, StopReason
from ..runtime.clock import Clock
from ..runtime.errors import UnsupportedModelError
from ..solve.job import Job
from ..solve.pipeline import Finish, run
from ..structure.objective_scale import CLOSED_SHARE, OPTIMAL_GAP
from .columns import in_columns_of
from .config import Config
from .ratio_plans import RatioModel, RatioPlan
from .reading.assignment import load_values
from .reading.reading import Reading

STAGE = "ratio"
GAP_SHARE = 0.9  # of the gap asked for, by which r exceeds the best ratio. The rest is for rounding
IS_RATIO = "The objective is a ratio, which was solved as a series of polynomial ones."
POOL_OF_DIFFERENCE = (
    "The alternatives are the best for the numerator less the best ratio times the denominator. "
    "They are not proven to be the next best ratios."
)


class DinkelbachTuning:
    max_steps = 30  # in each phase. The method converges superlinearly, so few are needed
    early_effort = 0.2  # of the solves that only bring r near the best ratio
    bounding_effort = 0.02  # of those that are made for their bound
    probes = (1.2, 3.0)  # times the excess that would bring U to 0 if D were the best plan's


class Dinkelbach:
    """One solve of a model whose objective is a ratio."""

    def __init__(
        self,
        model: RatioModel,
        config: Config,
        options: Options,
        clock: Clock,
        finish: Finish | None = None,
    ) -> None:
        """With `finish`, the last solves are handed to another solver, as in `solve_exact`."""
        if options.require_piqp or options.method == "paper":
            raise UnsupportedModelError(
                f"Objective {model.ratio.component.name} is a ratio, so the model is not a PIQP. "
                "Leave out require_piqp=True and method='paper' to solve it."
            )
        self.model = model
        self.config = config
        self.options = options
        self.clock = clock
        self.finish = finish
        self.plain = model.read_at()
        self.least = model.ratio.least  # of the denominator
        self.best: RatioPlan | None = None
        self.bound: Fraction | float = math.inf  # on the merit
        self.claimant: str | None = None  # on whose word that rests
        self.last: tuple[Reading, Result] | None = None
        self.excess: Fraction | float = math.inf  # the last solve's U
        self.moments: list[tuple[float, float | None, float]] = []
        self.ending: StopReason | None = None  # if the user has ended it
        self.log = Log([])

    def solve(self, loading: bool) -> tuple[Reading, Result]:
        """Return the result and its points' reading. With `loading`, Ctrl-C loads the best plan."""
        with open_log(self.options, self.config.tee) as self.log:
            self.log.say(IS_RATIO)
            try:
                self._run_phases()
            except BaseException as error:
                if isinstance(error, KeyboardInterrupt) or hasattr(error, "solution"):
                    is_interrupt = isinstance(error, KeyboardInterrupt)
                    self.ending = StopReason.INTERRUPT if is_interrupt else StopReason.CALLBACK
                    vars(error)["solution"] = self._solution()
                    if loading and self.best is not None:
                        load_values(self.best.values)
                raise
            reading, result = self._result()
            self.log.say(result.solution.summary())
        return reading, result

    def _run_phases(self) -> None:
        tuning = DinkelbachTuning
        if self.config.warmstart:
            self._take(self.model.completed(self.plain, self.plain.current_point()))
        quick = self.options.but(rel_gap=None, abs_gap=None, solutions=1)
        self._iterate(quick.but(effort=tuning.early_effort * quick.effort), finish=None)
        self._lower_bound(quick.but(effort=tuning.bounding_effort * quick.effort))
        if self._is_open() or (self.options.solutions > 1 and self.best is not None):
            self._iterate(self.options, self.finish)

    def _is_open(self) -> bool:
        is_settled = self.bound == -math.inf or self._is_optimal() or self._meets_gap()
        return not is_settled and self.ending is None and self.clock.allows()

    def _is_optimal(self) -> bool:
        if self.best is None:
            return False
        return self.bound <= self.best.merit + self._tolerance(self.best)

    def _meets_gap(self) -> bool:
        return self.best is not None and self.options.gap_is_met(
            self.best.objective, self._stated()
        )

    @staticmethod
    def _tolerance(plan: RatioPlan) -> Fraction:
        """Return by how much a bound may exceed a plan's merit, and still prove it optimal."""
        return Fraction(0 if plan.is_whole else OPTIMAL_GAP) * abs(plan.merit)

    def _iterate(self, options: Options, finish: Finish | None) -> None:
        """Solve at the best ratio so far, for as long as that finds a better one."""
        for _ in range(DinkelbachTuning.max_steps):
            before = self.best
            lead = Fraction(0)
            if before is not None:
                gap = max(options.abs_gap or 0, (options.rel_gap or 0) * abs(before.objective))
                lead = Fraction(GAP_SHARE * gap) if math.isfinite(gap) else lead
                lead = max(lead, Fraction(CLOSED_SHARE) * self._tolerance(before))
            self._solve_at(lead, options, finish)
            if self.best is before or self.ending is not None or not self.clock.allows():
                return
            if options.solutions == 1 and not self._is_open():
                return

    def _lower_bound(self, options: Options) -> None:
        """Find a better limit on the denominator, and try some levels above the best ratio."""
        if self.best is None or not self._is_open() or self.excess == math.inf:
            return
        lead = Fraction(self.excess) / self.best.denominator
        reading = self.model.read_with(self.model.ratio.denominator, minimize)
        own = options.silenced(callback=None, without=[*options.excluded_names, HIGHS_MIP])
        least = run(Job(reading, own, self.clock, reading.names, is_inner=True)).bound
        if math.isfinite(least):
            self.least = max(self.least, Fraction(least))
        for factor in DinkelbachTuning.probes:
            if self._is_open() and self.excess > 0:
                self._solve_at(Fraction(factor) * lead, options, finish=None)

    def _solve_at(self, lead: Fraction, options: Options, finish: Finish | None) -> None:
        """Solve for N - r D, where r is better than the best ratio by `lead`, or else 0."""
        sign = self.model.sign
        best = self.best
        level = Fraction(0) if best is None else sign * (best.merit + lead)
        if best is None or (best.is_whole and not lead):  # the objective then stays whole
            above, below = level.numerator, level.denominator
            reading = self.model.read_at(above, below)
        else:
            level = Fraction(float(level))
            below = 1
            reading = self.model.read_at(float(level))
        start = None if best is None else reading.selection_of(best.values)
        options = options.silenced(start=start, callback=lambda now: self._watch(reading, now))
        if self.options.callback is None:
            options = options.but(callback=None)
        if options.asks_for_gap:  # the best plan falls short of r by this much, and U must be 0
            shortfall = 0.0 if best is None else float(lead * best.denominator * below)
            options = options.but(rel_gap=None, abs_gap=shortfall)
        job = Job(reading, options, self.clock, reading.names)
        try:
            result = run(job, finish, exact=finish is not None)
        except BaseException as error:
            self._take_selection(reading, getattr(error, "solution", None))
            raise
        self.last = reading, result
        for point in result.points:
            self._take(self.model.plan_at(reading, point))
        self.excess = sign * result.bound
        if result.solution.status is Status.INFEASIBLE and self.best is None:
            self.bound = -math.inf
        elif math.isfinite(self.excess):
            self.excess = Fraction(self.excess) / below
            if (bound := sign * level + max(self.excess, Fraction(0)) / self.least) < self.bound:
                self.bound = bound
                self.claimant = result.claimant
        self._show_progress()

    def _take(self, plan: RatioPlan | None) -> None:
        if plan is not None and (self.best is None or plan.merit > self.best.merit):
            self.best = plan

    def _take_selection(self, reading: Reading, solution: Any) -> None:
        """Take the answer of a solve that has not returned, if it has one."""
        if isinstance(solution, Solution) and solution.x is not None:
            point = reading.completed(solution.x)
            if point is not None and reading.violation_at(point) is None:
                self._take(self.model.plan_at(reading, point))

    def _watch(self, reading: Reading, now: Solution) -> bool:
        """Show the user's callback the ratio, and return whether it wants the solve to end."""
        self._take_selection(reading, now)
        if self.options.callback(replace(self._solution(), stop_reason=None)):
            self.ending = StopReason.CALLBACK
        return self.ending is not None

    def _show_progress(self) -> None:
        objective = None if self.best is None else self.best.objective
        self.moments.append((self.clock.wall, objective, self._stated()))
        self.log.progress(self.clock.elapsed, STAGE, objective, self._stated(), 0, ended=True)

    def _stated(self) -> float:
        """Return the bound on the user's ratio, rounded outwards."""
        bound = float(self.bound)
        if math.isfinite(bound):
            bound = math.nextafter(bound, math.inf)
        if self.best is not None:
            bound = max(bound, self.model.sign * self.best.objective)
        return self.model.sign * bound

    def _solution(self) -> Solution:
        return self._report([] if self.best is None else [self.best])

    def _result(self) -> tuple[Reading, Result]:
        assert self.last is not None
        reading, result = self.last
        if result.solution.status is Status.INFEASIBLE and self.best is None:
            return reading, result
        plans = [] if self.best is None else [self.best]
        if self.best is not None and self.options.solutions > 1:
            pool = [self.model.plan_at(reading, point) for point in result.points]
            pool.sort(key=lambda plan: -plan.merit)
            plans = pool if pool and pool[0].merit == self.best.merit else plans
        points = tuple(plan.point for plan in plans)
        reading = plans[0].reading if plans else reading
        return reading, result._replace(solution=self._report(plans), points=points)

    def _report(self, plans: list[RatioPlan]) -> Solution:
        """Return the Solution with these plans of one reading, the best first, as its pool."""
        status = Status.FEASIBLE if plans else Status.UNKNOWN
        bound = self._stated()
        notes = [IS_RATIO]
        wants_pool = self.options.solutions > 1
        if self._is_optimal():
            bound = plans[0].objective
            status = status if wants_pool and self.options.asks_for_proof else Status.OPTIMAL
        if wants_pool:
            notes.append(POOL_OF_DIFFERENCE)
        if self.claimant is not None:
            what = "The status optimal" if status is Status.OPTIMAL else "The bound"
            notes.append(claim_note(what, self.claimant))
        reason = self._stop_reason(status)
        if reason in ENDINGS:
            notes.append(ENDINGS[reason])
        objective = plans[0].objective if plans else None
        seconds = self.clock.wall
        solution = Solution(
            plans[0].point.x.astype(int) if plans else None,
            objective,
            bound,
            status,
            "general",
            {STAGE: Stage(objective, bound if math.isfinite(bound) else None, seconds)},
            tuple(notes),
            tuple(Member(plan.point.x.astype(int), plan.objective) for plan in plans),
            seconds,
            tuple(self.moments),
            reason,
        )
        if not plans:
            return solution
        return in_columns_of(self.plain, plans[0].reading, solution, [plan.point for plan in plans])

    def _stop_reason(self, status: Status) -> StopReason:
        if self.ending is not None:
            return self.ending
        if status is Status.OPTIMAL:
            return StopReason.PROVEN
        if self._meets_gap() and not self.options.asks_for_proof:
            return StopReason.GAP
        return StopReason.TIME_LIMIT if self.clock.expired else StopReason.EFFORT
