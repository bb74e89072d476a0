"""Local search: chains of tabu runs, each on a fresh core around the chain's current point."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..bounds.cut import Cut
from ..normal.program import Program
from ..records.options import Options
from ..running import shares
from ..running.job import Job
from ..running.ledger import Ledger
from ..support.arrays import Mask
from ..support.threads import parallel_map
from .chain import Chain
from .core import Landscape, Point
from .guide import Guide
from .starts import cut_points

CHAINS = 4  # at effort 1. It is independent of the threads, so the answer is too
MOST_CHAINS = 16
THREADED_SIZE = 60  # below it, runs are so short that threads only queue for the interpreter
ROUNDS = 6  # after each, the chains compare their results and the worst one starts afresh
MOST_ROUND_WORK = 1.5e8  # per chain, so that Ctrl-C and a closed gap are noticed soon


def search(program: Program, cut: Cut, job: Job, ledger: Ledger) -> None:
    """Set out from the best known points and from the minimum cuts."""
    if ledger.open:
        with ledger.stage("search"):
            known = [x[program.items] for x in (ledger.x, job.memory.x) if x is not None]
            starts = [*known, *cut_points(program, cut.level, ledger.clock)]
            work = job.options.effort * shares.search_work(program)
            _improve(program, starts, cut, work, job.options, ledger)


def _improve(
    program: Program,
    starts: Sequence[Mask],
    cut: Cut,
    work: float,
    options: Options,
    ledger: Ledger,
) -> None:
    """Improve on `starts`, which need not be feasible, and offer the results to the ledger."""
    landscape = Landscape(program)
    points = sorted(map(landscape.point, starts), key=lambda p: (p.violation, -p.value))
    best = points[0]
    ledger.offer(program, best.x)
    guide = Guide(landscape, cut, best, ledger.clock)
    count = int(min(max(CHAINS * math.sqrt(options.effort), CHAINS), MOST_CHAINS))
    seeds = np.random.SeedSequence(int(options.seed)).spawn(count)
    chains = [Chain(guide, points[k % len(points)], seed) for k, seed in enumerate(seeds)]
    rounds = max(ROUNDS, math.ceil(work / (count * MOST_ROUND_WORK)))
    threads = min(options.thread_count, count) if program.size >= THREADED_SIZE else 1
    with parallel_map(threads) as run_all:
        for _ in range(rounds):
            if not ledger.open:
                return
            before = best
            list(run_all(lambda chain: chain.run(work / (count * rounds), ledger.bound), chains))
            chains.sort(key=lambda chain: (chain.best.violation, -chain.best.value))
            best = _merged(landscape, before, [chain.best for chain in chains])
            if best is not before:
                best = landscape.point(best.x)  # sheds the rounding errors of the updates
                ledger.offer(program, best.x)
            for chain in chains if guide.is_wide else chains[-1:]:
                chain.restart(best)


def _merged(landscape: Landscape, origin: Point, results: list[Point]) -> Point:
    """The best result, with the other results' changes added wherever they improve on it."""
    best = results[0] if results[0].beats(origin) else origin
    for other in results[1:]:
        if other.beats(origin):
            both = landscape.flipped(
                best, np.flatnonzero((other.x != origin.x) & (other.x != best.x))
            )
            best = both if both.beats(best) else best
    return best
