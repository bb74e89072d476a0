"""The exact methods for a model with continuous columns: two kinds of tree, and HiGHS."""

from __future__ import annotations

import math
from functools import partial

from ...methods import BOXED_TREES, HIGHS_MIP, LP, Promise
from ...runtime import costs
from ...solvers import short_mip
from ...solvers.claims import NO_BRIEFING, OtherSolver, Word
from ...solvers.easy_mip import EASY_HIGHS, MAX_EASY_ENTRIES
from ...solvers.formulations import mccormick
from ...solvers.highs_calls import MAX_ROOT_ROUNDS
from ...solvers.highs_mip import HIGHS, solve_with_highs
from ...solvers.limits import BRISK, FIRST_LP_COST, MAX_NODES, NODE_COST, ROUND_COST
from ...solvers.mixed.claims import hand_over_mixed
from ...structure.mixed.program import MixedProgram
from ...structure.program import Program
from ...tree.completing_store import CompletingStore
from ...tree.mixed_tree import MixedTree
from ...tree.prover import has_deepened_tree
from .. import shares
from ..handing_over import briefing_for, take_back
from ..task import Workspace
from ..tree_task import ProofTuning, Trees
from ..trial import hold_trial
from .component import (
    MixedComponent,
    can_be_linearised,
    has_few_lp_columns,
    is_like_knapsack,
    is_sparse,
    mixed_of,
    mixed_promise_of_others,
)

TINY_GAP = (
    "The tree is complete, but floating point could not settle the continuous variables for some "
    "selections. If the gap is tiny, ask for rel_gap=1e-7, or for an abs_gap."
)


class MixedProofTuning:
    decisive_size = 24  # binaries, up to which our LP tree is likely to finish at once
    steps = 8  # in one turn of that tree. The bound is recorded after each
    max_highs_entries = 40_000  # in a default solve. With more, its root alone may take minutes
    max_beside_search = 4000  # entries
    root = 2.1 * costs.SECOND  # for the first LP of HiGHS, and again for its rounds of cuts
    first_root = 8 * costs.SECOND  # the same, while there is no answer


class MixedLpTree(MixedComponent):
    name = "lp tree"
    family = "tree"
    needs = (LP,)
    is_exact = True
    portion = 0.3
    tree: MixedTree | None = None

    @staticmethod
    def can_run(program: Program) -> bool:
        return can_be_linearised(program)

    @staticmethod
    def promise(program: Program) -> Promise:
        if program.size <= MixedProofTuning.decisive_size:
            return Promise.DECISIVE
        return Promise.GOOD if is_sparse(program) else Promise.POOR

    @classmethod
    def promise_for_proofs(cls, program: Program) -> Promise:
        return Promise.GOOD if is_sparse(program) else Promise.FAIR

    def share(self) -> float:
        """Return the usual share, but the first turn at least that of the default effort."""
        if self.turns or self.options.effort >= 1:
            return super().share()
        return float(super().share() / self.options.effort)

    def weight(self) -> float:
        return 1.0 if math.isinf(self.ledger.clock.limit) else ProofTuning.limited_weight

    def run(self, work: float) -> float:
        ledger = self.ledger
        if self.tree is None:
            self.tree = MixedTree(self.program, ledger, ledger.proven_bound)
        tree = self.tree
        spent = 0.0
        with ledger.stage("tree"):
            while spent < work and ledger.open and not tree.finished:
                nodes = tree.nodes
                spent += tree.run(work / MixedProofTuning.steps)
                ledger.count_nodes(self.name, tree.nodes - nodes, 0.0)
                ledger.certify(self.workspace.program, tree.bound)
            ledger.certify(self.workspace.program, tree.bound)
        if tree.finished:
            self.is_finished = True
            ledger.exhaust(TINY_GAP)
        return spent


