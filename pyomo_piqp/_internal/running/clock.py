"""The time limit, and the amount of work that a default solve may do.

Work is counted, never timed, so that an answer does not depend on the machine. Its unit is about
a nanosecond of one core. The clock only ever cuts work short.
"""

from __future__ import annotations

import math
import time

import numpy as np

from ..normal.program import Program
from ..support.compiler import compiling

SECOND = 1e9  # units of work
SLOW_MACHINE = 2.0  # a step that cannot be interrupted must fit even at this fraction of the speed


class Clock:
    def __init__(self, limit: float | None, began: float | None = None) -> None:
        self.began = time.perf_counter() if began is None else began
        self._compiled_before = compiling.seconds()
        self.limit = math.inf if limit is None else float(limit)
        self.struck = False  # whether the limit has cut anything short

    @property
    def elapsed(self) -> float:
        """Without the time of compilations, whichever thread made them."""
        return time.perf_counter() - self.began - (compiling.seconds() - self._compiled_before)

    @property
    def remaining(self) -> float:
        return max(self.limit - self.elapsed, 0.0)

    def allows(self, work: float = 0.0) -> bool:
        """Whether there is time for this much work in one piece. Skip it if not."""
        fits = self.remaining > SLOW_MACHINE * work / SECOND
        self.struck |= not fits
        return fits


def allowance(program: Program) -> float:
    """The measure of a default solve's work, of which each stage takes a share."""
    return 0.1 * SECOND + 1300.0 * program.pairs.nnz + 33e3 * program.size


def is_guided(program: Program) -> bool:
    """With one budget and unequal weights, the ratio of gain to weight settles most items."""
    return program.is_piqp and program.row_count == 1 and bool(np.ptp(program.rows.data) > 0)


def long_allowance(program: Program) -> float:
    """Without that guide even a small problem needs a long search, and is worth an exact method."""
    return allowance(program) + (0.0 if is_guided(program) else 0.55 * SECOND)
