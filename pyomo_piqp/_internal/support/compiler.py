"""Compile each kernel with numba when it is first called, for the one signature in its annotations.

A kernel allocates nothing, releases the interpreter lock, and calls only helpers and kernels.
"""

from __future__ import annotations

import dis
import functools
import hashlib
import logging
import threading
import time
import types
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar, cast, get_type_hints

import numpy as np

from . import kernel_cache
from .aside import Aside, start_compiling
from .scalars import Scalars
from .startup import collector_paused
from .threads import shielded

Function = TypeVar("Function", bound=Callable[..., Any])

# Without the runtime's reference counts, passing tuples of arrays to a helper costs nothing.
_FLAGS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
MOST_INTERPRETED = 5000  # array entries, over all calls of a kernel: some milliseconds of Python
_SCALARS = {int: "int64", float: "float64", bool: "boolean"}

_kernels: list[_Kernel] = []
_helpers: dict[Any, Any] = {}  # each helper, and its compiled form once there is one
_summing: set[Any] = set()
_primitives: set[Any] = set()
_lock = threading.RLock()
_counting = threading.Lock()
_log = logging.getLogger("pyomo_piqp")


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
        functools.update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        if self.compiled is None:
            self.interpreted += _entries(arguments)
            if self.is_plain and self.interpreted <= MOST_INTERPRETED:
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
                    aside.wait()
                if not self.expected:
                    return
            with _numba_enabled():
                self.compiled = self.compiled or _loaded(self.function) or self._compile()

    def _compile(self) -> Any:
        for other in _kernels:
            if other.expected and other is not self and not (other.aside or other.load()):
                other.aside = start_compiling([other, *other.later[::-1]])
        return _compiled(self.function)

    def load(self) -> bool:
        self.compiled = self.compiled or _loaded(self.function)
        return self.compiled is not None


def _entries(argument: Any) -> int:
    return sum(map(_entries, argument)) if isinstance(argument, tuple) else int(np.size(argument))


@contextmanager
def expecting(slow_kernel: Any, later: Sequence[Any] = ()) -> Iterator[None]:
    """If the block has to compile anything, `slow_kernel` is compiled beside it on another core.

    The kernels that will be needed `later` are shared: this process takes them from the front
    before it waits, and the other from the back once it is free.
    """
    with _counting:
        slow_kernel.expected += 1
        slow_kernel.later += [each for each in later if each not in slow_kernel.later]
    try:
        yield
    finally:
        with _counting:
            slow_kernel.expected -= 1
            if not slow_kernel.expected:
                aside, slow_kernel.aside, slow_kernel.later = slow_kernel.aside, None, []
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
    _helpers[function] = None
    return function


def summing_helper(function: Function) -> Function:
    """Mark a helper whose sums may be reordered, which lets them vectorise."""
    _summing.add(function)
    return helper(function)


def primitive(function: Function) -> Function:
    """Mark a helper that writes its own machine code, as for `numba.extending.intrinsic`."""
    _primitives.add(function)
    return helper(function)


def prepare_kernels() -> None:
    """Load or compile every kernel that has been imported."""
    for entry in sorted(_kernels, key=lambda entry: entry.expected):
        entry.prepare()


@contextmanager
def _numba_enabled() -> Iterator[None]:
    """Overrule NUMBA_DISABLE_JIT for our kernels: interpreted, they would take hours."""
    import numba
    from numba.core.compiler_lock import global_compiler_lock

    with global_compiler_lock:
        disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, False
        try:
            yield
        finally:
            numba.config.DISABLE_JIT = disabled


def _loaded(function: Callable[..., Any]) -> Any:
    """From the cache, or None."""
    import numba

    dispatcher = numba.njit(**_FLAGS)(function)
    if not kernel_cache.load(*_identity(function), dispatcher):
        return None
    dispatcher.disable_compile()
    return dispatcher


def _compiled(function: Callable[..., Any]) -> Any:
    import numba

    if not compiling.seconds():
        _announce()
    with compiling.running():
        dispatcher = numba.njit(_signature(function), **_FLAGS)(_linked(function))
        kernel_cache.save(*_identity(function), dispatcher)
    return dispatcher


def _identity(function: Callable[..., Any]) -> tuple[str, str]:
    """Its name and its fingerprint."""
    name = f"{function.__module__}.{function.__name__}".rpartition("_internal.")[2]
    return name, hashlib.sha256(_description(function).encode()).hexdigest()


