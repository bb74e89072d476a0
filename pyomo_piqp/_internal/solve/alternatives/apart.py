"""The best point that keeps its distance from some members, as a problem of its own."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...ledger.ledger import Ledger
from ...ledger.pool import Pool
from ...ledger.report import Result
from ...methods import BOXED_TREES
from ...model.encoding import AUXILIARY
from ...model.model import Point
from ...model.source import NarrowedSource, Source
from ...runtime.arrays import Floats, FloatTable, Ints, Mask
from ...structure.program import Program
from ..job import Job

EFFORT = 0.1  # of the search, if it can start from a point that is likely to be good


def distance_rows(members: list[Mask], counted: Mask, distance: int) -> tuple[FloatTable, Floats]:
    """Rows and lower limits that make the `counted` columns differ from each member."""
    chosen = np.array(members) & counted
    return counted - 2.0 * chosen, distance - chosen.sum(axis=1).astype(float)


class _Apart(NarrowedSource):
    """Its rows count each digit of an integer, and each sum as changed, so it checks again."""

    def __init__(self, outer: Source, pool: Pool, members: list[Mask]) -> None:
        encoding = outer.model.encoding
        least = max(pool.distance - encoding.sum_count, 1)
        rows, floors = distance_rows(members, encoding.variable != AUXILIARY, least)
        super().__init__(outer, outer.model.with_rows(rows, floors, floors + np.inf))
        self.pool = pool
        self.members = members

    def violation_at(self, point: Point) -> Ints | None:
        if not self.pool.is_apart(point.x, self.members):
            return np.arange(len(point.x))
        return self.outer.violation_at(point)

    @property
    def rows_are_exact(self) -> bool:
        counts_too_much = self.model.encoding.has_digits or self.model.encoding.sum_count > 0
        return self.outer.rows_are_exact and not counts_too_much


def solve_apart(
    original: Program,
    count: int,
    job: Job,
    ledger: Ledger,
    solve: Callable[[Job], Result],
    is_far: bool,
) -> Result:
    """Offer the best point that is far enough from the first `count` members."""
    assert ledger.point is not None
    members = [point.x for point in ledger.pool.members(ledger.point)]
    given = job.options
    start = members[count] if len(members) > count else None
    effort = given.effort * (1 if start is None or is_far else EFFORT)
    options = given.but(solutions=1, start=start, effort=effort, require_piqp=False)
    options = options.silenced(callback=None)
    if original.mixed is not None and not given.asks_for_gap:  # only its bound would gain by them
        options = options.but(without=[*given.excluded_names, BOXED_TREES])
    source = _Apart(ledger.source, ledger.pool, members[:count])
    found = solve(Job(source, options, job.clock, is_inner=True))
    if found.points:
        ledger.offer(original, found.points[0].x)
    return found
