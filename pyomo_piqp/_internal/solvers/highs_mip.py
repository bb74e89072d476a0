"""HiGHS's branch and bound under our clock.

HiGHS goes for seconds without looking at its interrupt, and on large models at its time limit too.
So it runs in a second process, which we can end. While that one starts, a small model gets a moment
in this process, in which it often ends.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from ..runtime.clock import Clock
from ..runtime.threads import POLL_SECONDS, on_own_thread
from ..runtime.warnings import warn_once
from .highs_calls import NO_HEURISTICS, HighsCall
from .highs_process import HighsProcess, idle_process
from .mip import Listener, Mip

HIGHS = "HiGHS"
MOMENT = 0.5  # seconds in this process, while the second one starts; Ctrl-C may wait that long
MAX_ENTRIES_HERE = 5000  # with more, HiGHS may overrun that moment by more than a second
# With a good start, HiGHS only has to finish the proof. Quick nodes then pay more than strong ones.
AFTER_OUR_SEARCH = {
    **NO_HEURISTICS,
    "mip_heuristic_effort": 0.0,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pool_soft_limit": 50,
    "mip_pscost_minreliable": 2,
}
# Under narrow ranges HiGHS may lose the last feasible point, but by chance: not on every path.
OTHER_PATH = {"random_seed": 1, "mip_feasibility_tolerance": 1e-8}
NO_SECOND_PROCESS = (
    "No second Python could be started, so HiGHS runs in this process. There it may overrun the "
    "time limit, and be slow to notice Ctrl-C."
)


def solve_with_highs(
    mip: Mip,
    gap: float,
    listener: Listener,
    clock: Clock,
    nodes: int | None = None,
    settings: Mapping[str, Any] | None = None,
) -> str:
    """Solve as a `MipSolver` does. It says "infeasible" only if two runs on different paths do."""
    options: dict[str, Any] = {**(settings or {}), "mip_rel_gap": 0.0, "mip_abs_gap": float(gap)}
    if mip.is_start_good:
        options = AFTER_OUR_SEARCH | options
    if nodes is not None:
        options["mip_max_nodes"] = nodes
    ending = _run(mip, options, listener, clock)
    return _run(mip, options | OTHER_PATH, listener, clock) if ending == "infeasible" else ending


def _run(mip: Mip, options: dict[str, Any], listener: Listener, clock: Clock) -> str:
    """Run HiGHS once. Its course is the same in either process, and so is the result."""
    second = idle_process()

    def is_second_ready() -> bool:
        nonlocal second
        second = second or HighsProcess()
        return second.is_ready

    try:
        ending = "time_limit"
        if second is None and mip.rows.nnz <= MAX_ENTRIES_HERE:
            call = HighsCall(mip, options, min(clock.remaining, MOMENT))
            ending = run_here(call, listener, clock, is_second_ready)
        if ending == "time_limit" and clock.allows():
            second = second or HighsProcess()
            ending = _run_there(second, mip, options, listener, clock)
    finally:
        if second is not None:
            second.release()
    clock.allows()
    return ending


def _run_there(
    second: HighsProcess, mip: Mip, options: dict[str, Any], listener: Listener, clock: Clock
) -> str:
    """Run HiGHS in the second process, or here if that cannot start."""
    inbox = _Inbox()
    if not _wait_for(second, inbox, listener, clock):
        return "time_limit"
    if second.is_ready:
        second.ask(mip, options, inbox.put)
        if not _wait_for(second, inbox, listener, clock):
            return "time_limit"
    elif not second.was_killed():
        warn_once(NO_SECOND_PROCESS)
        listener.note(NO_SECOND_PROCESS)
        return run_here(HighsCall(mip, options, clock.remaining), listener, clock, lambda: False)
    if inbox.ending == "crashed":
        listener.note(second.cause_of_death())
    return inbox.ending


def _wait_for(second: HighsProcess, inbox: _Inbox, listener: Listener, clock: Clock) -> bool:
    """Pass on the news until the exchange with a process has ended. Return False at the limit."""
    try:
        while not second.is_silent.is_set():
            if not clock.allows():
                return False
            inbox.pass_on(listener)
            # Ctrl-C within a `join` would mark the thread as stopped while it still runs.
            second.is_silent.wait(POLL_SECONDS)
    finally:  # also after Ctrl-C
        inbox.pass_on(listener)
    return True


class _Inbox:
    """Another thread puts in what HiGHS says."""

    def __init__(self) -> None:
        self.news: deque[tuple[str, Any]] = deque()
        self.ending = "crashed"  # until HiGHS says otherwise

    def put(self, kind: str, content: Any) -> None:
        self.news.append((kind, content))

    def pass_on(self, listener: Listener) -> None:
        while self.news:
            kind, content = self.news.popleft()
            if kind == "point":
                listener.point(content)
            elif kind == "bound":
                listener.bound(content)
            else:
                self.ending = content


def run_here(
    call: HighsCall, listener: Listener, clock: Clock, is_relieved: Callable[[], bool]
) -> str:
    """Run HiGHS in this process. If it is slow, `is_relieved` is asked whether it should stop."""
    inbox = _Inbox()
    call.api.HandleUserInterrupt = True

    def is_late() -> bool:
        inbox.pass_on(listener)
        return is_relieved() or not clock.allows()

    try:
        on_own_thread(partial(call.run_reporting, inbox.put), call.cancel, is_late)
    finally:  # also after Ctrl-C
        inbox.pass_on(listener)
    return "time_limit" if call.is_cancelled and inbox.ending == "stopped" else inbox.ending
