"""Grow a tree for each promising engine, and share the work between them."""

from __future__ import annotations

import math
from collections import deque
from functools import partial
from typing import Any

import numpy as np

from ..ledger.ledger import Ledger
from ..methods import Methods, Role
from ..relaxations.on_demand import roof_of
from ..runtime.arrays import FREE, Ints
from ..runtime.budget import Budget
from ..structure.program import Program
from ..structure.symmetry import without_mirror_images
from .branch_and_bound import IncumbentStore, Tree, below_all
from .deepening import Deepening
from .engine import Engine, RootSetting

ROOT_SHARE = 0.4  # of all the work, at most, for one root
RESTART = 0.15  # with this share fixed at its root, a tree starts again on the smaller program
FIRST_DIVES = 1e7  # work of a tree, before smaller ones go ahead of it. That ends many


def likely_kernels(program: Program, methods: Methods) -> list[Any]:
    """Return the kernels of the first promising engine, the slowest to compile first."""
    found = (kind.kernels_for(program) for kind in methods.promising(Role.TREE, program))
    return next((kernels for kernels in found if kernels is not None), [])


def has_deepened_tree(program: Program, methods: Methods) -> bool:
    """Return whether a promising engine has nodes so quick that it lowers the bound by levels."""
    return any(engine.is_deepened for engine in methods.promising(Role.TREE, program))


