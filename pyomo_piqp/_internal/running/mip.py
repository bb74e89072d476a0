"""Mixed 0-1 programs for other solvers, and HiGHS's branch and bound under our clock.

HiGHS goes for seconds without looking at its interrupt, and on large models at its time limit too.
So it gets only a moment in this process, and then runs in a second one, which we can end.
"""

from __future__ import annotations

import pickle
import subprocess
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from ..support.arrays import Floats, Mask, Matrix
from ..support.subprocesses import start_python, stop_python
from ..support.threads import on_own_thread
from . import highs_calls
from .clock import Clock
from .highs_calls import Request

HIGHS = "HiGHS"
MOMENT = 0.25  # seconds in this process; the second one takes about as long to start
MOST_ENTRIES_HERE = 5000  # with more, HiGHS may overrun that moment by more than a second


class Mip(NamedTuple):
    """Maximise gains'x + x' pairs x over least <= x <= most and lower <= rows x <= upper."""

    gains: Floats
    rows: Matrix
    lower: Floats
    upper: Floats
    least: Floats
    most: Floats
    binaries: int  # the first so many variables are whole
    start: Floats | None = None
    pairs: Matrix | None = None  # only for a solver that takes products


class Listener(NamedTuple):
    """What a solver says, as it comes, on the calling thread. None of it has been checked."""

    point: Callable[[Mask], None]
    bound: Callable[[float], None]


# It takes the absolute gap, and returns "optimal", "infeasible", "time_limit" or "stopped".
MipSolver = Callable[[Mip, float, Listener, Clock], str]


def solve_with_highs(
    mip: Mip, gap: float, listener: Listener, clock: Clock, nodes: int | None = None
) -> str:
    """A `MipSolver`. Its course is the same in either process, and so is the result."""
    options: dict[str, Any] = {"mip_rel_gap": 0.0, "mip_abs_gap": float(gap)}
    if nodes is not None:
        options["mip_max_nodes"] = nodes
    matrix = mip.rows.indptr, mip.rows.indices, mip.rows.data
    limits = mip.least, mip.most, mip.lower, mip.upper
    request = Request(mip.gains, *limits, matrix, mip.binaries, mip.start, tuple(options.items()))
    run = _Run(request, listener, clock)
    try:
        if mip.rows.nnz <= MOST_ENTRIES_HERE:
            run.here(min(clock.remaining, MOMENT))
        if run.ending == "time_limit" and clock.allows():
            run.elsewhere()
            if not run.has_started_elsewhere and clock.allows():
                run.here(clock.remaining)
    finally:
        run.close()
    clock.allows()
    return run.ending


class _Run:
    def __init__(self, request: Request, listener: Listener, clock: Clock) -> None:
        self.request, self.listener, self.clock = request, listener, clock
        self.news: deque[tuple[str, Any]] = deque()
        self.ending = "time_limit"
        self.process: subprocess.Popen[bytes] | None = None
        self.is_launched = self.has_started_elsewhere = False

    def here(self, seconds: float) -> None:
        """Unless it ends at once, the second process gets ready meanwhile."""
        highs = highs_calls.loaded(self.request, seconds)
        highs.HandleUserInterrupt = True

        def run() -> None:
            highs_calls.run_mip(highs, self.request.binaries, lambda *news: self.news.append(news))

        self._wait_for(run, highs.cancelSolve)

    def elsewhere(self) -> None:
        self._launch()
        if self.process is not None:
            self._wait_for(self._converse, self.process.kill)
            if self.ending == "time_limit" and self.clock.allows():  # the process has died
                self.ending = "stopped"

    def close(self) -> None:
        if self.process is not None:
            stop_python(self.process)

    def _launch(self) -> None:
        if not self.is_launched:
            self.is_launched = True
            self.process = start_python(highs_calls.__name__, "serve", OPENBLAS_NUM_THREADS="1")

    def _converse(self) -> None:
        assert self.process and self.process.stdin and self.process.stdout
        with suppress(OSError, EOFError, pickle.UnpicklingError):  # the process has ended
            pickle.dump(self.request, self.process.stdin)
            self.process.stdin.flush()
            kind = ""
            while kind != "ending":
                kind, content = pickle.load(self.process.stdout)
                self.news.append((kind, content))

    def _wait_for(self, call: Callable[[], None], cancel: Callable[[], None]) -> None:
        def is_late() -> bool:
            self._launch()
            self._pass_on()
            return not self.clock.allows()

        try:
            on_own_thread(call, cancel, is_late)
        finally:  # also after Ctrl-C
            self._pass_on()

    def _pass_on(self) -> None:
        while self.news:
            kind, content = self.news.popleft()
            if kind == "point":
                self.listener.point(content)
            elif kind == "bound":
                self.listener.bound(content)
            elif kind == "started":
                self.has_started_elsewhere = True
            else:
                self.ending = content
