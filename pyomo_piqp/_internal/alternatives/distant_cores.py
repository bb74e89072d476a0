"""Keep the tabu search away from the pool's members, without laying the program out again."""

from __future__ import annotations

import copy

import numpy as np

from ..search.core import NO_LIMIT, Bundles, Point, SearchSpace
from ..search.guide import Guide
from ..search.heuristic import Heuristic
from ..search.tabu import Core
from ..search.trajectory import Trajectory
from ..support.arrays import Floats, FloatTable, Ints, Mask

DISTANCE_WEIGHT = 0.2  # of a typical flip's worth: the first penalty for each variable too few


class DistantCores(Heuristic):
    """One short trajectory from `start`, with the guide that was made without the fences."""

    def __init__(self, guide: Guide, distances: FloatTable, floors: Floats, start: Mask) -> None:
        self.guide, self.start = copy.copy(guide), start
        self.guide.space = DistantSpace(guide.space, distances, floors)
        self.guide.updates_duals = False  # the trajectory stays near the answer, whose duals it has

    def run(self, lane: int, work: float, bound: float, rng: np.random.Generator) -> Point:
        trajectory = Trajectory(self.guide, self.guide.space.point(self.start), rng)
        trajectory.run_work = min(trajectory.run_work, work)
        trajectory.run(work, bound)
        return trajectory.best


class DistantSpace(SearchSpace):
    """It shares all of `space`, and adds the long rows `distances @ x >= floors`.

    They count in a point's violation, and are no part of its activity.
    """

    def __init__(self, space: SearchSpace, distances: FloatTable, floors: Floats) -> None:
        vars(self).update(vars(space))
        self.distances, self.floors = distances, floors

    def point(self, x: Mask) -> Point:
        return self._with_distances(super().point(x))

    def flipped(self, point: Point, items: Ints) -> Point:
        return self._with_distances(super().flipped(point, items))

    def _with_distances(self, point: Point) -> Point:
        missing = np.maximum(self.floors - self.distances @ point.x, 0).sum()
        return point._replace(violation=point.violation + float(missing))

    def fold(self, point: Point, bundles: Bundles, duals: Floats) -> Core:
        """The fences come first among the core's rows."""
        core, count = super().fold(point, bundles, duals), len(self.floors)
        starts = np.searchsorted(bundles.variable, np.arange(len(core.linear)))
        effects = self.distances[:, bundles.items] * (1.0 - 2.0 * point.x[bundles.items])
        empty_rows = np.zeros(count, dtype=core.rows.start.dtype)
        return core._replace(
            dense=np.vstack([np.add.reduceat(effects, starts, axis=1), core.dense]).copy(order="C"),
            rows=core.rows._replace(start=np.append(empty_rows, core.rows.start)),
            columns=core.columns._replace(target=core.columns.target + count),
            lower=np.append(self.floors - self.distances @ point.x, core.lower),
            upper=np.append(np.full(count, NO_LIMIT), core.upper),
            weight=np.append(np.full(count, DISTANCE_WEIGHT), core.weight),
        )
