"""Run rounds of heuristics side by side, and keep the best point that any of them has found.

The runs of a round are independent, and each has its own seed. So the threads change no result.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..ledger.ledger import Ledger
from ..methods import Role
from ..model.solution import Tally
from ..relaxations.on_demand import roof_of
from ..runtime.caching import cached_property
from ..runtime.threads import Map, parallel_map
from .entrant import NO_RANK, Entrant
from .heuristic import Finding, Setting
from .search_space import SearchPoint, SearchSpace
from .starts import roof_dual_points

SAME_VALUE = 1e-12  # relative
THREADED_SIZE = 60  # columns. With fewer, runs are so short that threads only queue for Python


class Turn(NamedTuple):
    """What one entrant gets in a round."""

    entrant: Entrant
    workers: int
    work: float  # for all of them together
    is_shared: bool  # whether it goes on from the best point of all, or from its own


class Portfolio:
    """The entrants' common setting, and their common best point."""

    def __init__(self, setting: Setting, ledger: Ledger) -> None:
        self.setting = setting
        self.space = setting.space
        self.program = setting.program
        self.ledger = ledger
        self.best = setting.starts[0]
        self.finders = 0.0  # runs that have found it, as a share of those that settle the matter
        self.seeds = np.random.SeedSequence(int(ledger.options.seed), spawn_key=setting.attempt)
        self._run_all: Map = map
        self._unreported: list[SearchPoint] = []  # the results so far of a round under way
        ledger.offer(self.program, self.best.x)

    @property
    def agrees(self) -> bool:
        """Whether so many independent runs have found the best point that more are pointless."""
        return self.finders > max(self.ledger.options.effort, 1) - SAME_VALUE

    @contextmanager
    def threaded(self) -> Iterator[None]:
        """Have the rounds within the block share one set of threads. Ctrl-C loses no point."""
        clock = self.ledger.clock
        threads = self.ledger.options.thread_count if self.program.size >= THREADED_SIZE else 1
        try:
            with parallel_map(threads, clock.halt, clock.poll) as self._run_all:
                yield
        except KeyboardInterrupt:
            for point in self._unreported:
                self.ledger.offer(self.program, point.x)
            raise

    def catch_up(self) -> None:
        """Take over the incumbent if it is better, and start counting its finders afresh."""
        self.finders = 0.0
        ledger = self.ledger
        is_behind = ledger.value > self.best.value or self.best.violation
        if is_behind and (x := ledger.x_in(self.program)) is not None:
            self.best = min(self.best, self.space.point(x), key=SearchPoint.rank)

    def play(self, turns: Sequence[Turn]) -> None:
        """Run one round, and offer its best point to the ledger."""
        ledger = self.ledger
        origins = [self._prepare(turn) for turn in turns]
        results = self._run(turns)
        before = self.best
        for turn, origin, own in zip(turns, origins, results):
            self._take_note(turn, origin, [finding for finding, _ in own])
        if not _same(before, self.best):
            self.finders = 0.0
        for turn, own in zip(turns, results):
            kind = turn.entrant.kind
            for (point, spent, is_own), seconds in own:
                if is_own and _same(point, self.best):
                    self.finders += 1 / kind.finders_needed
                improves = not point.violation and point.beats(before) and not _same(point, before)
                ledger.accounts.add_run(kind.name, Tally(1, int(improves), seconds), spent)
        if self.best is not before:
            ledger.offer(self.program, self.best.x)

    def _prepare(self, turn: Turn) -> SearchPoint:
        """Make a turn's heuristic if it is new, tell it where to go on, and return that point."""
        entrant = turn.entrant
        if entrant.heuristic is not None:
            assert entrant.best is not None
            origin = self.best if turn.is_shared else entrant.best
            entrant.heuristic.regroup(origin)
            return origin
        is_local = entrant.kind.role is Role.LOCAL_SEARCH
        setting = self._local_setting if is_local else self.setting
        entrant.heuristic = entrant.kind(setting)
        if not turn.is_shared or self.best is setting.starts[0]:
            return setting.starts[0]
        entrant.heuristic.regroup(self.best)
        return self.best

    @cached_property
    def _local_setting(self) -> Setting:
        """The setting with the roof dual's points too, which only a local search needs."""
        setting = self.setting
        level = roof_of(self.program, setting.methods, setting.clock).level
        points = map(self.space.point, roof_dual_points(self.program, level, setting.clock))
        starts = sorted([*setting.starts, *points], key=SearchPoint.rank)
        self.best = min(self.best, starts[0], key=SearchPoint.rank)
        self.ledger.offer(self.program, starts[0].x)
        return replace(setting, starts=starts)

    def _run(self, turns: Sequence[Turn]) -> list[list[tuple[Finding, float]]]:
        """Return, for each turn, what each of its workers has found, and in how many seconds."""
        ledger = self.ledger
        clock = ledger.clock
        bound = ledger.bound
        runs = [(turn, worker) for turn in turns for worker in range(turn.workers)]
        rngs = map(np.random.default_rng, self.seeds.spawn(len(runs)))

        def run(turn: Turn, worker: int, rng: np.random.Generator) -> tuple[Finding, float]:
            assert turn.entrant.heuristic is not None
            began = clock.elapsed
            finding = turn.entrant.heuristic.run(worker, turn.work / turn.workers, bound, rng)
            self._unreported.append(finding.point)
            return finding, max(clock.elapsed - began, 0.0)

        results = self._run_all(run, *zip(*runs), rngs)
        found = [[next(results) for _ in range(turn.workers)] for turn in turns]
        self._unreported.clear()
        return found

    def _take_note(self, turn: Turn, origin: SearchPoint, findings: list[Finding]) -> None:
        """Bring an entrant's record up to date, and the best point of all."""
        entrant = turn.entrant
        best = _merged(self.space, origin, [finding.point for finding in findings])
        if best is not origin:
            best = self.space.point(best.x)  # which sheds the rounding errors of the updates
        for point, _, is_own in findings:
            if is_own or entrant.rank == NO_RANK:
                entrant.rank = min(entrant.rank, point.rank())
        entrant.best = best
        entrant.given += turn.work
        entrant.last_round = turn.work
        entrant.gain = 0.0
        if turn.is_shared and not best.violation and not _same(best, origin):
            entrant.gain = math.inf if origin.violation else max(best.value - origin.value, 0.0)
        entrant.has_paid |= entrant.gain > 0
        self.best = min(self.best, best, key=SearchPoint.rank)


def _merged(space: SearchSpace, origin: SearchPoint, results: list[SearchPoint]) -> SearchPoint:
    """Return the best result, with what the others changed added wherever that improves on it."""
    results = sorted(results, key=SearchPoint.rank)
    best = results[0] if results[0].beats(origin) else origin
    if space.program.continuous_count:  # which a flip would not bring up to date
        return best
    for other in results[1:]:
        if other.beats(origin):
            changes = np.flatnonzero((other.x != origin.x) & (other.x != best.x))
            both = space.flipped(best, changes)
            best = both if both.beats(best) else best
    return best


def _same(a: SearchPoint, b: SearchPoint) -> bool:
    feasible = not (a.violation or b.violation)
    return feasible and abs(a.value - b.value) <= SAME_VALUE * abs(b.value)
