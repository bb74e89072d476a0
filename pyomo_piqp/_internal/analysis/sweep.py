"""Solve a series of problems that differ in one number, so that their answers are consistent.

Separate heuristic solves differ by more than a small change of a budget is worth. So each solve
starts from its neighbour's answer, and in the end each plan is offered to every other problem. More
room then never gives less.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from itertools import chain, groupby

import numpy as np

from ..ledger.report import Result
from ..model.model import Model, Point
from ..model.options import Options
from ..model.solution import Status, StopReason
from ..runtime.arrays import Mask
from ..runtime.clock import Clock
from ..solve.job import Job
from ..solvers.mixed.completion import Completion
from ..structure.mixed.normalisation import mixed_program
from .batch import Run, solve_runs
from .restatement import restated
from .revision import revised

RUN_LENGTH = 5  # problems in one task. It is fixed, so that the executor cannot change the answers


class SeriesTuning:
    # Of a separate solve's work. A run's later problems start from the answer before them.
    first_share = 0.7
    later_share = 0.15
    # Smaller problems are quick, and keep their full search.
    min_terms = 50_000
    min_variables = 2000
    min_variables_under_rows = 100  # with more than one row, the search is long at any size


class Sweep:
    """The problems, in the order of their number. Here they all have the same columns and rows."""

    has_one_objective = False  # whether a 0-1 selection is worth the same in all of them
    is_loosening = False  # whether each is a relaxation of the one before

    def __init__(self, jobs: list[Job]) -> None:
        """The jobs share their options except for the start, their clock and their streams."""
        self.jobs = jobs

    def looking_at(self, number: int) -> AbstractContextManager[None]:
        """Return a context in which the source of a problem may be asked anything."""
        return nullcontext()

    def layout_of(self, number: int) -> Hashable:
        """Return a value that is equal for problems whose columns and rows mean the same."""
        return None

    def selection_for(self, number: int, finder: int, point: Point) -> Mask | None:
        """Return a point of the problem `finder` as a selection of another, if that has it."""
        return point.x

    def solve(self, executor: Executor | None) -> list[Result]:
        if not self.jobs:
            return []
        results = self._solve_each(executor)
        offers = self._best_offers(results)
        bounding = self._bounding(results, offers)
        for number, job in enumerate(self.jobs):
            own = results[number]
            if offers[number] is not None or bounding[number] is not own:
                with self.looking_at(number):
                    results[number] = revised(job, own, offers[number], bounding[number])
        return results

    def _solve_each(self, executor: Executor | None) -> list[Result]:
        options = self._options_for_each()
        self.jobs = [
            replace(job, options=options.but(start=job.options.start)) for job in self.jobs
        ]
        runs = []
        for _, alike in groupby(range(len(self.jobs)), self.layout_of):
            jobs = [self.jobs[number] for number in alike]
            runs += [
                self._run_of(jobs[first : first + RUN_LENGTH], executor)
                for first in range(0, len(jobs), RUN_LENGTH)
            ]
        outcomes = dict(solve_runs(runs, options, executor, self.jobs[0].streams))
        results: list[Result] = []
        for outcome in chain.from_iterable(outcomes[number] for number in sorted(outcomes)):
            if isinstance(outcome, BaseException):
                raise outcome
            with self.looking_at(len(results)):
                results.append(restated(outcome, replace(self.jobs[len(results)], streams=())))
        return results

    def _options_for_each(self) -> Options:
        count = len(self.jobs)
        options = self.jobs[0].options
        if options.time_limit is not None:
            options = options.but(time_limit=options.time_limit / count)
        return options

    def _run_of(self, jobs: list[Job], executor: Executor | None) -> Run:
        first = jobs[0]
        spent = first.clock.elapsed / len(self.jobs)
        if first.source.may_undervalue:  # then each answer is valued on the model afterwards
            spent += first.source.evaluation_seconds
        names = first.names
        if executor is not None:
            names = names.portable(first.model.size, first.model.row_count)
        run = Run([job.source.portable() for job in jobs], names, first.options.start, spent)
        if len(jobs) == 1 or not _has_long_search(first.model):
            return run
        return run._replace(
            first_share=SeriesTuning.first_share, later_share=SeriesTuning.later_share
        )

    def _best_offers(self, results: list[Result]) -> list[Mask | None]:
        """Return for each problem the best of the others' plans, if that beats its own."""
        finders = {
            (self.layout_of(number), result.points[0].x.tobytes()): number
            for number, result in enumerate(results)
            if result.points
        }
        return [
            self._best_offer(number, results, list(finders.values()))
            for number in range(len(results))
        ]

    def _best_offer(self, number: int, results: list[Result], finders: list[int]) -> Mask | None:
        source = self.jobs[number].source
        own = results[number].solution
        if own.status in (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED):
            return None
        sign = 1 if source.model.sense == "max" else -1
        best = None
        best_value = None if own.objective is None else sign * own.objective
        is_worth_known = self.has_one_objective and not source.model.is_mixed
        complete = _completing(source.model)
        for finder in finders:
            worth = results[finder].solution.objective
            assert worth is not None
            if is_worth_known and best_value is not None and sign * worth <= best_value:
                continue
            x = self.selection_for(number, finder, results[finder].points[0])
            if x is None or any(np.array_equal(x, each.x) for each in results[number].points[:1]):
                continue
            with self.looking_at(number):
                point = complete(x)
                if point is None or source.violation_at(point) is not None:
                    continue
                value = sign * (worth if is_worth_known else source.model.objective_at(point))
            if best_value is None or value > best_value:
                best = x
                best_value = value
        return best

    def _bounding(self, results: list[Result], offers: list[Mask | None]) -> list[Result]:
        """Return for each problem the result with its best bound, which may be a looser one's."""
        bounding = list(results)
        if not self.is_loosening:
            return bounding
        sign = 1 if self.jobs[0].model.sense == "max" else -1
        for number in reversed(range(len(results) - 1)):
            own = results[number].solution
            has_plan = own.x is not None or offers[number] is not None
            looser = bounding[number + 1]
            is_better = sign * looser.bound < sign * results[number].bound
            if has_plan and own.stop_reason is not StopReason.PROVEN and is_better:
                bounding[number] = looser
        return bounding


def _has_long_search(model: Model) -> bool:
    if model.pairs.nnz >= SeriesTuning.min_terms or model.size >= SeriesTuning.min_variables:
        return True
    return model.row_count > 1 and model.binary_count > SeriesTuning.min_variables_under_rows


def _completing(model: Model) -> Callable[[Mask], Point | None]:
    """Return a function that gives a selection its best continuous values, or None if none fit."""
    if not model.is_mixed:
        return Point
    completion = Completion(mixed_program(model), Clock(None))

    def complete(x: Mask) -> Point | None:
        y = completion.complete(x).y
        return None if y is None else Point(x, y[: model.size - len(x)])

    return complete
