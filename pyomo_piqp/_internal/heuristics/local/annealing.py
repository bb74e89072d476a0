"""The schedule that the annealing heuristics share.

The temperature is steered so that the number of accepted uphill moves in a sweep falls
geometrically with the work done. So no temperature scale has to be guessed.
"""

from __future__ import annotations

import math
import statistics
from typing import Any

from ...runtime import costs
from ...runtime.clock import Clock
from ...runtime.compiler import helper
from ..heuristic import Finding, Heuristic, Setting
from ..search_space import SearchPoint
from .walk import SLICE, PenalisedProgram, Walk, WalkSpace, adjust_weights, exponential

NEW_TEMPERATURE_COST = 60.0


class CoolingTuning:
    steering, steadying = 0.2, 20.0  # the temperature's largest step; uphill moves that halve it
    first_temperature, max_temperature = 0.3, 10.0  # of a typical gain; a hotter walk is random
    above, below = 10.0, 2.0  # how far a cooling reaches around the level of the last best points
    spreads = (1.0, 0.4, 1.0, 1.8)  # of the last level, so that the workers try different ones
    max_colder = 4.0  # than the first cooling ends
    weight_step = 0.05  # per sweep, so that the penalties follow the temperature
    quench = 0.995  # from this share of the work on, only improvements are accepted
    strict = 0.8  # from this share on, the penalties aim at no violated row


class Annealing(Heuristic):
    """Each run is one cooling. It ends a little below where the last runs found their best."""

    def __init__(self, setting: Setting, walks: WalkSpace, first: float, last: float) -> None:
        super().__init__(setting)
        self.walks = walks
        self.first = first
        self.last = last
        self.leeway = 0.0
        self.longest = math.inf  # the work of one cooling; a longer run is split into several
        self._hottest = first
        self._coldest = last / CoolingTuning.max_colder
        self._found_at: dict[int, float] = {}  # per worker, the uphill moves per sweep at its best

    def anneal(
        self, worker: int, walk: Walk, work: float, bound: float, sweeps: Any, *arguments: Any
    ) -> Finding:
        """Call the kernel `sweeps`, which runs until a given work is done."""
        spread = CoolingTuning.spreads[worker % len(CoolingTuning.spreads)]
        value = -math.inf if walk.now.violated_rows else walk.now.value
        coolings = max(math.ceil(work / self.longest), 1)
        now = walk.now
        last = self.last * spread
        now.length = work / coolings
        now.first = self.first
        now.last = last
        now.leeway = self.leeway
        spent = 0.0
        for _ in range(coolings):
            if walk.now.best_value < bound and self.clock.allows(SLICE):
                self._cool(walk, bound, sweeps, arguments)
                spent += now.work
        result = self.walks.result(walk)
        is_own = result.value > value
        if is_own and not result.violation:
            progress = min(now.found_at / now.length, 1.0)
            self._found_at[worker] = self.first * (last / self.first) ** progress
        return Finding(result, spent, is_own)

    def _cool(self, walk: Walk, bound: float, sweeps: Any, arguments: Any) -> None:
        work = walk.now.length
        clock = self.clock
        seconds = self.clock.remaining
        walk.now.temperature = CoolingTuning.first_temperature * walk.now.first_weight
        walk.now.work = 0.0
        while walk.now.work < work and walk.now.best_value < bound and clock.allows(SLICE):
            until = min(walk.now.work + SLICE, work)
            sweeps(self.walks.compiled, walk, until, *arguments)
            walk.now.work = hurried(walk.now.work, work, seconds, clock)

    def regroup(self, best: SearchPoint) -> None:
        super().regroup(best)
        if self._found_at:
            level = statistics.geometric_mean(sorted(self._found_at.values()))
            self.first = min(max(CoolingTuning.above * level, self._hottest / 2), self._hottest)
            self.last = min(max(level / CoolingTuning.below, self._coldest), self.first / 2)
            self._found_at.clear()


def hurried(done: float, work: float, seconds: float, clock: Clock) -> float:
    """The work to count as done, so that a cooling with too few `seconds` ends cold in time."""
    if seconds >= work / costs.SECOND:
        return done
    clock.expired = True
    return max(done, work * (1 - (clock.remaining - 4 * SLICE / costs.SECOND) / seconds))


@helper
def end_sweep(program: PenalisedProgram, walk: Walk) -> None:
    progress = walk.now.work / walk.now.length
    wanted = walk.now.first * math.exp(progress * math.log(walk.now.last / walk.now.first))
    miss = max((wanted - walk.now.worsening_moves) / (wanted + CoolingTuning.steadying), -1.0)
    hottest = CoolingTuning.max_temperature * walk.now.first_weight
    temperature = min(walk.now.temperature * (1 + CoolingTuning.steering * miss), hottest)
    walk.now.temperature = temperature if progress < CoolingTuning.quench else 0.0
    walk.now.work += NEW_TEMPERATURE_COST
    walk.now.worsening_moves = 0
    allowed = walk.now.leeway * max(1 - progress / CoolingTuning.strict, 0.0)
    adjust_weights(program, walk, CoolingTuning.weight_step, allowed)


@helper
def tolerance(walk: Walk, temperature: float, random: int) -> float:
    """The loss that Metropolis's rule accepts this time."""
    return temperature * exponential(walk.exponentials, random)