def _announce() -> None:
    advice = "Each is compiled once per installation, when it is first needed."
    if kernel_cache.writable_folder() is None:
        advice = "Set NUMBA_CACHE_DIR to a writable folder to keep them for the next run."
    _log.warning("pyomo-piqp is compiling its kernels, which takes some seconds. %s", advice)


def _linked(function: Any) -> Any:
    """A copy of the function that sees compiled helpers in place of the plain ones."""
    names = dict(function.__globals__)
    for name, value in _used_globals(function):
        if _is_helper(value):
            if _helpers[value] is None:
                _helpers[value] = _compiled_helper(value)
            names[name] = _helpers[value]
        elif isinstance(value, dict):  # numba takes a module's attributes as constants
            names[name] = types.ModuleType(name)
            vars(names[name]).update(value)
    return types.FunctionType(function.__code__, names, function.__name__)


def _compiled_helper(function: Any) -> Any:
    import numba.extending

    from .helper_pipeline import HelperPipeline

    if function in _primitives:
        return numba.extending.intrinsic(function)
    if hasattr(get_type_hints(function, include_extras=True)["return"], "__metadata__"):
        # Without reference counts, only code that is pasted into its caller can return a view.
        return numba.njit(inline="always", **_FLAGS)(_linked(function))
    fastmath = {"reassoc", "contract", "nsz"} if function in _summing else False
    flags = _FLAGS | {"no_cpython_wrapper": True, "forceinline": not fastmath, "fastmath": fastmath}
    compile_it = numba.njit(_signature(function), pipeline_class=HelperPipeline, **flags)
    return compile_it(_linked(function))


@functools.cache
def _description(function: Any) -> str:
    """All that numba freezes into a kernel: code, types, constants and helpers, from any file."""
    parts = [_instructions(function.__code__), _FLAGS, _shape(function), function in _summing]
    for _, value in _used_globals(function):
        if _is_helper(value):
            parts.append(_description(value))
        elif not isinstance(value, types.ModuleType):
            parts.append(value)
    return repr(parts)


def _instructions(code: types.CodeType) -> list[Any]:
    constants = [_instructions(c) if isinstance(c, types.CodeType) else c for c in code.co_consts]
    return [code.co_code, constants, code.co_names]


@functools.cache
def _global_names(code: types.CodeType) -> list[str]:
    """Not its attributes: a global of such a name would put an address into the fingerprint."""
    steps = dis.get_instructions(code)
    return list(dict.fromkeys(step.argval for step in steps if step.opname == "LOAD_GLOBAL"))


def _used_globals(function: Any) -> list[tuple[str, Any]]:
    known, names = function.__globals__, _global_names(function.__code__)
    return [(name, _plain(known[name])) for name in names if name in known]


def _plain(value: Any) -> Any:
    """A kernel as its function, and a method's `Tuning` as a dictionary."""
    if isinstance(value, type) and value.__name__ == "Tuning":
        return {name: each for name, each in vars(value).items() if not name.startswith("_")}
    return value.function if isinstance(value, _Kernel) else value


def _is_helper(value: Any) -> bool:
    return isinstance(value, types.FunctionType) and value in _helpers


@functools.cache
def _hints(owner: Any) -> dict[str, Any]:
    hints = get_type_hints(owner, include_extras=True)
    return {name: hint for name, hint in hints.items() if name != "return"}


def _shape(owner: Any) -> list[Any]:
    """The annotations as plain data, with those of each NamedTuple spelled out."""
    shape = []
    for name, hint in _hints(owner).items():
        if hasattr(hint, "__metadata__"):
            shape.append((name, hint.__metadata__))
        elif isinstance(hint, type) and issubclass(hint, Scalars):  # in Python 3.10, Any is none
            shape.append((name, hint.dtype.descr))
        else:
            shape.append((name, (hint, _shape(hint)) if hasattr(hint, "_fields") else hint))
    return shape


def _signature(owner: Any) -> tuple[Any, ...]:
    return tuple(map(_numba_type, _hints(owner).values()))


def _numba_type(hint: Any) -> Any:
    import numba

    if hasattr(hint, "__metadata__"):
        element, dimensions = hint.__metadata__
        return numba.types.Array(getattr(numba.types, element), dimensions, "C")
    if hasattr(hint, "_fields"):
        return numba.types.BaseTuple.from_types(_signature(hint), hint)
    if issubclass(hint, Scalars):
        return numba.from_dtype(hint.dtype)
    return getattr(numba.types, _SCALARS.get(hint, hint.__name__))
