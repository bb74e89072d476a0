"""HiGHS's own branch and bound: after a trial of our tree, or else when that can do no more."""

from __future__ import annotations

from ...methods import HIGHS_MIP, Promise, Role
from ...runtime import costs
from ...solvers.claims import OtherSolver, Word, hand_over
from ...solvers.formulations import mccormick
from ...solvers.highs_mip import HIGHS, solve_with_highs
from ...structure.program import Program
from ..handing_over import briefing_for, take_back
from ..task import Component
from ..trial import promise_of_others

MAX_PAIRS = 500_000  # for the memory; with more, its LP alone would also take hours


class Highs(Component):
    name = HIGHS_MIP
    role = Role.OTHER_SOLVER
    is_exact = True
    can_pause = False
    solver = OtherSolver(HIGHS, solve_with_highs, mccormick)

    @staticmethod
    def can_run(program: Program) -> bool:
        return program.pairs.nnz <= MAX_PAIRS

    @staticmethod
    def promise(program: Program) -> Promise:
        return promise_of_others(program)

    def weight(self) -> float:
        return 1.0

    def run(self, work: float) -> float:
        """HiGHS does not count its work, so this returns that of the time which it has taken."""
        program = self.workspace.program
        ledger = self.ledger
        began = ledger.clock.elapsed
        self.is_finished = True
        if ledger.clock.allows(costs.LP_ENTRY * (program.rows.nnz + 4 * program.pairs.nnz)):
            with ledger.stage(self.name):
                word = hand_over(self.solver, program, ledger, briefing_for(self.workspace))
            take_back(self.workspace, word)
            self.is_finished = word is not Word.BEHIND
        return (ledger.clock.elapsed - began) * costs.SECOND
