"""Learn from round to round which regime suits a program, and plan each run accordingly.

A *fresh* run starts hot, and forgets where it began. A *reheat* leaves out the first part of its
regime, and so improves on the best point.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Floats
from ..search_space import SearchPoint
from .regimes import AMBITIOUS, Regime


class RaceTuning:
    fresh_rounds = 2  # in which there are no reheats, unless another heuristic is ahead
    reheats = (0.3, 0.55)  # of a regime's run, that a reheat leaves out
    ambitious = 0.5  # of the fresh runs that the best regime leaves to the others


class RunPlan(NamedTuple):
    """How one run cools."""

    regime: Regime
    skipped: float = 0.0  # the share of the regime that it leaves out


class Ending(NamedTuple):
    """Where the control of a run stood when it ended. A reheat goes on from there."""

    temperature: float
    duals: Floats
    weights: Floats


class RunRecord(NamedTuple):
    """What one run of a round has found."""

    worker: int
    plan: RunPlan
    point: SearchPoint
    ending: Ending


class RegimeRace:
    """Workers may plan and record their runs side by side. Only `end_round` changes the plans."""

    def __init__(self, regimes: list[Regime], tried: int, start: SearchPoint) -> None:
        """Of the `regimes`, the first so many are each `tried` as soon as a worker is free."""
        self.ranked = list(regimes)  # the best first
        self.untried = regimes[:tried]
        self.endings: dict[Regime, Ending] = {}  # of each one's best run in its last round
        self.records: list[RunRecord] = []  # of the round under way
        self.rounds_done = 0
        self.own_rank = start.rank()  # of the best point of these runs
        self.is_feasible = not start.violation  # whether the best point of all is
        self.is_behind = False  # whether that point is another heuristic's

    def plan(self, worker: int, rng: np.random.Generator) -> RunPlan:
        """Return a worker's next run.

        The best regime so far gets a fresh run in each round, and the others are tried in turn.
        After that, every other run is a reheat.
        """
        ranked = self.ranked
        reheat = float(rng.choice(RaceTuning.reheats))
        if self.is_behind and worker % 2 == 0:
            return RunPlan(ranked[worker // 2 % len(ranked)], reheat)
        place = worker // 2 if self.is_behind else worker
        first_choices = [ranked[0], *self.untried] if self.rounds_done else self.untried
        if place < len(first_choices):
            return RunPlan(first_choices[place])
        if self.rounds_done < RaceTuning.fresh_rounds:
            return RunPlan(ranked[place % len(ranked)])
        if worker % 2 and self.is_feasible and not self.is_behind:
            return RunPlan(ranked[0], reheat)
        if rng.random() < RaceTuning.ambitious:
            return RunPlan(AMBITIOUS)
        return RunPlan(ranked[1 + int(rng.random() ** 2 * (len(ranked) - 1))])

    def end_round(self, best: SearchPoint) -> None:
        """Let the regimes of the last round change places, by the points that they have found."""
        records = sorted(self.records, key=lambda record: (record.point.rank(), record.worker))
        for record in reversed(records):
            self.endings[record.plan.regime] = record.ending
        fresh = [record for record in records if not record.plan.skipped]
        have_run = {record.plan.regime for record in fresh}
        self.untried = [regime for regime in self.untried if regime not in have_run]

        # An ambitious run that misses its aim has no point to be judged by.
        judged = [
            each for each in fresh if not (each.plan.regime.ambition and each.point.violation)
        ]
        placed = list(dict.fromkeys(record.plan.regime for record in judged))
        for place, regime in zip(sorted(map(self.ranked.index, placed)), placed):
            self.ranked[place] = regime
        finder = next((each for each in records if np.array_equal(each.point.x, best.x)), None)
        if finder is not None and not (finder.plan.skipped or best.violation):
            self.ranked.remove(finder.plan.regime)
            self.ranked.insert(0, finder.plan.regime)

        self.own_rank = min([self.own_rank, *(record.point.rank() for record in records)])
        self.is_feasible = not best.violation
        self.is_behind = self.is_feasible and best.rank() < self.own_rank
        self.rounds_done += bool(records)
        self.records = []
