"""Short attempts that settle an easy program before any search has run.

Many models are easy: their LP is nearly integral, and a few nodes prove the optimum in hundredths
of a second. A search would take ten times as long, and prove nothing.
"""

from __future__ import annotations

from ...exact.core_dp import STEP_COST, CoreDp, is_linear_knapsack
from ...methods import HIGHS_MIP, Promise, Role
from ...runtime.costs import CALL, SECOND, SORTED, Cost
from ...solvers.claims import NO_BRIEFING, hand_over
from ...solvers.easy_mip import EASY_HIGHS, MAX_EASY_ENTRIES
from ...solvers.formulations import formulate
from ...structure.program import Program
from ...structure.traits import suits_lp
from ..task import Component

OFFER_COST = Cost(50 * CALL, 20.0)  # each column


class QuickTuning:
    dp_work, long_dp_work = 0.3 * SECOND, 2 * SECOND  # the second for a gap asked for
    min_size = 60  # for HiGHS. Our own trees prove a smaller program as quickly
    few_pairs = 0.5  # per variable


class KnapsackDp(Component):
    """Dynamic programming for one budget, which ties and regular profits do not hold up."""

    name = "knapsack dp"
    role = Role.QUICK_PROOF

    @staticmethod
    def can_run(program: Program) -> bool:
        return is_linear_knapsack(program)

    def share(self) -> float:
        if self.options.asks_for_gap or self.workspace.hands_over:
            return QuickTuning.long_dp_work
        return QuickTuning.dp_work

    def run(self, work: float) -> float:
        program = self.workspace.program
        ledger = self.ledger
        if not ledger.clock.allows(2 * SORTED * program.size):
            return 0.0
        with ledger.stage(self.name):
            dp = CoreDp(program, ledger.target)
            while True:
                if (x := dp.better_point(ledger.value)) is not None:
                    ledger.offer(program, x)
                    dp.work += OFFER_COST.fixed + OFFER_COST.each * program.size
                ledger.certify(program, dp.prune(ledger.target))
                has_time = ledger.clock.allows(STEP_COST.each * 2 * len(dp.weights))
                if dp.is_finished or dp.work > work or not (ledger.open and has_time):
                    return dp.work
                dp.grow()


class QuickHighs(Component):
    """The root of HiGHS and a few nodes, without its heuristics."""

    name = HIGHS_MIP
    role = Role.QUICK_PROOF

    @staticmethod
    def promise(program: Program) -> Promise:
        """The program must be nearly linear and not too large, and its LP a good bound."""
        entries = program.rows.nnz + 4 * program.pairs.nnz
        has_right_size = program.size > QuickTuning.min_size and entries <= MAX_EASY_ENTRIES
        is_nearly_linear = program.pairs.nnz <= QuickTuning.few_pairs * program.size
        is_likely = has_right_size and is_nearly_linear and suits_lp(program)
        return Promise.GOOD if is_likely else Promise.POOR

    def run(self, work: float) -> float:
        program = self.workspace.program
        ledger = self.ledger
        if not formulate(program, None, EASY_HIGHS.largest_entry).is_reliable:
            return 0.0
        began = ledger.clock.elapsed
        with ledger.stage(self.name):
            hand_over(EASY_HIGHS, program, ledger, NO_BRIEFING)
        return (ledger.clock.elapsed - began) * SECOND
