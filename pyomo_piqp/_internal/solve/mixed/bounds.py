"""The bounds for a model with continuous columns: the LP for few pairs, and planes for many."""

from __future__ import annotations

import math

import numpy as np

from ...certify.evaluate import Certificate
from ...heuristics.mixed.diving import roundings
from ...methods import LP, ROOF_DUAL, UPPER_PLANES, Promise, Role
from ...relaxations.on_demand import relaxations_of, roof_of
from ...relaxations.upper_planes import upper_planes
from ...runtime.arrays import FREE
from ...structure.program import Program
from .component import MixedComponent, can_be_linearised, is_sparse

PIVOTS_PER_ROW = 2  # with continuous columns, that the LP always gets. Nothing else guides there


class MixedLp(MixedComponent):
    name = LP
    is_bound = True
    portion = 2.0  # at most. Most LPs take a small part of it

    @staticmethod
    def can_run(program: Program) -> bool:
        return can_be_linearised(program)

    @staticmethod
    def promise(program: Program) -> Promise:
        return Promise.GOOD if is_sparse(program) else Promise.POOR

    def weight(self) -> float:
        return 1.0

    def run(self, work: float) -> float:
        ledger = self.ledger
        program = self.workspace.program
        with ledger.stage(self.name):
            relaxation = self.relaxation()
            pivots = PIVOTS_PER_ROW * np.count_nonzero(self.program.is_mixed_row)
            work = max(work, float(pivots * relaxation.solver.pivot_work))
            answer = relaxation.solve(
                np.full(program.size, FREE), ledger.target, work, ledger.clock
            )
            ledger.certify(program, answer.bound)
            relaxations_of(program).others[self.name] = Certificate(answer.bound, answer.forced)
            self.shared.relaxed_x = answer.x
            for x in roundings(answer.x):
                if ledger.open:
                    ledger.offer(program, x)
        self.is_finished = answer.is_solved or answer.work < work
        return relaxation.set_up_work + answer.work


class BoxedPlanes(MixedComponent):
    """The roof dual, and then the upper planes, with the continuous columns boxed."""

    name = ROOF_DUAL
    is_bound = True
    portion = 0.08

    @staticmethod
    def promise(program: Program) -> Promise:
        return Promise.POOR if is_sparse(program) else Promise.GOOD

    def run(self, work: float) -> float:
        ledger = self.ledger
        program = self.workspace.program
        with ledger.stage(self.name):
            boxed = self.boxed()
            self.waits_for_answer = boxed is None or bool(self.program.squares.any())
            if boxed is None:
                return 0.0
            roof = roof_of(boxed, ledger.methods, ledger.clock)
            ledger.certify(boxed, roof.certificate.bound)
        spent = roof.work
        if ledger.open and ledger.methods.allows(UPPER_PLANES):
            with ledger.stage(UPPER_PLANES):
                roof = relaxations_of(boxed).roof = upper_planes(boxed, roof, work, ledger.clock)
                ledger.certify(boxed, roof.certificate.bound)
            ledger.accounts.add_work(UPPER_PLANES, roof.work)
        bound, forced = roof.certificate
        relaxations_of(program).others[self.name] = Certificate(bound, forced[:, : program.size])
        return spent


class MixedFixing(MixedComponent):
    """Fixes each binary whose other value cannot beat the incumbent, by the bounds at hand."""

    name = "fixing"
    role = Role.MIXED_FIXING

    def run(self, work: float) -> float:
        program = self.workspace.program
        ledger = self.ledger
        if (x := ledger.x_in(program)) is None:
            return 0.0
        bounds = np.full(program.size, math.inf)
        for certificate in relaxations_of(program).certificates():
            bounds = np.minimum(bounds, np.where(x, certificate.forced[0], certificate.forced[1]))
        self.workspace.shrink_to(program.restrict(np.where(bounds <= ledger.cutoff, x, FREE)))
        return 0.0
