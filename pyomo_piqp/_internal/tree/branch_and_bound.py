"""Branch and bound on several workers, each a depth-first stack.

The workers run side by side for equal amounts of counted work. Only between such rounds do they
learn of better answers and exchange subtrees, so the result is the same on any number of threads.
While there is room to keep subtrees waiting, the highest bounds go first, which makes the bound
fall.
"""

from __future__ import annotations

import bisect
import copy
import math
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ..certify.node import Node, empty_node
from ..relaxations.counting import count_range
from ..runtime.arrays import FREE, Ints, Mask
from ..runtime.caching import cached_property
from ..runtime.clock import Clock
from ..runtime.threads import parallel_map
from ..structure.program import Program
from .branching import CLOSED, LEAF_SIZE, empty_stack, tree_program
from .engine import Engine


@dataclass(frozen=True)
class TreeTuning:
    leaf_size: int = LEAF_SIZE  # free variables, up to which a node tries all selections
    max_worker_cells: int = 8_000_000  # workers times variables squared, for the memory
    waiting_bytes: int = 2**27  # for the warm starts of the subtrees that wait
    overtime: float = (
        1.5  # times its slice, for a worker to finish its node and be free to change subtrees
    )
    short_slice: float = 3e5  # work per worker and round, while some are idle
    long_slice: float = 4e6  # and while all are busy


USUAL_TUNING = TreeTuning()


class IncumbentStore(Protocol):
    """Whom the tree works for, usually the ledger. It has no use for points up to `target`."""

    clock: Clock
    lists: bool  # whether it is offered every point above its target, and not only the best

    @property
    def value(self) -> float:
        """The value of the best point so far."""

    @property
    def proven_bound(self) -> float: ...

    @property
    def target(self) -> float: ...

    @property
    def open(self) -> bool: ...

    def count_nodes(self, engine: str, count: int, work: float) -> None: ...

    def stage(self, name: str) -> AbstractContextManager[None]: ...

    def offer(self, program: Program, x: Mask) -> None: ...

    def certify(self, program: Program, bound: float) -> None: ...


class Subtree(NamedTuple):
    """An open part of the tree. It pickles, and with the program it is a whole task."""

    assignment: NDArray[np.int8]
    least: float  # chosen items
    most: float
    bound: float
    warm: Any = None  # the engine's start, unless it is a root


class Worker:
    def __init__(self, program: Program, engine: Engine, lists: bool) -> None:
        self.program = program
        self.engine = engine
        lists = lists or program.continuous_count > 0  # whose leaves the store must complete
        self.stack = empty_stack(program, engine.slices * TreeTuning.long_slice if lists else 0.0)

    @cached_property
    def node(self) -> Node:
        return empty_node(self.program)

    @cached_property
    def state(self) -> Any:
        return self.engine.new_state()

    @property
    def bounds(self) -> Any:
        """Of the open entries, from the bottom up."""
        return self.stack.bounds[: self.stack.now.height]

    def take(self, subtree: Subtree) -> None:
        stack = self.stack
        stack.assignments[0] = subtree.assignment
        stack.counts[0] = (subtree.least, subtree.most)
        stack.bounds[0] = subtree.bound
        stack.slots[0] = 0
        stack.now.height = 1
        if subtree.warm is not None:
            stack.now.branched = 1
            self.engine.start_from(self.state, subtree.warm)

    def take_listed(self) -> list[tuple[float, Mask]]:
        """Return the listed points with their values, the best first, and empty the list."""
        stack = self.stack
        values = stack.listed_values[: stack.now.listed_count]
        stack.now.listed_count = 0
        order = np.argsort(-values, kind="stable")
        return [(float(values[line]), stack.listed[line] > 0) for line in order]

    def give(self, entry: int) -> Subtree:
        """It holds views of this worker, so it must be used before the worker goes on."""
        stack, (least, most) = self.stack, self.stack.counts[entry]
        warm = self.engine.warm_start(self.state, stack.slots[entry])
        bound = float(stack.bounds[entry])
        stack.bounds[entry] = -math.inf
        return Subtree(stack.assignments[entry], least, most, bound, warm)

    def give_all(self) -> list[Subtree]:
        """Copies, which leave the worker empty."""
        given = [self.give(int(entry)) for entry in np.flatnonzero(self.bounds > -math.inf)]
        self.stack.now.height = 0
        return copy.deepcopy(given)


def below_all(program: Program) -> float:
    """A finite cutoff for a tree that knows no point yet."""
    return -2 * program.magnitude - 1


