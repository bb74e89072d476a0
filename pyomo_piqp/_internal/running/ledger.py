"""The running account of one solve: the incumbent, the bound, and what each stage contributed.

Stages only make offers. The ledger checks each one on the user's own data, and it alone decides
what is called optimal.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..normal.normal_form import Scale
from ..normal.program import Program
from ..normal.structure import Names
from ..records.problem import Problem, is_feasible, objective_at
from ..records.solution import Solution, Stage, Status
from ..support.arrays import Ints, Mask
from .clock import Clock
from .progress import Log

CLOSED_GAP = 1e-10  # relative; a bound carries a rounding margin, so it never meets a real value
NOTHING_FOUND = "No feasible point was found, and none was ruled out."


class Ledger:
    """Values are in the programs' unit and maximised; `x` is the user's whole vector."""

    def __init__(
        self, problem: Problem, scale: Scale, names: Names, clock: Clock, log: Log
    ) -> None:
        self.problem, self.scale, self.names, self.clock, self.log = (
            problem,
            scale,
            names,
            clock,
            log,
        )
        self.x: Mask | None = None
        self.value = -math.inf
        self.bound = math.inf
        self.structure = "piqp"
        self.suspects = np.arange(len(problem.W))  # rows that cannot all hold, once refuted
        self.notes: list[str] = []
        self._accounts: dict[str, tuple[float, float, float]] = {}  # value, bound, seconds
        self._stage, self._stage_value, self._stage_bound = "", -math.inf, math.inf

    @property
    def infeasible(self) -> bool:
        return self.x is None and self.bound == -math.inf

    @property
    def closed(self) -> bool:
        """Whether optimality or infeasibility is proven."""
        if self.x is None:
            return self.infeasible
        size = min(abs(self.value), abs(self.scale.objective(self.value) / self.scale.unit))
        return self.bound - self.value <= (0.0 if self.scale.whole else CLOSED_GAP * size)

    @property
    def open(self) -> bool:
        """Whether there is something left to find or prove, and time to do it."""
        return not self.closed and self.clock.allows()

    def incumbent(self, program: Program) -> Mask | None:
        return None if self.x is None else self.x[program.items]

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Credit the offers and bounds inside the block to `name`, which may be used again."""
        began = self.clock.elapsed
        self._stage = name
        self._stage_value, self._stage_bound, seconds = self._accounts.get(
            name, (-math.inf, math.inf, 0.0)
        )
        yield
        seconds += self.clock.elapsed - began
        self._accounts[name] = self._stage_value, self._stage_bound, seconds
        self._report(ended=True)

    def offer(self, program: Program, x: Mask, on_ties: bool = False) -> None:
        """Keep `x` if it is feasible and better, or with `on_ties` in any case."""
        value, whole = program.value(x), program.lift(x)
        if (value > self._stage_value or on_ties) and is_feasible(self.problem, whole):
            self._stage_value = max(self._stage_value, value)
            if value > self.value or on_ties:
                self.x, self.value = whole, value
                self._report(ended=False)

    def certify(self, program: Program, bound: float) -> None:
        """Record a bound for `program`, which holds some optimum unless the incumbent is one."""
        if not math.isnan(bound):
            bound = max(program.round_down(bound), self.value)
            self._stage_bound, self.bound = min(self._stage_bound, bound), min(self.bound, bound)
            self._report(ended=False)

    def conclude(self, program: Program, x: Mask | None) -> None:
        """Record an exact method's result: an optimum of `program`, or that it has no point."""
        if x is not None:
            self.offer(program, x)
            self.certify(program, program.value(x))
        else:
            self.refute()

    def refute(self, rows: Ints | None = None) -> None:
        """Record a proof that the user's `rows`, by default all, cannot hold together."""
        if self.x is None:
            self.bound = -math.inf
            self.suspects = self.suspects if rows is None else rows

    def solution(self) -> Solution:
        notes, bound = list(self.notes), self.scale.bound(self.bound)
        stages = {
            name: Stage(
                self.scale.objective(found) if found > -math.inf else None,
                self.scale.bound(proved) if proved < math.inf else None,
                seconds,
            )
            for name, (found, proved, seconds) in self._accounts.items()
        }
        if self.clock.struck and not self.closed:
            notes.append("The time limit cut the solve short.")
        if self.x is None:
            status = Status.INFEASIBLE if self.closed else Status.UNKNOWN
            if not self.closed:
                notes.append(NOTHING_FOUND)
            return Solution(None, None, bound, status, self.structure, stages, tuple(notes))
        objective = objective_at(self.problem, self.x)
        outer = max if self.problem.sense == "max" else min
        bound = objective if self.closed else outer(bound, objective)
        status = Status.OPTIMAL if self.closed else Status.FEASIBLE
        x = self.x.astype(np.int64)
        return Solution(x, objective, bound, status, self.structure, stages, tuple(notes))

    def _report(self, ended: bool) -> None:
        if self.log.streams:
            objective = None if self.x is None else self.scale.objective(self.value)
            bound = self.scale.bound(self.bound)
            self.log.progress(self.clock.elapsed, self._stage, objective, bound, ended)
