"""The second Python in which HiGHS runs, so that we can end it at any moment.

Starting one takes a few tenths of a second. So a process whose run has ended by itself waits for
the next solve. It ends with the program, and a forked child starts its own.
"""

from __future__ import annotations

import atexit
import pickle
import signal
import subprocess
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ..runtime.forks import around_fork
from ..runtime.subprocesses import send, start_python, stop_python
from . import highs_calls
from .highs_calls import Send
from .mip import Mip

EXIT_SECONDS = 1.0  # for a process that has closed its output to end
MAX_IDLE = 2  # processes. More are needed only while many of the user's threads solve at once

_idle: list[HighsProcess] = []  # whose `pop` and `append` need no lock


class HighsProcess:
    """One second Python. Each exchange with it runs on a thread of its own."""

    def __init__(self) -> None:
        self.process = start_python(highs_calls.__name__, "serve", OPENBLAS_NUM_THREADS="1")
        self.is_ready = False  # whether it has imported HiGHS
        self.is_busy = False  # whether it has a request that it has not fully answered
        self.is_silent = threading.Event()  # set while no exchange is under way
        self._thread: threading.Thread | None = None
        self._exchange(self._await_greeting)

    def ask(self, mip: Mip, options: dict[str, Any], put: Send) -> None:
        """Have a ready process solve a MIP. Another thread passes what HiGHS says to `put`."""

        def converse(process: subprocess.Popen[bytes]) -> None:
            assert process.stdout is not None
            send(process, pickle.dumps((mip.portable(), options)))
            kind = None
            while kind != "ending":
                kind, content = pickle.load(process.stdout)
                put(kind, content)
            self.is_busy = False

        self.is_busy = True
        self._exchange(converse)

    def release(self) -> None:
        """Keep the process for the next run if it is ready and idle, and else end it."""
        if self.is_ready and not self.is_busy and len(_idle) < MAX_IDLE:
            self._join()
            _idle.append(self)
        else:
            self.stop()

    def stop(self) -> None:
        if self.process is not None:
            self.process.kill()
            self._join()
            stop_python(self.process)

    def was_killed(self) -> bool:
        """Return whether a signal has ended the process."""
        return self._exit_code() < 0

    def cause_of_death(self) -> str:
        """Return a note on why the process has ended without saying how HiGHS ended."""
        code = self._exit_code()
        cause = f"failed with exit code {code}"
        if code < 0:
            cause = f"was ended by signal {-code} ({signal.strsignal(-code)})"
        return (
            f"The process of HiGHS {cause}, which can mean that memory ran out. "
            "The solve went on without HiGHS."
        )

    def _exit_code(self) -> int:
        if self.process is None:
            return 0
        try:
            return self.process.wait(EXIT_SECONDS)
        except subprocess.TimeoutExpired:  # it has only closed its output so far
            return 1

    def _await_greeting(self, process: subprocess.Popen[bytes]) -> None:
        assert process.stdout is not None
        self.is_ready = pickle.load(process.stdout)[0] == "ready"

    def _exchange(self, talk: Callable[[subprocess.Popen[bytes]], None]) -> None:
        def run() -> None:
            try:
                with suppress(
                    OSError, ValueError, EOFError, pickle.UnpicklingError
                ):  # it has ended
                    if self.process is not None:
                        talk(self.process)
            finally:
                self.is_silent.set()

        self._join()
        self.is_silent.clear()
        self._thread = threading.Thread(target=run, name="piqp-call", daemon=True)
        self._thread.start()

    def _join(self) -> None:
        if self._thread is not None and self._thread.ident is not None:
            self._thread.join()


def idle_process() -> HighsProcess | None:
    """Take a process that an earlier run has left, if one is still alive."""
    while (second := _pop_idle()) is not None:
        if second.process is not None and second.process.poll() is None:
            return second
        second.stop()
    return None


def stop_idle_processes() -> None:
    while (second := _pop_idle()) is not None:
        second.stop()


def _pop_idle() -> HighsProcess | None:
    try:
        return _idle.pop()
    except IndexError:
        return None


def _leave_to_parent() -> None:
    """Forget the idle processes in a forked child, and close its copies of their pipes."""
    while (second := _pop_idle()) is not None:
        if second.process is not None:
            second.process.returncode = 0  # so that no signal is sent to it from here
            stop_python(second.process)


atexit.register(stop_idle_processes)
around_fork(after_in_child=_leave_to_parent)
