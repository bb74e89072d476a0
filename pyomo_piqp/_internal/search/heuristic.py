"""The one interface behind which every kind of move sits."""

from __future__ import annotations

import numpy as np

from .core import Point


class Heuristic:
    """A way to search. Its lanes are independent, so that threads may run them side by side."""

    finders_needed = 5  # runs that must each find the best point for more search to be pointless

    def run(self, lane: int, work: float, bound: float, rng: np.random.Generator) -> Point:
        """Spend `work`, unless `bound` is reached or the time is up. Return the lane's best."""
        raise NotImplementedError

    def found_itself(self, lane: int) -> bool:
        """Whether the last run reached its result, rather than starting from it."""
        return True

    def regroup(self, best: Point) -> None:
        """Between two rounds, take note of the best point of all moves."""
