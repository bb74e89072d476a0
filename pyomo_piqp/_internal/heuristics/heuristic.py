"""The one interface behind which every heuristic sits."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..methods import Method, Methods, Promise, Role
from ..runtime.arrays import Mask
from ..runtime.clock import Clock
from ..runtime.costs import Cost
from ..structure.allowance import smallness
from ..structure.program import Program
from .search_space import SearchPoint, SearchSpace

LEAST_WORK = Cost(2.5e7, 60.0)  # each pair, and each entry of the rows
MIN_SMALLNESS = 0.25  # of the fixed part of that, for a small program


@dataclass
class Setting:
    """What a heuristic is given when it is made."""

    space: SearchSpace
    starts: list[SearchPoint]  # the best first
    clock: Clock
    methods: Methods  # for any solve within it
    work: float = math.inf  # of its first turn, which limits what is worth preparing
    stays_near: bool = False  # the starts, so that it neither heats up nor needs new duals
    attempt: tuple[int, ...] = ()  # numbers that give it other seeds than earlier searches had

    @property
    def program(self) -> Program:
        return self.space.program


class Finding(NamedTuple):
    """The result of one run of a heuristic."""

    point: SearchPoint
    work: float  # that the run has spent
    is_own: bool = True  # False if it only kept a start, which is no sign that runs agree


class Heuristic(Method):
    """Its workers are independent, so that threads may run them side by side."""

    role = Role.LOCAL_SEARCH
    family = "search"
    finders_needed = 5  # runs that must each find the best point for more search to be pointless
    workers = 4  # at effort 1, whatever the threads, which must not change the answer
    carries_on = False  # whether a worker's run goes on from its last one
    rounds: tuple[float, ...] = ()  # their shares of the work, if it needs a plan of its own
    share = 1.0  # of a usual search, where it is promising
    is_patient = False  # whether it often gains after rounds that gained nothing
    is_slow_to_start = False  # whether it needs one long run, and gains nothing from short ones
    repairs = False  # whether it can make an infeasible start feasible, and stay near it
    works_on_core = False  # whether it looks only at columns whose reduced costs are small
    kernels: tuple[Any, ...] = ()  # those that are worth compiling ahead for a pool

    def __init__(self, setting: Setting) -> None:
        self.space = setting.space
        self.clock = setting.clock
        self.start = setting.starts[0]
        self.starts = setting.starts

    @staticmethod
    def decision_count(program: Program) -> int:
        """Return the number of columns that its moves choose among."""
        return program.size

    @staticmethod
    def least_work(program: Program) -> float:
        """Return the work of making it, and of the shortest run that shows what it can do."""
        entries = program.pairs.nnz + program.rows.nnz
        return smallness(program, MIN_SMALLNESS) * LEAST_WORK.fixed + LEAST_WORK.each * entries

    def run(self, worker: int, work: float, bound: float, rng: np.random.Generator) -> Finding:
        """Spend `work`, unless `bound` is reached or the time is up. Return the worker's best."""
        raise NotImplementedError

    def regroup(self, best: SearchPoint) -> None:
        """Between two rounds, take note of the best point of all heuristics."""
        self.start = best
        self.starts = [best]

    @staticmethod
    def promise_nearby(program: Program) -> Promise | None:
        """Return how promising it is for a pool's short searches, or None if it cannot do those."""
        return None

    @staticmethod
    def distance_columns(program: Program, distance: int) -> Mask:
        """Return the columns whose changes a row may count, to keep it away from a member."""
        raise NotImplementedError