class Tree:
    """One engine's tree over a program, with its workers.

    `floor` bounds the points that lie outside the program. Nodes whose bound is at most `level` are
    discarded even if they may beat the incumbent, so that the tree only proves that bound.
    """

    def __init__(
        self,
        program: Program,
        engine: Engine,
        store: IncumbentStore,
        floor: float = -math.inf,
        tuning: TreeTuning = USUAL_TUNING,
        level: float = -math.inf,
    ) -> None:
        self.program = program
        self.engine = engine
        self.store = store
        self.floor = floor
        self.tuning = tuning
        self.level = level
        self.compiled = tree_program(program, tuning.leaf_size)
        workers = min(
            max(self.tuning.max_worker_cells // max(program.size, 1) ** 2, 1), engine.max_workers
        )
        self.workers = [Worker(program, engine, store.lists) for _ in range(workers)]
        counts = (0, program.size) if program.continuous_count else count_range(program)
        everything = np.full(program.size, FREE, dtype=np.int8)
        self.workers[0].take(Subtree(everything, *counts, store.proven_bound))
        self.waiting: list[Subtree] = []  # by rising bound
        in_order = engine.warm_bytes > 0 and not store.lists
        self.room = self.tuning.waiting_bytes // engine.warm_bytes if in_order else 0
        self.root_fixings: Ints = everything.astype(np.int64)  # what the root has fixed
        self.root_bound = math.inf  # its own, whatever the store knew before

    @property
    def finished(self) -> bool:
        return not (self.waiting or any(len(worker.bounds) for worker in self.workers))

    @property
    def has_branched(self) -> bool:
        return bool(self.workers[0].stack.now.branched)

    @property
    def discarded(self) -> float:
        """A bound for all points that are no longer open."""
        workers = [worker.stack.now for worker in self.workers]
        bound = float(max(max(each.pruned, each.best_value) for each in workers))
        return max(self.floor, bound if bound > below_all(self.program) else -math.inf)

    def run(self, work: float, threads: int, root_only: bool = False) -> float:
        """Spend about `work`, and return what is left of it."""
        store = self.store
        workers = self.workers
        with parallel_map(
            min(threads, len(workers)), store.clock.halt, store.clock.poll
        ) as run_all:
            while work > 0 and store.open and not self.finished:
                if root_only and self.has_branched:
                    break
                self._select_nodes()
                busy = [worker for worker in workers if len(worker.bounds)]
                if not busy:  # all that was left had been given away
                    break
                length = (
                    self.tuning.long_slice if len(busy) == len(workers) else self.tuning.short_slice
                )
                length = max(
                    min(self.engine.slices * length, work / len(busy)), self.tuning.short_slice
                )
                if not store.clock.allows(len(busy) * (length + self.engine.step_work) / threads):
                    break
                at_root = not self.has_branched
                mapper = run_all if len(busy) > 1 else map
                spent = list(mapper(self._explore, busy, [length] * len(busy)))
                work -= max(sum(spent), 2 * max(spent))  # a lone worker takes as long as two would
                self._collect(busy, at_root)
        return work

    def give_all(self) -> list[Subtree]:
        """Whoever takes the open subtrees must account for them: this tree is then finished."""
        given = self.waiting
        self.waiting = []
        return given + [subtree for worker in self.workers for subtree in worker.give_all()]

    def _explore(self, worker: Worker, work: float) -> float:
        stack = worker.stack
        stack.now.cutoff = max(self.store.target, self.level, below_all(self.program))
        stack.now.work = 0.0
        self.engine.explore(self.compiled, stack, worker.node, worker.state, work)
        longest = self.tuning.overtime * work
        while self._has_room and stack.now.rounds != CLOSED and stack.now.work < longest:
            self.engine.explore(self.compiled, stack, worker.node, worker.state, stack.now.work + 1)
        return float(stack.now.work)

    @property
    def _has_room(self) -> bool:
        """For more subtrees to wait. Without any answer, diving is the way to find one."""
        return len(self.waiting) + len(self.workers) < self.room and self.store.value > -math.inf

    def _collect(self, busy: list[Worker], at_root: bool) -> None:
        store = self.store
        for worker in busy:
            self._deliver(worker)
            store.count_nodes(
                self.engine.name, int(worker.stack.now.nodes), float(worker.stack.now.work)
            )
            worker.stack.now.nodes = 0
        if at_root and self.has_branched:
            first, second = self.workers[0].stack.assignments[:2]
            self.root_fixings = np.where(first == second, first, FREE).astype(np.int64)
            if self.engine.competes:
                root = self.workers[0].node
                self.root_bound = float(root.forced[:, : root.now.free].max(axis=0).min())
        still_open = max(worker.bounds.max(initial=-math.inf) for worker in self.workers)
        waiting = self.waiting[-1].bound if self.waiting else -math.inf
        store.certify(self.program, max(self.discarded, float(still_open), waiting))

    def _deliver(self, worker: Worker) -> None:
        """Offer what a worker has found. Each listed point may raise the target for the next."""
        stack = worker.stack
        if stack.now.best_value > self.store.value:
            self.store.offer(self.program, stack.best.copy())
        for value, x in worker.take_listed():
            if value > self.store.target:
                self.store.offer(self.program, x)
            else:
                stack.now.pruned = max(stack.now.pruned, value)

    def _select_nodes(self) -> None:
        """Node selection: an idle worker takes the best bound that waits, or part of another's."""
        for worker in self.workers:
            if self.has_branched and worker.stack.now.rounds == CLOSED and self._has_room:
                for subtree in worker.give_all():
                    bisect.insort(self.waiting, subtree, key=lambda each: each.bound)
        for taker in self.workers:
            if not len(taker.bounds) and self.waiting:
                taker.take(self.waiting.pop())
            elif not len(taker.bounds):
                giver = max(
                    self.workers, key=lambda worker: worker.bounds[:-1].max(initial=-math.inf)
                )
                if giver.bounds[:-1].max(initial=-math.inf) == -math.inf:
                    return
                taker.take(giver.give(int(giver.bounds[:-1].argmax())))
