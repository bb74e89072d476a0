"""Keep the tabu search away from the pool's members, without laying the program out again."""

from __future__ import annotations

import copy

import numpy as np

from ..search.chain import Chain
from ..search.core import NO_LIMIT, Bundles, Landscape, Point
from ..search.guide import Guide
from ..search.move import Move
from ..search.tabu import Core
from ..support.arrays import Floats, FloatTable, Ints, Mask

FENCE_RATE = 0.2  # of a typical flip's worth: the first charge for each variable too few


class FencedCores(Move):
    """One short chain from `start`, with the guide that was made without the fences."""

    def __init__(self, guide: Guide, fences: FloatTable, floors: Floats, start: Mask) -> None:
        self.guide, self.start = copy.copy(guide), start
        self.guide.landscape = Fenced(guide.landscape, fences, floors)
        self.guide.reprices = False  # the chain stays near the answer, whose prices it has

    def run(self, lane: int, work: float, bound: float, rng: np.random.Generator) -> Point:
        chain = Chain(self.guide, self.guide.landscape.point(self.start), rng)
        chain.run_work = min(chain.run_work, work)
        chain.run(work, bound)
        return chain.best


class Fenced(Landscape):
    """It shares all of `landscape`, and adds the long rows `fences @ x >= floors`.

    They count in a point's violation, and are no part of its load.
    """

    def __init__(self, landscape: Landscape, fences: FloatTable, floors: Floats) -> None:
        vars(self).update(vars(landscape))
        self.fences, self.floors = fences, floors

    def point(self, x: Mask) -> Point:
        return self._with_fences(super().point(x))

    def flipped(self, point: Point, items: Ints) -> Point:
        return self._with_fences(super().flipped(point, items))

    def _with_fences(self, point: Point) -> Point:
        missing = np.maximum(self.floors - self.fences @ point.x, 0).sum()
        return point._replace(violation=point.violation + float(missing))

    def fold(self, point: Point, bundles: Bundles, prices: Floats) -> Core:
        """The fences come first among the core's rows."""
        core, count = super().fold(point, bundles, prices), len(self.floors)
        starts = np.searchsorted(bundles.variable, np.arange(len(core.linear)))
        effects = self.fences[:, bundles.items] * (1.0 - 2.0 * point.x[bundles.items])
        empty_rows = np.zeros(count, dtype=core.rows.start.dtype)
        return core._replace(
            dense=np.vstack([np.add.reduceat(effects, starts, axis=1), core.dense]).copy(order="C"),
            rows=core.rows._replace(start=np.append(empty_rows, core.rows.start)),
            columns=core.columns._replace(target=core.columns.target + count),
            lower=np.append(self.floors - self.fences @ point.x, core.lower),
            upper=np.append(np.full(count, NO_LIMIT), core.upper),
            rate=np.append(np.full(count, FENCE_RATE), core.rate),
        )