class BoxedTrees(MixedComponent):
    """The compiled trees of the planes and the SDP bound, with the continuous columns boxed."""

    name = BOXED_TREES
    family = "tree"
    is_exact = True
    trees: Trees | None = None

    @staticmethod
    def can_run(program: Program) -> bool:
        return program.size > 0

    @staticmethod
    def promise(program: Program) -> Promise:
        is_dense = has_few_lp_columns(program) and not is_sparse(program)
        return Promise.GOOD if is_dense or is_like_knapsack(program) else Promise.POOR

    def share(self) -> float:
        if self.workspace.proves or (boxed := self.boxed()) is None:  # it waits for the rounds
            return 0.0
        is_deepened = has_deepened_tree(boxed, self.ledger.methods)
        work_of = shares.deepened_work if is_deepened else shares.proof_work
        return self.workspace.bound_share * work_of(boxed, self.options.bound == "tight")

    def hold_trial(self) -> None:
        if (trees := self._planted()) is not None:
            others = mixed_promise_of_others(self.workspace.program)
            self.workspace.checkpoints = hold_trial(trees, others)
        self._note_end()

    def weight(self) -> float:
        return 1.0 if self.trees is None else self.trees.weight()

    def run(self, work: float) -> float:
        """Return no work, since each engine is credited with its own."""
        if work > 0:
            if (trees := self._planted()) is not None:
                trees.run(work)
            self._note_end()
        return 0.0

    def _planted(self) -> Trees | None:
        if self.trees is None and (boxed := self.boxed()) is not None:
            workspace = Workspace(boxed, self.ledger, proves=self.workspace.proves)
            self.trees = Trees(workspace, CompletingStore(self.ledger))
        return self.trees

    def _note_end(self) -> None:
        if self.trees is not None and self.trees.has_covered_all:
            self.ledger.exhaust(TINY_GAP)
        self.is_finished = self.trees is None or self.trees.is_finished

    def close(self) -> None:
        if self.trees is not None:
            self.trees.close()


class MixedQuickHighs(MixedComponent):
    """The root of HiGHS and a few nodes, which settle an easy model before any search has run."""

    name = HIGHS_MIP

    @staticmethod
    def can_run(program: Program) -> bool:
        return can_be_linearised(program)

    @staticmethod
    def promise(program: Program) -> Promise:
        is_small = _entries(mixed_of(program)) <= MAX_EASY_ENTRIES
        is_likely = is_small and mixed_promise_of_others(program) >= Promise.GOOD
        return Promise.GOOD if is_likely else Promise.POOR

    def run(self, work: float) -> float:
        ledger = self.ledger
        began = ledger.clock.elapsed
        if self.promise(self.workspace.program) is Promise.GOOD:  # or it is only a last resort
            with ledger.stage(self.name):
                hand_over_mixed(EASY_HIGHS, self.program, ledger, NO_BRIEFING)
        return (ledger.clock.elapsed - began) * costs.SECOND


class MixedHighs(MixedComponent):
    """HiGHS's branch and bound: under a node limit by default, and to the end for a gap."""

    name = HIGHS_MIP
    is_exact = True
    can_pause = False
    portion = 1.0

    @staticmethod
    def can_run(program: Program) -> bool:
        return can_be_linearised(program)

    @staticmethod
    def promise(program: Program) -> Promise:
        """Where the 0-1 searches can take the program, it only joins them on a small one."""
        tuning = MixedProofTuning
        most = tuning.max_beside_search if has_few_lp_columns(program) else tuning.max_highs_entries
        is_small = _entries(mixed_of(program)) <= most
        return Promise.GOOD if is_sparse(program) and is_small else Promise.POOR

    @classmethod
    def promise_for_proofs(cls, program: Program) -> Promise:
        is_first_choice = mixed_promise_of_others(program) >= Promise.GOOD
        return Promise.EXCELLENT if is_first_choice else Promise.POOR

    def weight(self) -> float:
        return 1.0

    def run(self, work: float) -> float:
        """HiGHS does not count its work, so this returns that of the time which it has taken."""
        ledger = self.ledger
        program = self.program
        began = ledger.clock.elapsed
        entries = _entries(program)
        nodes = int(min(work / (NODE_COST.fixed + NODE_COST.each * entries) + 1, MAX_NODES))
        settings = short_mip.OPTIONS if has_few_lp_columns(self.workspace.program) else BRISK
        root = MixedProofTuning.first_root if ledger.point is None else MixedProofTuning.root
        root *= max(self.options.effort, 1)
        settings = {**settings, MAX_ROOT_ROUNDS: root / (ROUND_COST * (entries + 1))}
        if FIRST_LP_COST * program.row_count * entries > root:
            nodes = 0  # which leaves it only its presolve
        limited = OtherSolver(
            HIGHS, partial(solve_with_highs, nodes=nodes, settings=settings), mccormick
        )
        is_first_choice = self.promise_for_proofs(self.workspace.program) >= Promise.GOOD
        self.is_finished = self.workspace.proves and (is_first_choice or self.turns > 0)
        solver = limited
        briefing = NO_BRIEFING
        if self.is_finished:
            solver = limited._replace(solve=solve_with_highs)
            briefing = briefing_for(self.workspace)
        if ledger.clock.allows(costs.LP_ENTRY * entries):
            with ledger.stage(self.name):
                word = hand_over_mixed(solver, program, ledger, briefing, limited)
            if self.is_finished:
                take_back(self.workspace, word)
                self.is_finished = word is not Word.BEHIND
        return (ledger.clock.elapsed - began) * costs.SECOND


def _entries(program: MixedProgram) -> int:
    """Return about how many entries the program has once it is linearised."""
    return int(program.rows.nnz + 4 * program.pairs.nnz)
