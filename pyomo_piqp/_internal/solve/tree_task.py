"""The task of running our own trees: for a share of a default solve, or for a gap asked for."""

from __future__ import annotations

import math

from ..methods import Role
from ..model.options import Options
from ..runtime.costs import SECOND
from ..structure.traits import MAX_BRANCHED
from ..tree.branch_and_bound import IncumbentStore
from ..tree.prover import Prover
from ..tree.remote import RemoteSubtrees
from .task import Task, Workspace


class ProofTuning:
    unaided = 60 * SECOND  # where another solver's proof does not count, without a time limit
    limited_weight = 0.2  # within a time limit, a tree that does not close its gap must make room
    remote_weight = 4.0  # a search here would compete with local workers, and keep others waiting


def unaided_work(options: Options) -> float:
    """Return the work for our tree once another solver has ended, since ours might never do so."""
    if math.isfinite(options.seconds):
        return math.inf
    return float(max(options.effort, 1) * ProofTuning.unaided)


class Trees(Task):
    is_exact = True

    def __init__(self, workspace: Workspace, store: IncumbentStore | None = None) -> None:
        """The trees work for the ledger, unless another `store` stands in for it."""
        super().__init__(workspace)
        self.store = store or self.ledger
        self.prover: Prover | None = None
        self.remote: RemoteSubtrees | None = None
        self.is_finished = not self.ledger.methods.of(Role.TREE)

    @property
    def has_covered_all(self) -> bool:
        """Whether every point is accounted for."""
        return self.prover is not None and (self.remote or self.prover).finished

    @property
    def has_branched(self) -> bool:
        return self.prover is not None and any(t.has_branched for t in self.prover.trees.values())

    @property
    def forecast(self) -> float:
        """The work that a tree is likely to need, where it can tell, and else infinity."""
        return math.inf if self.prover is None else self.prover.forecast

    def weight(self) -> float:
        if self.remote is not None:
            return ProofTuning.remote_weight
        return 1.0 if math.isinf(self.ledger.clock.limit) else ProofTuning.limited_weight

    def run(self, work: float) -> float:
        if self.is_finished:
            return 0.0
        before = self.ledger.accounts.tree_work
        if self.workspace.proves:
            self._go_on(self._prover_for(self._limit), work)
        else:
            is_tight = self.options.bound == "tight"
            self._prover_for(work).run(work, math.inf if is_tight else MAX_BRANCHED)
        return self.ledger.accounts.tree_work - before

    def try_out(self, work: float, horizon: float) -> None:
        """Run the trees in this process, as if they had to end within `horizon` more work."""
        prover = self._prover_for(self._limit if self.workspace.proves else horizon)
        prover.horizon = horizon
        prover.run(work)
        prover.horizon = self._limit - prover.spent
        self._note_end(prover)

    @property
    def _limit(self) -> float:
        """The work of the whole time limit. The time left would depend on the machine's speed."""
        return float(self.options.seconds * SECOND)

    def _prover_for(self, whole_work: float) -> Prover:
        if self.prover is None:
            program = self.workspace.program
            threads = self.options.thread_count
            self.prover = Prover(program, self.store, self.ledger.methods, threads, whole_work)
        return self.prover

    def _go_on(self, prover: Prover, work: float) -> None:
        executor = self.options.executor
        if executor is not None and self.remote is None and (tree := prover.branched_tree()):
            self.remote = RemoteSubtrees(tree, executor)
        if self.remote is None:
            prover.run(work)
        else:
            with self.ledger.stage("tree"):
                self.remote.run(work)
        self._note_end(prover)

    def _note_end(self, prover: Prover) -> None:
        if self.remote is None:
            self.is_finished = prover.exhausted or prover.is_out_of_time
        if self.has_covered_all:
            self.workspace.gap_budget.limit_to(0.0)

    def close(self) -> None:
        workspace = self.workspace
        if self.prover and workspace.fixes and not workspace.proves:
            workspace.shrink_to(self.prover.whole.restrict(self.prover.agreed(self.ledger)))
        if self.remote is not None:
            self.remote.close()
            if self.remote.has_given_up:
                error = repr(self.remote.last_error)
                self.ledger.notes.add(f"The executor failed, so the proof went on here: {error}")
