"""The schedule that the annealing heuristics share.

The temperature is steered so that the number of accepted uphill moves in a sweep falls
geometrically with the work done. So no temperature scale has to be guessed.
"""

from __future__ import annotations

import math
import statistics
from typing import Any, NamedTuple

import numpy as np

from ..running import costs
from ..support.arrays import Floats
from ..support.compiler import helper
from .core import Point
from .heuristic import Heuristic, Setting
from .walk import PenalisedProgram, Walk, WalkSpace, adjust_weights

SLICE = 3e6  # work between two looks at the clock
EXPONENTIALS_BITS = 12
EXPONENTIALS = -np.log((np.arange(2**EXPONENTIALS_BITS) + 0.5) / 2**EXPONENTIALS_BITS)  # quantiles
STEERING, STEADYING = 0.2, 20.0  # the temperature's largest step, and uphill moves that halve it
FIRST_TEMPERATURE, MOST_TEMPERATURE = 0.3, 10.0  # of a typical gain; any hotter walk is random
COLD = 0.01  # of that first temperature, for a walk that is to stay near its start
ABOVE, BELOW = 10.0, 2.0  # how far a cooling reaches around the level of the last best points
SPREADS = (1.0, 0.4, 1.0, 1.8)  # of the last level, over the lanes
MOST_COLDER = 4.0  # than the first cooling ends
WEIGHT_STEP = 0.05
QUENCH = 0.995  # from this share of the work on, only improvements are accepted
STRICT = 0.8  # from this share on, the penalties aim at no violated row

NEW_TEMPERATURE_COST = 60.0


class Schedule(NamedTuple):
    work: float
    first: float  # uphill moves per sweep, at the start
    last: float  # and at the end
    leeway: float  # violated rows that the penalties allow at the start
    exponentials: Floats = EXPONENTIALS


class Annealing(Heuristic):
    """Each run is one cooling. It ends a little below where the last runs found their best."""

    def __init__(self, setting: Setting, walks: WalkSpace, first: float, last: float) -> None:
        super().__init__(setting)
        self.walks, self.first, self.last, self.leeway = walks, first, last, 0.0
        self.first_temperature = FIRST_TEMPERATURE * (COLD if setting.stays_near else 1.0)
        self.longest = math.inf  # the work of one cooling; a longer run is split into several
        self._hottest, self._coldest = first, last / MOST_COLDER
        self._found_at: dict[int, float] = {}  # per lane, the uphill moves per sweep at its best

    def anneal(
        self, lane: int, walk: Walk, work: float, bound: float, sweeps: Any, *arguments: Any
    ) -> Point:
        """Call the kernel `sweeps`, which runs until a given work is done."""
        spread = SPREADS[lane % len(SPREADS)]
        value = -math.inf if walk.now.violated_rows else walk.now.value
        coolings = max(math.ceil(work / self.longest), 1)
        schedule = Schedule(work / coolings, self.first, self.last * spread, self.leeway)
        for _ in range(coolings):
            if walk.now.best_value < bound and self.clock.allows(SLICE):
                self._cool(walk, schedule, bound, sweeps, arguments)
        result = self.walks.result(walk)
        self.has_progressed[lane] = result.value > value
        if self.has_progressed[lane] and not result.violation:
            progress = min(walk.now.found_at / schedule.work, 1.0)
            self._found_at[lane] = self.first * (schedule.last / self.first) ** progress
        return result

    def _cool(
        self, walk: Walk, schedule: Schedule, bound: float, sweeps: Any, arguments: Any
    ) -> None:
        work, clock, seconds = schedule.work, self.clock, self.clock.remaining
        walk.now.temperature, walk.now.work = self.first_temperature * walk.now.first_weight, 0.0
        while walk.now.work < work and walk.now.best_value < bound and clock.allows(SLICE):
            until = min(walk.now.work + SLICE, work)
            sweeps(self.walks.compiled, walk, schedule, until, *arguments)
            if seconds < work / costs.SECOND:  # cool faster, or the limit would strike while hot
                clock.expired = True
                gone = 1 - (clock.remaining - 4 * SLICE / costs.SECOND) / seconds
                walk.now.work = max(walk.now.work, gone * work)

    def regroup(self, best: Point) -> None:
        super().regroup(best)
        if self._found_at:
            level = statistics.geometric_mean(sorted(self._found_at.values()))
            self.first = min(max(ABOVE * level, self._hottest / 2), self._hottest)
            self.last = min(max(level / BELOW, self._coldest), self.first / 2)
            self._found_at.clear()


@helper
def end_sweep(program: PenalisedProgram, walk: Walk, schedule: Schedule) -> None:
    progress = walk.now.work / schedule.work
    wanted = schedule.first * math.exp(progress * math.log(schedule.last / schedule.first))
    miss = max((wanted - walk.now.worsening_moves) / (wanted + STEADYING), -1.0)
    hottest = MOST_TEMPERATURE * walk.now.first_weight
    temperature = min(walk.now.temperature * (1 + STEERING * miss), hottest)
    walk.now.temperature, walk.now.worsening_moves = temperature if progress < QUENCH else 0.0, 0
    walk.now.work += NEW_TEMPERATURE_COST
    adjust_weights(program, walk, WEIGHT_STEP, schedule.leeway * max(1 - progress / STRICT, 0.0))


@helper
def tolerance(schedule: Schedule, temperature: float, random: int) -> float:
    """The loss that Metropolis's rule accepts this time."""
    quantile = random >> (64 - EXPONENTIALS_BITS) & (2**EXPONENTIALS_BITS - 1)
    return float(temperature * schedule.exponentials[quantile])
