"""Find a first feasible point when the search cannot, or prove that there is none."""

from __future__ import annotations

from ...methods import FEASIBILITY, HIGHS_MIP, Role
from ...runtime import costs
from ...solvers.claims import caveat_about, find_point
from ...solvers.highs_mip import HIGHS
from ...tree.prover import Prover
from ..task import Component


class FeasibilityTuning:
    tree_work = 2 * costs.SECOND  # at effort 1, where HiGHS's verdict on the rows does not count
    least_work = 0.5 * costs.SECOND  # which is enough for HiGHS's heuristics on a small model
    highs_work = 4 * costs.SECOND  # at effort 1


class FeasibilitySearch(Component):
    """Has HiGHS solve the rows alone. Where its word does not count, our own tree goes on."""

    name = FEASIBILITY
    role = Role.FEASIBILITY

    def share(self) -> float:
        return float(FeasibilityTuning.tree_work * self.options.effort)

    def run(self, work: float) -> float:
        ledger = self.ledger
        asks_highs = ledger.methods.allows(HIGHS_MIP)
        if not asks_highs or not self._ask_highs():
            threads = self.options.thread_count
            Prover(self.workspace.program, ledger, ledger.methods, threads, work).run(work)
        return costs.MIP_ROOT if asks_highs else 0.0

    def _ask_highs(self) -> bool:
        """Return whether what HiGHS has said counts."""
        program = self.workspace.program
        ledger = self.ledger
        work = self.options.effort * FeasibilityTuning.highs_work
        with ledger.stage(self.name):
            verdict = find_point(program, max(work, FeasibilityTuning.least_work), ledger.clock)
            if verdict.x is not None:
                ledger.offer(program, verdict.x)
            elif verdict.refutation is not None:
                ledger.refute(claimant=verdict.refutation.claimant)
        if verdict.formulation is not None and not verdict.formulation.is_reliable:
            ledger.notes.add_caveat(caveat_about(HIGHS, verdict.formulation, program, ledger))
        return verdict.formulation is None
