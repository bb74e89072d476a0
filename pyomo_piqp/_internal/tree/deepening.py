"""Iterative deepening (Korf, 1985) for a tree that goes depth first.

Such a tree's bound stays near its root's until the very end, and nothing shows how far it has got.
So smaller trees go ahead of it. Each discards all nodes up to a *level* between the bound and the
incumbent, and when it ends, that level is the new bound. Their work grows by a steady factor for
each part of the gap, which gives a forecast for the whole tree.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from .branch_and_bound import Tree


class DeepeningTuning:
    first_step = 0.2  # of the gap
    growth = 5.0  # of the work from level to level, at which the steps aim
    min_growth = 1.5  # that is assumed where less was seen
    min_step_factor, max_step_factor = 0.4, 1.0  # from one step to the next
    last_step = 1.5  # steps. Once no more than this is left of the gap, the whole tree is next


class _Level(NamedTuple):
    bound: float
    work: float


class Deepening:
    """The smaller trees that go ahead of one whole tree."""

    def __init__(self, whole: Tree) -> None:
        self.whole = whole
        self.store = whole.store
        self.levels: list[_Level] = []  # that are done
        self.step = DeepeningTuning.first_step * self._gap
        self.tree: Tree | None = None  # of the next level
        self.spent = 0.0  # on that tree

    @property
    def _gap(self) -> float:
        return self.store.proven_bound - self.store.target

    @property
    def forecast(self) -> float:
        """The work that the whole tree is likely to need, or infinity while that is unknown."""
        if len(self.levels) < 2:
            return math.inf
        before, last = self.levels[-2:]
        steps_left = self._gap / (before.bound - last.bound)
        exponent = steps_left * math.log(self._growth)
        return max(last.work * math.exp(min(exponent, 100.0)), self.spent)

    @property
    def _growth(self) -> float:
        return max(self.levels[-1].work / self.levels[-2].work, DeepeningTuning.min_growth)

    def is_due(self, horizon: float) -> bool:
        """Return whether another level comes first, if the tree must end within `horizon`."""
        return self.forecast > horizon and self._gap > DeepeningTuning.last_step * self.step > 0

    def run(self, work: float, threads: int) -> float:
        """Go on with the next level, and return the work that it took."""
        whole = self.whole
        if self.tree is None:
            level = self.store.proven_bound - self.step
            self.tree = Tree(whole.program, whole.engine, self.store, whole.floor, level=level)
            self.spent = 0.0
        spent = work - self.tree.run(work, threads)
        self.spent += spent
        if self.tree.finished:
            self.tree = None
            self._close_level()
        return spent

    def _close_level(self) -> None:
        tuning = DeepeningTuning
        bound = self.store.proven_bound
        if self.levels and bound >= self.levels[-1].bound:  # the step was lost in rounding
            self.step = 0.0
            return
        self.levels.append(_Level(bound, max(self.spent, 1.0)))
        if len(self.levels) > 1:
            factor = math.log(tuning.growth) / math.log(self._growth)
            self.step *= min(max(factor, tuning.min_step_factor), tuning.max_step_factor)
