"""Local search: rounds of independent runs, whose work goes to the moves that do best."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..bounds.roof_dual import RoofDual
from ..normal.program import Program
from ..running import shares
from ..running.job import Job
from ..running.ledger import Ledger
from ..support.threads import Map, parallel_map
from .core import Point, SearchSpace
from .cores import Cores
from .guide import WIDE
from .heuristic import Heuristic
from .merging import merged
from .repertoire import moves_for
from .starts import starting_points

LANES = 4  # at effort 1. It is independent of the threads, so the answer is too
MOST_LANES = 16
THREADED_SIZE = 60  # below it, runs are so short that threads only queue for the interpreter
EQUAL_ROUNDS = 6  # for cores alone, whose chains carry on from round to round
MOST_ROUND_WORK = 1.5e8  # per lane and equal round, so that a closed gap is noticed soon
# The other moves start each run afresh. A short one tells which is best, and a long one does best.
GROWING_ROUNDS = (0.03, 0.07, 0.15, 0.25, 0.5)
WIDE_ROUNDS, WIDE_LANES = (0.06, 0.94), 2
SAME_VALUE = 1e-12  # relative


def search(program: Program, roof: RoofDual, job: Job, ledger: Ledger) -> Search | None:
    """Set out from the best known points and from the minimum cuts. The search can be run on."""
    if not ledger.open:
        return None
    with ledger.stage("search"):
        searching = Search(program, roof, job, ledger)
        searching.run(job.options.effort * shares.search_work(program))
    return searching


@dataclass
class _Contender:
    move: Heuristic
    best: Point | None = None

    def rank(self) -> tuple[float, float]:
        return (-math.inf, -math.inf) if self.best is None else self.best.rank()


class Search:
    def __init__(self, program: Program, roof: RoofDual, job: Job, ledger: Ledger) -> None:
        self.program, self.ledger, self.options = program, ledger, job.options
        self.space = SearchSpace(program)
        known = [x[program.items] for x in (ledger.x, job.memory.x) if x is not None]
        starts = starting_points(self.space, known, roof.level, ledger.clock)
        self.best, self.finders = starts[0], 0.0
        ledger.offer(program, self.best.x)
        moves = moves_for(self.space, roof, starts, job.source.encoding, ledger.clock)
        self.contenders = [_Contender(move) for move in moves]
        self.unreported: list[Point] = []  # the results so far of a round under way
        self.seeds = np.random.SeedSequence(int(job.options.seed))

    def run(self, work: float) -> None:
        """Spend `work`, unless the gap closes or independent runs agree on the best point."""
        lanes, rounds = self._plan(work)
        threads = min(self.options.thread_count, lanes) if self.program.size >= THREADED_SIZE else 1
        self.finders, self.unreported, clock = 0.0, [], self.ledger.clock
        try:
            with parallel_map(threads, clock.halt, clock.poll) as run_all:
                for number, share in enumerate(rounds):
                    if (
                        not self.ledger.open
                        or self.finders > max(self.options.effort, 1) - SAME_VALUE
                    ):
                        return
                    self._round(self._entrants(number, lanes), share * work, run_all)
                    if self.ledger.open:  # else the round ended early
                        self.ledger.search_work += share * work
        except KeyboardInterrupt:
            for point in self.unreported:
                self.ledger.offer(self.program, point.x)
            raise

    def _plan(self, work: float) -> tuple[int, list[float]]:
        """The lanes, and each round's share of the work."""
        more = max(math.sqrt(self.options.effort), 1)
        lanes = int(min(LANES * more, MOST_LANES))
        if all(isinstance(each.move, Cores) for each in self.contenders):
            count = max(EQUAL_ROUNDS, math.ceil(work / (lanes * MOST_ROUND_WORK)))
            return lanes, [1 / count] * count
        rounds = list(GROWING_ROUNDS)
        if self.program.size > WIDE:
            lanes, rounds = int(min(WIDE_LANES * more, MOST_LANES)), list(WIDE_ROUNDS)
        while rounds[0] * work > lanes * MOST_ROUND_WORK:  # so that answers come early, too
            rounds[:1] = [rounds[0] / 3, rounds[0] * 2 / 3]
        return lanes, rounds

    def _entrants(self, number: int, lanes: int) -> list[_Contender]:
        """First all moves get a trial, then the best two, and then the best gets most."""
        ranked = sorted(self.contenders, key=_Contender.rank)
        if len(ranked) == 1:
            return ranked * lanes
        if number == 0:
            return [each for each in ranked for _ in range(lanes // 2)]
        second = 0
        if lanes > WIDE_LANES:
            second = lanes // 2 if number < 3 else lanes // 4
        return [ranked[0]] * (lanes - second) + [ranked[1]] * second

    def _round(self, entrants: list[_Contender], work: float, run_all: Map) -> None:
        lanes = [sum(other is each for other in entrants[:k]) for k, each in enumerate(entrants)]
        rngs = map(np.random.default_rng, self.seeds.spawn(len(entrants)))
        each_work, bound, before = work / len(entrants), self.ledger.bound, self.best

        def run(entrant: _Contender, lane: int, rng: np.random.Generator) -> Point:
            point = entrant.move.run(lane, each_work, bound, rng)
            self.unreported.append(point)
            return point

        results = list(run_all(run, entrants, lanes, rngs))
        self.unreported.clear()
        best = merged(self.space, before, results)
        if best is not before:
            self.best = self.space.point(best.x)  # sheds the rounding errors of the updates
            self.ledger.offer(self.program, best.x)
            if not _same(before, best):
                self.finders = 0.0
        for entrant, lane, result in zip(entrants, lanes, results):
            is_own = entrant.move.found_itself(lane)
            if is_own and _same(result, best):
                self.finders += 1 / entrant.move.finders_needed
            if entrant.best is None or (is_own and result.beats(entrant.best)):
                entrant.best = result
        for contender in self.contenders:
            contender.move.regroup(self.best)


def _same(a: Point, b: Point) -> bool:
    feasible = not (a.violation or b.violation)
    return feasible and abs(a.value - b.value) <= SAME_VALUE * abs(b.value)
