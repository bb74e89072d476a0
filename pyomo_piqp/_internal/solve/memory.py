"""What a solve leaves for the next one on the same columns, with another budget or Param."""

from __future__ import annotations

import numpy as np

from ..model.model import Point
from ..relaxations.lp.first_order import PdhgIterate
from ..runtime.arrays import Floats
from ..structure.program import Program


class Memory:
    """Each warm start is kept with the program that it belongs to."""

    def __init__(self) -> None:
        self.point: Point | None = None  # the answer
        self.infeasible_start: Point | None = None  # the user's, which the search may repair
        self._split: tuple[Program, Floats] | None = None
        self._iterate: tuple[Program, PdhgIterate] | None = None

    def keep_split(self, program: Program, share: Floats) -> None:
        """Keep the roof dual's split of the pairs, which is the same for every budget."""
        self._split = program, share

    def keep_iterate(self, program: Program, iterate: PdhgIterate) -> None:
        """Keep the point at which the first-order method has ended."""
        self._iterate = program, iterate

    def with_cached_neighbours(self, program: Program) -> Program:
        """Return the program, spared the transposition of its pairs if those are as last time."""
        if self._split is None or not _have_same_pairs(last := self._split[0], program):
            return program
        has_same_values = np.array_equal(last.pairs.data, program.pairs.data)  # a Param may differ
        return program.with_neighbours(last.neighbours) if has_same_values else program

    def split_for(self, program: Program) -> Floats | None:
        if self._split is not None and _have_same_pairs(self._split[0], program):
            return self._split[1]
        return None

    def iterate_for(self, program: Program) -> PdhgIterate | None:
        if self._iterate is None:
            return None
        last, iterate = self._iterate
        has_same_rows = np.array_equal(last.row_numbers, program.row_numbers)
        return iterate if has_same_rows and _have_same_pairs(last, program) else None


def _have_same_pairs(last: Program, program: Program) -> bool:
    patterns = ((each.columns, each.pairs.indptr, each.pairs.indices) for each in (last, program))
    return all(map(np.array_equal, *patterns))
