"""Hand a mixed program to another MIP solver, under the rule of `solvers/claims.py`.

Only the 0-1 part of its points is used, and we complete that ourselves. Its best point may owe its
value to its tolerances, or to a square that it sees only through tangents. We then settle that
selection, cut it off, and let the solver go on.
"""

from __future__ import annotations

import math

import numpy as np

from ...ledger.ledger import Ledger
from ...runtime.arrays import Mask
from ...runtime.sparse import sp
from ...structure.mixed.program import MixedProgram
from ..claims import (
    GAP_SHARE,
    MAX_RUNS,
    NO_BRIEFING,
    Briefing,
    OtherSolver,
    Word,
    briefed_mip,
    caveat_about,
)
from ..formulations import Formulation, with_rows
from ..mip import Listener
from .formulation import formulate_mixed

WHOLE_GAP = 0.5  # which the solver may leave open if all values are whole


def hand_over_mixed(
    solver: OtherSolver,
    program: MixedProgram,
    ledger: Ledger,
    briefing: Briefing,
    stand_in: OtherSolver | None = None,
) -> Word:
    """Have another solver work on a mixed program until the ledger's target is met.

    If its word cannot count, `stand_in` runs in its place. That may be the same under a limit.
    """
    handover = _Handover(solver, stand_in or solver, program, ledger, briefing)
    for _ in range(MAX_RUNS):
        if not handover.run():
            if not handover.counts or solver.name in ledger.bounds.distrusted:
                return Word.IGNORED
            return Word.BEHIND if handover.is_behind else Word.COUNTED
    ledger.notes.add_caveat(f"The best points of {solver.name} are worth less than it says.")
    return Word.IGNORED


class _Handover:
    def __init__(
        self,
        solver: OtherSolver,
        stand_in: OtherSolver,
        program: MixedProgram,
        ledger: Ledger,
        briefing: Briefing,
    ) -> None:
        self.solver = solver
        self.stand_in = stand_in
        self.program = program
        self.ledger = ledger
        self.briefing = briefing
        self.counts = True  # whether the solver's word does
        self.is_behind = False  # whether its last run has missed a checkpoint
        self.settled: list[Mask] = []  # the selections that are cut off,
        self.settled_bound = -math.inf  # and our own bound for them
        self.last: Mask | None = None

    def run(self) -> bool:
        """Run the solver once. Return whether another run is called for."""
        ledger = self.ledger
        program = self.program
        name = self.solver.name
        formulation = self._formulation()
        # A solver may call an unbounded model optimal, so we must have a bound of our own.
        is_bounded = ledger.proven_bound < math.inf or ledger.has_ray
        self.counts = formulation.is_reliable and is_bounded
        gap = 0.0
        if ledger.point is not None:
            gap = GAP_SHARE * (ledger.target - ledger.cutoff) + WHOLE_GAP * program.integral

        def take_bound(bound: float) -> None:
            self._accept(formulation.program_bound(bound))

        self.last = None
        listener = Listener(self._take_point, take_bound, ledger.notes.add)
        solver = self.solver if self.counts else self.stand_in
        mip = briefed_mip(formulation, self.briefing if self.counts else NO_BRIEFING)
        ending = solver.solve(mip, gap / formulation.unit, listener, ledger.clock)
        if ending == "infeasible":
            self._accept(-math.inf)
        if not formulation.is_reliable:
            ledger.notes.add_caveat(caveat_about(name, formulation, ledger.form.program, ledger))
        self.is_behind = ending == "behind"
        self.counts &= ending != "crashed"
        if ending != "optimal" or self.last is None or not ledger.open:
            return False
        self.settled.append(self.last)
        self.settled_bound = max(self.settled_bound, ledger.settle(self.last))
        return self.counts and ledger.open and self.settled_bound <= ledger.target

    def _formulation(self) -> Formulation:
        ledger = self.ledger
        program = self.program
        start = None if ledger.point is None else program.values_at(ledger.point)
        takes_products = self.solver.linearisation is None
        cutoff = -math.inf if ledger.has_ray else ledger.value
        largest = self.solver.largest_entry
        formulation = formulate_mixed(program, start, cutoff, largest, takes_products)
        if not self.settled:
            return formulation
        settled = np.array(self.settled)
        mip = with_rows(formulation.mip, sp.csr_array(2.0 * settled - 1), settled.sum(axis=1) - 1.0)
        return formulation._replace(mip=mip._replace(start=None))

    def _take_point(self, x: Mask) -> None:
        self.last = x[: self.program.binary_count]
        self.ledger.offer(self.ledger.form.program, self.last)

    def _accept(self, bound: float) -> None:
        """Record the solver's bound for the selections that it still has."""
        ledger = self.ledger
        bound = max(bound, self.settled_bound)
        if not self.counts:
            return
        if bound == -math.inf and ledger.point is None:
            ledger.refute(claimant=self.solver.name)
        elif self.settled or ledger.has_ray:  # the incumbent may be among those that it lacks
            ledger.accept(ledger.form.program, max(bound, ledger.value), self.solver.name)
        else:
            ledger.accept(ledger.form.program, bound, self.solver.name)
