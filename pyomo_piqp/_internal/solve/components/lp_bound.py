"""The LP relaxation of a sparse program. Its duals bound it, fix variables and guide the search."""

from __future__ import annotations

import numpy as np

from ...heuristics.starts import rounded
from ...methods import LP, Promise, Role
from ...relaxations.lp.first_order import FirstOrder, iteration_work
from ...relaxations.on_demand import ROUGH_LP, can_have_lp, lp_of, lp_work, relaxations_of
from ...structure.program import Program
from ...structure.traits import MAX_DENSE_ROWS, suits_lp
from ..task import Component

WEIGHT = 0.3  # while it is unfinished. No tree does much on a program whose LP takes so long
LATE = 0.5  # of its usual work, for a late turn where the first one has not solved it
MIN_ITERATIONS = 20  # the work of so many goes into setting it up, and into one evaluation


class LinearRelaxation(Component):
    name = LP
    role = Role.BOUND

    @staticmethod
    def can_run(program: Program) -> bool:
        return can_have_lp(program)

    @staticmethod
    def promise(program: Program) -> Promise:
        return Promise.GOOD if suits_lp(program) else Promise.POOR

    def share(self) -> float:
        return lp_work(self.workspace.program)

    def late_share(self) -> float:
        """Return some work if the LP may still be the best bound, whatever its promise.

        The roof dual is the same bound, unless its own LP has left rows out or was cut short.
        Where another bound has beaten the roof dual, the pairs are the trouble, and not the rows.
        """
        program = self.workspace.program
        kept = relaxations_of(program)
        lp = kept.lp
        if lp is None or not self.turns:
            roof = np.inf if kept.roof is None else kept.roof.certificate.bound
            is_unsurpassed = program.round_down(roof) <= self.ledger.bound
            may_help = is_unsurpassed and program.row_count > MAX_DENSE_ROWS
            return ROUGH_LP * self.share() * may_help
        is_best = program.round_down(lp.certificate.bound) <= self.ledger.bound
        return LATE * self.share() * (is_best and not lp.point.is_solved)

    def weight(self) -> float:
        lp = relaxations_of(self.workspace.program).lp
        is_solved = lp is not None and lp.is_finished
        return WEIGHT if not is_solved and self._has_time() else 0.0

    def _has_time(self) -> bool:
        return self.ledger.clock.allows(MIN_ITERATIONS * iteration_work(self.workspace.program))

    def run(self, work: float) -> float:
        program = self.workspace.program
        memory = self.workspace.memory
        ledger = self.ledger
        if not self._has_time():
            return 0.0
        with ledger.stage(self.name):
            lp = lp_of(program, work, self.options.thread_count, memory.iterate_for(program))
            before = lp.solver.work
            for bound in lp.rounds(work, ledger.value, ledger.clock):
                if bound > -np.inf:
                    ledger.certify(program, bound)
                else:
                    ledger.refute()
                if not ledger.open:
                    break
            if ledger.open:
                ledger.offer(program, rounded(program, lp.point.x))
        if isinstance(lp.solver, FirstOrder) and not self.turns:
            memory.keep_iterate(program, lp.solver.iterate)
        return lp.solver.work - before
