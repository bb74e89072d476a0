"""Keep the tabu search away from the pool's members, without laying the program out again."""

from __future__ import annotations

import numpy as np

from ..search.core import NO_LIMIT, Bundles, Point, SearchSpace
from ..search.guide import Guide
from ..search.tabu import Core
from ..search.trajectory import Trajectory
from ..support.arrays import Floats, FloatTable, Ints, Mask

DISTANCE_WEIGHT = 0.2  # of a typical flip's worth: the first penalty for each variable too few


def search_apart(
    guide: Guide, space: DistantSpace, start: Mask, work: float, rng: np.random.Generator
) -> Point:
    """One short trajectory, with the guide that was made without the distance rows."""
    trajectory = Trajectory(guide, space, space.point(start), rng)
    trajectory.updates_duals = False  # it stays near the answer, whose duals the guide has
    trajectory.run_work = min(trajectory.run_work, work)
    trajectory.run(work, np.inf)
    return trajectory.best


class DistantSpace:
    """A `space` with the long rows `distances @ x >= floors` as well.

    They count in a point's violation, and are no part of its activity.
    """

    def __init__(self, space: SearchSpace, distances: FloatTable, floors: Floats) -> None:
        self.space, self.distances, self.floors = space, distances, floors

    def point(self, x: Mask) -> Point:
        return self._with_distances(self.space.point(x))

    def flipped(self, point: Point, items: Ints) -> Point:
        return self._with_distances(self.space.flipped(point, items))

    def _with_distances(self, point: Point) -> Point:
        missing = np.maximum(self.floors - self.distances @ point.x, 0).sum()
        return point._replace(violation=point.violation + float(missing))

    def fold(self, point: Point, bundles: Bundles, duals: Floats) -> Core:
        """The distance rows come first among the core's rows."""
        core, count = self.space.fold(point, bundles, duals), len(self.floors)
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
