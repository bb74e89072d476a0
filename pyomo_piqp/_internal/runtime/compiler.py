"""Compile each kernel with numba when it is first called, for the one signature in its annotations.

A kernel allocates nothing, releases the interpreter lock, and calls only helpers and kernels.
"""

from __future__ import annotations

import functools
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numpy as np

from . import kernel_cache, translation
from .compile_aside import Aside, start_compiling
from .forks import around_fork
from .kernel_source import HELPERS, Helper
from .startup import collector_paused
from .threads import shielded
from .warnings import warn

Function = TypeVar("Function", bound=Callable[..., Any])

MAX_INTERPRETED = 5000  # array entries, over all calls of a kernel: some milliseconds of Python

_kernels: list[_Kernel] = []
_lock = threading.RLock()  # held while a kernel is loaded or compiled
_counting = threading.Lock()  # held while the solves that expect a kernel are counted


class _Stopwatch:
    """The time that this process has spent compiling, including a compilation under way."""

    def __init__(self) -> None:
        self.state: tuple[float, float | None] = (0.0, None)  # one tuple, so threads see it whole

    def seconds(self) -> float:
        total, since = self.state
        return total if since is None else total + time.perf_counter() - since

    @contextmanager
    def running(self) -> Iterator[None]:
        self.state = (self.seconds(), time.perf_counter())
        try:
            yield
        finally:
            self.state = (self.seconds(), None)


compiling = _Stopwatch()


class _Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.compiled: Any = None
        self.is_plain, self.interpreted = False, 0  # array entries that Python has gone through
        self.expected = 0  # by so many running solves
        self.aside: Aside | None = None  # that compiles it meanwhile
        self.later: list[_Kernel] = []  # to compile here until then
        self.perhaps: list[_Kernel] = []  # for the second process, if it has nothing else to do
        functools.update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        if self.compiled is None:
            self.interpreted += _entries(arguments)
            if self.is_plain and self.interpreted <= MAX_INTERPRETED:
                with np.errstate(all="ignore"):
                    return self.function(*arguments)
            while self.compiled is None:
                self.prepare()
        return self.compiled(*arguments)

    def prepare(self) -> None:
        """LLVM calls back into Python, where Ctrl-C would be lost and leave numba in disorder."""
        shielded(self._prepare)

    def _prepare(self) -> None:
        with _lock, collector_paused():
            if self.compiled is None and (aside := self.aside) is not None:
                for each in self.later:
                    if self.expected:  # else the solve has been interrupted
                        each._prepare()
                with compiling.running():
                    aside.wait_for(self)
                if not self.expected:
                    return
            if not self.load():
                self._wait_if_under_way()
            if not self.load():
                self.compiled = self._compile()

    def _wait_if_under_way(self) -> None:
        """Wait for a second process that has come to this kernel, instead of starting over."""
        for aside in [other.aside for other in _kernels if other.aside is not None]:
            if self in aside.functions[1:]:
                earlier = aside.functions[: aside.functions.index(self)]
                if all(each.load() for each in earlier):
                    with compiling.running():
                        aside.wait_for(self)

    def _compile(self) -> Any:
        for other in _kernels:
            if other.expected and other is not self and not (other.aside or other.load()):
                other.aside = start_compiling([other, *other.later[::-1], *other.perhaps])
        return _compiled(self.function)

    def load(self) -> bool:
        self.compiled = self.compiled or translation.loaded(self.function)
        return self.compiled is not None


def _entries(argument: Any) -> int:
    return sum(map(_entries, argument)) if isinstance(argument, tuple) else int(np.size(argument))


@contextmanager
def expecting(
    slow_kernel: Any, later: Sequence[Any] = (), perhaps: Sequence[Any] = ()
) -> Iterator[None]:
    """If the block has to compile anything, `slow_kernel` is compiled beside it on another core.

    The kernels that will be needed `later` are shared: this process takes them from the front
    before it waits, and the other from the back once it is free. After those, the other goes on
    with the kernels that are `perhaps` needed.
    """
    with _counting:
        slow_kernel.expected += 1
        slow_kernel.later += [each for each in later if each not in slow_kernel.later]
        slow_kernel.perhaps = [each for each in perhaps if each not in slow_kernel.later]
    try:
        yield
    finally:
        with _counting:
            slow_kernel.expected = max(slow_kernel.expected - 1, 0)  # a fork resets it
            if not slow_kernel.expected:
                aside = slow_kernel.aside
                slow_kernel.aside = None
                slow_kernel.later = []
                if aside is not None:
                    aside.stop()


def kernel(function: Function) -> Function:
    """Mark a function that Python calls and numba compiles. Other kernels may call it too."""
    _kernels.append(_Kernel(helper(function)))
    return cast(Function, _kernels[-1])


def plain_kernel(function: Function) -> Function:
    """Mark a kernel that gives the very same results in Python, in about linear time.

    Python runs it until that has taken some milliseconds, so a tiny model never waits for numba.
    """
    marked = kernel(function)
    _kernels[-1].is_plain = True
    return marked


def helper(function: Function) -> Function:
    """Mark a function that compiled code calls by its bare name."""
    HELPERS[function] = Helper()
    return function


def summing_helper(function: Function) -> Function:
    """Mark a helper whose sums may be reordered, which lets them vectorise."""
    HELPERS[function] = Helper(reorders_sums=True)
    return function


def primitive(function: Function) -> Function:
    """Mark a helper that writes its own machine code, as for `numba.extending.intrinsic`."""
    HELPERS[function] = Helper(is_intrinsic=True)
    return function


def helper_or_else(portable_form: Callable[..., Any]) -> Callable[[Function], Function]:
    """Mark a helper that calls a primitive, and name the form to use if that fails to compile."""

    def mark(function: Function) -> Function:
        HELPERS[function] = Helper(portable_form=portable_form)
        return function

    return mark


def prepare_kernels(slowest: Any) -> None:
    """Load or compile every kernel that has been imported, on two cores."""
    others = [entry for entry in _kernels if entry is not slowest]
    with expecting(slowest, others):
        for entry in [*others, slowest]:
            entry.prepare()


def _compiled(function: Callable[..., Any]) -> Any:
    if not compiling.seconds():
        folder = kernel_cache.writable_folder()
        advice = kernel_cache.ADVICE if folder is None else f"It keeps them in {folder}."
        warn(f"pyomo-piqp is compiling its kernels, which takes some seconds. {advice}")
    with compiling.running():
        return translation.compiled(function)


def _renew_after_fork() -> None:
    """Forget the solves of the parent's threads, and leave its second processes to the parent."""
    global _lock, _counting
    _lock = threading.RLock()
    _counting = threading.Lock()
    for entry in _kernels:
        entry.expected = 0
        entry.aside = None
        entry.later = []


# A fork waits for the kernel that is being compiled, since numba and LLVM hold locks meanwhile.
around_fork(
    before=lambda: _lock.acquire(),
    after_in_parent=lambda: _lock.release(),
    after_in_child=_renew_after_fork,
)
