"""Reverse a decision by a solve of its own, with one more row that holds it at its other value."""

from __future__ import annotations

from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...model.model import Point
from ...model.options import Options
from ...model.source import NarrowedSource, Source
from ...runtime.arrays import Ints
from ...runtime.clock import Clock
from ...runtime.sparse import sp
from ...solve.job import Job
from ...structure.names import Names
from ..batch import Run, ends_all, solve_runs
from ..restatement import restated
from .table import ReversalTable

BATCH = 8  # solves, which learn of each other's plans only afterwards


class Reversed(NarrowedSource):
    """A source with one column held at a value, by a last row of our own."""

    def __init__(self, outer: Source, column: int, value: bool) -> None:
        row = sp.csr_array(([1.0], ([0], [column])), shape=(1, outer.model.binary_count))
        model = outer.model.with_rows(row, np.array([float(value)]), np.array([float(value)]))
        model.row_owners[-1] = -1
        super().__init__(outer, model)
        self.column = column
        self.value = value
        self.may_undervalue = outer.may_undervalue

    def interval_bound(self) -> Any:
        return self.outer.interval_bound()

    def violation_at(self, point: Point) -> Ints | None:
        if point.x[self.column] != self.value:
            return np.array([self.column])
        return self.outer.violation_at(point)

    @property
    def rows_are_exact(self) -> bool:
        return self.outer.rows_are_exact

    def portable(self) -> Source:
        return Reversed(self.outer.portable(), self.column, self.value)


def solve_each(
    job: Job, table: ReversalTable, decisions: Ints, options: Options, executor: Executor | None
) -> None:
    """Solve for the reversal of each decision, in its share of the time that is left."""
    model = job.model
    names = job.names if executor is None else job.names.portable(model.size, model.row_count)
    names = _without_last_row(names, model.row_count)
    own_names = _without_last_row(job.names, model.row_count)
    for first in range(0, len(decisions), BATCH):
        if not job.clock.allows():
            return
        if options.time_limit is not None:
            options = options.but(time_limit=job.clock.remaining / (len(decisions) - first))
        batch = decisions[first : first + BATCH].tolist()
        sources = [
            Reversed(job.source, int(table.columns[each]), bool(table.wanted[each]))
            for each in batch
        ]
        runs = [
            Run([source if executor is None else source.portable()], names, _start(table, each))
            for source, each in zip(sources, batch)
        ]
        with closing(solve_runs(runs, options, executor, ())) as finished:
            outcomes = dict(finished)
        for number, (outcome,) in sorted(
            outcomes.items(), key=lambda each: not ends_all(each[1][0])
        ):
            if isinstance(outcome, BaseException):
                raise outcome
            source = sources[number]
            if executor is not None:
                clock = Clock(min(options.seconds, job.clock.remaining))
                again = Job(source, options.but(start=runs[number].start), clock, own_names)
                outcome = restated(outcome, again)
            table.take_result(source.value, batch[number], outcome)


def _start(table: ReversalTable, decision: int) -> Any:
    """Return the best known reversal, or else the plan with only that decision changed."""
    if (point := table.point_of(decision)) is not None:
        return point.x
    x = table.plan.x.copy()
    x[table.columns[decision]] ^= True
    return x


def _without_last_row(names: Names, count: int) -> Names:
    """Return names for a model of `count` rows and one more, which no conflict mentions."""
    return replace(
        names, row=partial(_row_name, names, count), components=partial(_conflict, names, count)
    )


def _row_name(names: Names, count: int, row: int) -> str:
    return names.row(row) if row < count else "the reversed decision"


def _conflict(names: Names, count: int, rows: list[int]) -> dict[str, str]:
    return names.of_conflict([row for row in rows if row < count])
