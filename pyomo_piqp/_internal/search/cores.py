"""Tabu runs on small dense cores near the margin: the move for budgets and counts."""

from __future__ import annotations

import numpy as np

from ..bounds.cut import Cut
from ..running.clock import Clock
from .chain import Chain
from .core import Landscape, Point
from .guide import Guide
from .move import Move


class Cores(Move):
    finders_needed = 4

    def __init__(self, landscape: Landscape, cut: Cut, starts: list[Point], clock: Clock) -> None:
        self.guide, self.starts = Guide(landscape, cut, starts[0], clock), starts
        self.chains: dict[int, Chain] = {}
        self.progressed: dict[int, bool] = {}

    def run(self, lane: int, work: float, bound: float, rng: np.random.Generator) -> Point:
        if lane not in self.chains:
            self.chains[lane] = Chain(self.guide, self.starts[lane % len(self.starts)], rng)
        chain = self.chains[lane]
        before = chain.best
        chain.run(work, bound)
        self.progressed[lane] = chain.best.value > before.value or before.violation > 0
        return chain.best

    def found_itself(self, lane: int) -> bool:
        return self.progressed[lane]

    def regroup(self, best: Point) -> None:
        """The worst chain starts afresh from the best point. On a wide problem all of them do."""
        chains = [self.chains[lane] for lane in sorted(self.chains)]
        chains.sort(key=lambda chain: chain.best.rank())
        for chain in chains if self.guide.is_wide else chains[-1:]:
            chain.restart(best)
