"""HiGHS on the whole linearised program, for a counted amount of work.

It is the neighbourhood that frees everything. Only its points are used, and they are checked.
"""

from __future__ import annotations

import numpy as np

from ...methods import HIGHS_MIP, Promise, Role
from ...solvers.formulations import formulate, mccormick
from ...solvers.short_mip import root_work, search_with_highs
from ...structure import traits
from ...structure.program import Program
from ...structure.reliable_rows import LARGEST_FOR_HIGHS
from ..heuristic import Finding, Heuristic

MAX_PAIRS = 500_000  # for the memory, since each is a column and rows of the linearisation
FEW_PAIRS = 1  # per column
ENTRIES_PER_PAIR = 7  # in McCormick's inequalities, with their rows and their column


class WholeMip(Heuristic):
    name = "short highs"
    role = Role.IMPROVEMENT
    needs = (HIGHS_MIP,)
    workers = 1
    is_slow_to_start = True
    finders_needed = 1
    rounds = (1.0,)  # it cannot go on where it has stopped

    @staticmethod
    def can_run(program: Program) -> bool:
        return program.pairs.nnz <= MAX_PAIRS

    @staticmethod
    def promise(program: Program) -> Promise:
        """The LP must be a good guide, where short rows hinder the local searches."""
        is_sparse = program.pairs.nnz <= FEW_PAIRS * program.size and traits.suits_lp(program)
        is_mostly_linear = is_sparse and not traits.is_mostly_defined(program)
        is_narrow = traits.is_narrow(program, np.diff(program.rows.indptr)).any()
        return Promise.FAIR if is_mostly_linear and is_narrow else Promise.POOR

    @staticmethod
    def least_work(program: Program) -> float:
        size = program.rows.nnz + program.row_count + program.size
        return root_work(size + ENTRIES_PER_PAIR * program.pairs.nnz)

    def run(self, worker: int, work: float, bound: float, rng: np.random.Generator) -> Finding:
        """Return the better of its point and the start. It is a finder if HiGHS has finished."""
        program = self.space.program
        start = self.start
        known = None if start.violation else start.x
        mip = formulate(program, known, LARGEST_FOR_HIGHS, mccormick).mip
        x, is_solved, spent = search_with_highs(mip, work, self.clock)
        found = start if x is None else self.space.point(x[: program.size])
        return Finding(found if found.beats(start) else start, spent, is_own=is_solved)
