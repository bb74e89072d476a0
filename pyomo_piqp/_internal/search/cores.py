"""Tabu runs on small dense cores near the margin: the move for budgets and counts."""

from __future__ import annotations

import numpy as np

from ..bounds.roof_dual import RoofDual
from ..running.clock import Clock
from .core import Point, SearchSpace
from .guide import Guide
from .heuristic import Heuristic
from .trajectory import Trajectory


class Cores(Heuristic):
    finders_needed = 4

    def __init__(
        self, space: SearchSpace, roof: RoofDual, starts: list[Point], clock: Clock
    ) -> None:
        self.guide, self.starts = Guide(space, roof, starts[0], clock), starts
        self.trajectories: dict[int, Trajectory] = {}
        self.progressed: dict[int, bool] = {}

    def run(self, lane: int, work: float, bound: float, rng: np.random.Generator) -> Point:
        if lane not in self.trajectories:
            self.trajectories[lane] = Trajectory(
                self.guide, self.starts[lane % len(self.starts)], rng
            )
        trajectory = self.trajectories[lane]
        before = trajectory.best
        trajectory.run(work, bound)
        self.progressed[lane] = trajectory.best.value > before.value or before.violation > 0
        return trajectory.best

    def found_itself(self, lane: int) -> bool:
        return self.progressed[lane]

    def regroup(self, best: Point) -> None:
        """The worst trajectory restarts from the best point. On a wide problem all of them do."""
        trajectories = [self.trajectories[lane] for lane in sorted(self.trajectories)]
        trajectories.sort(key=lambda trajectory: trajectory.best.rank())
        for trajectory in trajectories if self.guide.is_wide else trajectories[-1:]:
            trajectory.restart(best)
