"""Choose the trees for a program, and share the work between them."""

from __future__ import annotations

import math

import numpy as np

from ..bounds.evaluate import Split
from ..bounds.roof_dual import RoofDual, roof_dual
from ..normal.program import Program
from ..running import shares
from ..running.ledger import Ledger
from ..support.arrays import FREE, Ints, entry_rows
from .incumbents import IncumbentStore
from .planes_engine import PlanesEngine, suits_planes
from .sdp_engine import SdpEngine
from .tree import Tree

MOST_PLANES, MOST_SDP = 5000, 2500  # variables, for the memory
REROOT = 0.15  # with this share fixed at its root, a tree starts again on the smaller program
# With one budget, planes close most problems at once. The rest go to both trees in turn.
PLANES_ALONE, PLANES_TURN, SDP_TURN = 0.6e8, 0.4e8, 1.6e8


class Prover:
    def __init__(
        self,
        program: Program,
        roof: RoofDual,
        store: IncumbentStore,
        threads: int,
        root_work: float,
    ) -> None:
        """`root_work` is the most that the eigenvalue bound's root may take."""
        self.whole, self.roof, self.store, self.threads = program, roof, store, threads
        self.root_work, self.roots_only = root_work, False
        self._plant()

    @classmethod
    def afresh(
        cls, program: Program, store: IncumbentStore, threads: int, root_work: float
    ) -> Prover:
        """For a program that has no cut yet."""
        roof = roof_dual(program, shares.ROOF_DUAL * shares.allowance(program), store.clock)
        return cls(program, roof, store, threads, root_work)

    def _plant(self) -> None:
        self.program, self.floor, self.planted_at = self.whole, -math.inf, self.store.target
        self.planes: Tree | None = None
        self.sdp: Tree | None = None
        self.planes_left, self.sdp_left = PLANES_ALONE, 0.0
        self.sdp_fits = True
        if suits_planes(self.program) and self.program.size <= MOST_PLANES:
            self.planes = Tree(
                self.program, PlanesEngine(self.program, self.roof.split), self.store
            )

    @property
    def finished(self) -> bool:
        """Whether every point is accounted for."""
        return any(tree.finished for tree in (self.planes, self.sdp) if tree is not None)

    @property
    def exhausted(self) -> bool:
        """Whether more work would bring nothing."""
        return self.finished or not (self.planes or self.sdp or self.sdp_fits)

    def run(self, work: float, most_branched: float = math.inf) -> None:
        """Spend `work`. With more variables than `most_branched`, only the roots are bounded."""
        store, self.roots_only = self.store, self.whole.size > most_branched
        with store.stage("tree"):
            while work > 0 and store.open and not self.exhausted:
                if self.roots_only and self.sdp is not None and self.sdp.has_branched:
                    return
                spent = self._turn(work)
                work -= spent
                if store.clock.expired and not spent:
                    return
                risen = store.target > self.planted_at and not store.lists
                if self.exhausted and store.open and risen:
                    self._plant()  # a better answer can leave a relative gap less room than before

    def _turn(self, work: float) -> float:
        """Give one tree a turn. Return the work that it took."""
        planes = self.planes
        if planes is not None and not planes.has_branched:
            spent = work - planes.run(work, self.threads, root_only=True)
            if planes.has_branched and np.mean(planes.root_fixings != FREE) >= REROOT:
                self._reroot(planes)
            return spent
        if planes is not None and (self.planes_left > 0 or not self.sdp_fits):
            turn = min(work, self.planes_left) if self.sdp_fits else work
            spent = turn - planes.run(turn, self.threads)
            self.planes_left, self.sdp_left = self.planes_left - spent, SDP_TURN
            return spent
        if self.sdp is None:
            self.sdp = self._sdp_tree()
            self.sdp_fits = self.sdp is not None
            return 0.0
        turn = work if planes is None else min(work, self.sdp_left)
        spent = turn - self.sdp.run(turn, self.threads, self.roots_only)
        self.sdp_left -= spent
        if self.sdp_left <= 0 and self.sdp.has_branched:
            self.planes_left = PLANES_TURN
        elif self.sdp_left <= 0:
            self.sdp_left = SDP_TURN
        return spent

    def _sdp_tree(self) -> Tree | None:
        if self.program.size > MOST_SDP:
            return None
        engine = SdpEngine(self.program, self.roof.duals, self.root_work)
        return Tree(self.program, engine, self.store, self.floor) if engine.affordable else None

    def _reroot(self, tree: Tree) -> None:
        free, pairs, state = tree.root_fixings == FREE, self.program.pairs, tree.lanes[0].state
        kept = free[entry_rows(pairs)] & free[pairs.indices]
        self.program, self.floor = self.program.restrict(tree.root_fixings), tree.discarded
        engine = PlanesEngine(
            self.program, Split(state.shares[kept], state.duals[free], np.ones(1))
        )
        self.planes = Tree(self.program, engine, self.store, self.floor)

    def branched_tree(self) -> Tree | None:
        """The one that suits a long proof, once it has subtrees to give away."""
        tree = self.sdp if self.sdp_fits else self.planes
        return tree if tree is not None and tree.has_branched and not self.finished else None

    def agreed(self, ledger: Ledger) -> Ints:
        """For the whole program: the incumbent's values that every better point shares."""
        forced = np.where(self.program.fixed_values, 1, 0)
        forced[self.program.items] = FREE if self.sdp is None else self.sdp.root_fixings
        x, forced = ledger.incumbent(self.whole), forced[self.whole.items]
        if x is None or ledger.target > ledger.cutoff:
            return np.full(self.whole.size, FREE)
        return np.where(forced == x, forced, FREE)