class Prover:
    """Each promising engine gets a tree of its own, and they take turns until one finishes."""

    def __init__(
        self,
        program: Program,
        store: IncumbentStore,
        methods: Methods,
        threads: int,
        whole_work: float,
    ) -> None:
        self.whole = program
        self.store = store
        self.methods = methods
        self.engines: list[type[Engine]] = methods.of(Role.TREE)
        self.threads = threads
        self.root_work = ROOT_SHARE * whole_work
        self.horizon = whole_work  # the work that is left for a tree to end in
        self.is_out_of_time = False  # for even one more step
        self._plant()

    def _plant(self) -> None:
        self.program = self.whole
        self.floor = -math.inf
        self.planted_at = self.store.target
        if not self.store.lists:
            self.program = without_mirror_images(self.whole)
        self.queue: deque[type[Engine]] = deque(self.engines)
        self.trees: dict[type[Engine], Tree] = {}
        self.turn_left = 0.0
        self.deepening: Deepening | None = None
        self.spent = 0.0

    @property
    def finished(self) -> bool:
        """Whether every point is accounted for."""
        return any(tree.finished for tree in self.trees.values())

    @property
    def exhausted(self) -> bool:
        """Whether more work would bring nothing."""
        return self.finished or not self.queue

    @property
    def forecast(self) -> float:
        """The work that a deepened tree is likely to need, or infinity if there is none."""
        return math.inf if self.deepening is None else self.deepening.forecast

    def run(self, work: float, max_branched: float = math.inf) -> None:
        """Spend `work`. With more variables than `max_branched`, slow nodes end at the root."""
        store = self.store
        roots_only = self.whole.size > max_branched
        budget = Budget(store.clock, work)
        if not self.engines:
            return
        with store.stage("tree"):
            while store.open and budget.allows() and not (self.exhausted or self.is_out_of_time):
                if (tree := self._tree_of(self.queue[0], roots_only)) is None:
                    continue
                if roots_only and tree.has_branched and not tree.engine.has_quick_nodes:
                    return
                budget.spend(self._turn(tree, budget.left))
                risen = store.target > self.planted_at and not store.lists
                if self.exhausted and store.open and risen:
                    self._plant()  # a better answer can leave a relative gap less room than before

    def _tree_of(self, kind: type[Engine], roots_only: bool = False) -> Tree | None:
        """Return an engine's tree. An engine that gets none leaves the queue."""
        if kind not in self.trees:
            engine = self._engine_of(kind, roots_only)
            if engine is None:
                self.queue.remove(kind)
            else:
                self.trees[kind] = Tree(self.program, engine, self.store, self.floor)
                self.turn_left = engine.first_turn
        return self.trees.get(kind)

    def _engine_of(self, kind: type[Engine], roots_only: bool) -> Engine | None:
        is_idle = any(tree.engine.suffices for tree in self.trees.values())
        if is_idle or (roots_only and kind.has_known_root):
            return None
        if kind not in self.methods.promising_or_stand_ins(Role.TREE, self.program):
            return None
        roof = partial(roof_of, self.whole, self.methods, self.store.clock)
        return kind.if_affordable(RootSetting(self.program, roof, self.root_work, self.store.clock))

    def _turn(self, tree: Tree, work: float) -> float:
        """Return the work that it took. A root is bounded to its end."""
        at_root = not tree.has_branched
        if not at_root and len(self.queue) > 1:
            work = min(work, self.turn_left)
        if tree.engine.is_deepened and not at_root:
            spent = self._deepened_turn(tree, work)
        else:
            spent = work - tree.run(work, self.threads, root_only=at_root)
        self.spent += spent
        self.horizon -= spent
        self.is_out_of_time = self.store.clock.expired and not spent
        is_on_course = tree.engine.is_deepened and self.forecast <= self.horizon < math.inf
        if not (at_root or is_on_course):
            self.turn_left -= spent
        if self.turn_left <= 0:
            self.queue.rotate(-1)
            self.turn_left = self.queue[0].turn
        if at_root and tree.has_branched and tree.engine.competes:
            self._keep_best_root()
        fixed = np.count_nonzero(tree.root_fixings != FREE)
        if at_root and len(self.trees) == 1 and fixed > RESTART * self.program.size:
            self._restart(tree)
        return spent

    def _deepened_turn(self, tree: Tree, work: float) -> float:
        """Lower the bound level by level, unless the whole tree is likely to end in time."""
        store = self.store
        has_gap = math.isfinite(store.proven_bound - store.target) and not store.lists
        if self.deepening is None and has_gap and self.spent >= FIRST_DIVES:
            self.deepening = Deepening(tree)
        if self.deepening is None:
            work = min(work, max(FIRST_DIVES, self.spent / 4))
        elif self.deepening.is_due(self.horizon):
            return self.deepening.run(work, self.threads)
        return work - tree.run(work, self.threads)

    def _keep_best_root(self) -> None:
        competitors = [kind for kind in self.queue if kind.competes and kind in self.trees]
        base = self.store.target if math.isfinite(self.store.target) else below_all(self.program)
        gaps = {kind: (self.trees[kind].root_bound - base) * kind.handicap for kind in competitors}
        for kind in sorted(competitors, key=gaps.__getitem__)[1:]:
            self.queue.remove(kind)
            del self.trees[kind]

    def _restart(self, tree: Tree) -> None:
        smaller = self.program.restrict(tree.root_fixings)
        if engine := tree.engine.carried_over(self.program, smaller, tree.workers[0].state):
            self.program = smaller
            self.floor = tree.discarded
            self.trees = {type(engine): Tree(self.program, engine, self.store, self.floor)}

    def branched_tree(self) -> Tree | None:
        """Return the tree of the strongest engine, once it has subtrees to give away."""
        tree = None
        while tree is None and self.queue and self.trees:
            tree = self._tree_of(max(self.queue, key=self.engines.index))
        return tree if tree is not None and tree.has_branched and not self.finished else None

    def agreed(self, ledger: Ledger) -> Ints:
        """Return, for the whole program, the incumbent's values that every better point shares."""
        forced = np.where(self.program.postsolve.fixed_values(), 1, 0)
        forced[self.program.columns] = (
            [*self.trees.values()][-1].root_fixings if self.trees else FREE
        )
        x = ledger.x_in(self.whole)
        forced = forced[self.whole.columns]
        if x is None or ledger.target > ledger.cutoff:
            return np.full(self.whole.size, FREE)
        return np.where(forced == x, forced, FREE)
