"""Choose the trees for a program, and share the work between them."""

from __future__ import annotations

import math

import numpy as np

from ..bounds.cut import Cut, minimum_cut
from ..bounds.evaluate import Split
from ..normal.program import Program
from ..running import shares
from ..running.ledger import Ledger
from ..support.arrays import FREE, Ints, entry_rows
from .keeper import Keeper
from .planar import Planar, suits_planes
from .spectral import Spectral
from .tree import Tree

MOST_PLANAR, MOST_SPECTRAL = 5000, 2500  # variables, for the memory
REROOT = 0.15  # with this share fixed at its root, a tree starts again on the smaller program
# With one budget, planes close most problems at once. The rest go to both trees in turn.
PLANES_ALONE, PLANES_TURN, SPECTRAL_TURN = 0.6e8, 0.4e8, 1.6e8


class Prover:
    def __init__(
        self, program: Program, cut: Cut, keeper: Keeper, threads: int, root_work: float
    ) -> None:
        """`root_work` is the most that the eigenvalue bound's root may take."""
        self.whole, self.cut, self.keeper, self.threads = program, cut, keeper, threads
        self.root_work, self.roots_only = root_work, False
        self._plant()

    @classmethod
    def afresh(cls, program: Program, keeper: Keeper, threads: int, root_work: float) -> Prover:
        """For a program that has no cut yet."""
        cut = minimum_cut(program, shares.CUT * shares.allowance(program), keeper.clock)
        return cls(program, cut, keeper, threads, root_work)

    def _plant(self) -> None:
        self.program, self.floor, self.planted_at = self.whole, -math.inf, self.keeper.goal
        self.planes: Tree | None = None
        self.spectral: Tree | None = None
        self.planes_left, self.spectral_left = PLANES_ALONE, 0.0
        self.spectral_fits = True
        if suits_planes(self.program) and self.program.size <= MOST_PLANAR:
            self.planes = Tree(self.program, Planar(self.program, self.cut.split), self.keeper)

    @property
    def finished(self) -> bool:
        """Whether every point is accounted for."""
        return any(tree.finished for tree in (self.planes, self.spectral) if tree is not None)

    @property
    def exhausted(self) -> bool:
        """Whether more work would bring nothing."""
        return self.finished or not (self.planes or self.spectral or self.spectral_fits)

    def run(self, work: float, most_branched: float = math.inf) -> None:
        """Spend `work`. With more variables than `most_branched`, only the roots are bounded."""
        keeper, self.roots_only = self.keeper, self.whole.size > most_branched
        with keeper.stage("tree"):
            while work > 0 and keeper.open and not self.exhausted:
                if self.roots_only and self.spectral is not None and self.spectral.has_branched:
                    return
                spent = self._turn(work)
                work -= spent
                if keeper.clock.struck and not spent:
                    return
                risen = keeper.goal > self.planted_at and not keeper.lists
                if self.exhausted and keeper.open and risen:
                    self._plant()  # a better answer can leave a relative gap less room than before

    def _turn(self, work: float) -> float:
        """Give one tree a turn. Return the work that it took."""
        planes = self.planes
        if planes is not None and not planes.has_branched:
            spent = work - planes.run(work, self.threads, root_only=True)
            if planes.has_branched and np.mean(planes.core != FREE) >= REROOT:
                self._reroot(planes)
            return spent
        if planes is not None and (self.planes_left > 0 or not self.spectral_fits):
            turn = min(work, self.planes_left) if self.spectral_fits else work
            spent = turn - planes.run(turn, self.threads)
            self.planes_left, self.spectral_left = self.planes_left - spent, SPECTRAL_TURN
            return spent
        if self.spectral is None:
            self.spectral = self._spectral_tree()
            self.spectral_fits = self.spectral is not None
            return 0.0
        turn = work if planes is None else min(work, self.spectral_left)
        spent = turn - self.spectral.run(turn, self.threads, self.roots_only)
        self.spectral_left -= spent
        if self.spectral_left <= 0 and self.spectral.has_branched:
            self.planes_left = PLANES_TURN
        elif self.spectral_left <= 0:
            self.spectral_left = SPECTRAL_TURN
        return spent

    def _spectral_tree(self) -> Tree | None:
        if self.program.size > MOST_SPECTRAL:
            return None
        engine = Spectral(self.program, self.cut.prices, self.root_work)
        return Tree(self.program, engine, self.keeper, self.floor) if engine.affordable else None

    def _reroot(self, tree: Tree) -> None:
        free, pairs, state = tree.core == FREE, self.program.pairs, tree.lanes[0].state
        kept = free[entry_rows(pairs)] & free[pairs.indices]
        self.program, self.floor = self.program.restrict(tree.core), tree.discarded
        engine = Planar(self.program, Split(state.shares[kept], state.prices[free], np.ones(1)))
        self.planes = Tree(self.program, engine, self.keeper, self.floor)

    def branched_tree(self) -> Tree | None:
        """The one that suits a long proof, once it has subtrees to give away."""
        tree = self.spectral if self.spectral_fits else self.planes
        return tree if tree is not None and tree.has_branched and not self.finished else None

    def agreed(self, ledger: Ledger) -> Ints:
        """For the whole program: the incumbent's values that every better point shares."""
        forced = np.where(self.program.settled, 1, 0)
        forced[self.program.items] = FREE if self.spectral is None else self.spectral.core
        x, forced = ledger.incumbent(self.whole), forced[self.whole.items]
        if x is None or ledger.goal > ledger.cutoff:
            return np.full(self.whole.size, FREE)
        return np.where(forced == x, forced, FREE)
