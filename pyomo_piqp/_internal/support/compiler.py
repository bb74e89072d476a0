"""Compile the kernels with numba: once per installation, and each for one signature.

A kernel allocates nothing and calls only helpers of its own file, because numba's cache notices
changes to that file alone. Its signature is read from its annotations.
"""

from __future__ import annotations

import functools
import logging
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast, get_type_hints

from .startup import collector_paused

Function = TypeVar("Function", bound=Callable[..., Any])

# Without the runtime's reference counts, passing tuples of arrays to a helper costs nothing.
_FLAGS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

_kernels: list[_Kernel] = []
_helpers: list[Callable[..., Any]] = []
_lock = threading.RLock()
_log = logging.getLogger("pyomo_piqp")


class _Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.compiled: Any = None
        functools.update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        if self.compiled is None:
            prepare_kernels()
        return self.compiled(*arguments)


def kernel(function: Function) -> Function:
    """Mark a function that Python calls and numba compiles."""
    _kernels.append(_Kernel(function))
    return cast(Function, _kernels[-1])


def helper(function: Function) -> Function:
    """Mark a function that is only called by compiled code above it in the same file."""
    _helpers.append(function)
    return function


def prepare_kernels() -> float:
    """Load or compile every kernel. Return the seconds spent compiling, usually zero."""
    with _lock:
        waiting = [entry for entry in _kernels if entry.compiled is None]
        if not waiting:
            return 0.0
        with collector_paused():
            missing = [entry for entry in waiting if not _load(entry)]
            if not missing:
                return 0.0
            began = time.perf_counter()
            _compile(missing)
            return time.perf_counter() - began


def _load(entry: _Kernel) -> bool:
    """Take a kernel from numba's cache, skipping the compiler's own set-up (0.25 s)."""
    from numba.core.compiler_lock import global_compiler_lock

    dispatcher, cached = _dispatcher(entry)
    if not cached:
        return False
    signature = _signature(entry.function)
    try:
        with global_compiler_lock:
            result = dispatcher._cache._load_overload(signature, dispatcher.targetctx)
            if result is None:
                return False
            dispatcher.add_overload(result)
    except (AttributeError, TypeError):  # another numba: its public route reads the cache too
        _compile_helpers(entry)
        dispatcher.compile(signature)
    except OSError:
        return False
    dispatcher.disable_compile()
    entry.compiled = dispatcher
    return True


def _compile(entries: list[_Kernel]) -> None:
    dispatchers, cached = zip(*map(_dispatcher, entries))
    _log.warning(
        "pyomo-piqp is compiling its kernels, which takes some seconds. %s",
        "This happens once per installation."
        if all(cached)
        else "Set NUMBA_CACHE_DIR to a writable folder to keep them for the next run.",
    )
    for entry, dispatcher in zip(entries, dispatchers):
        _compile_helpers(entry)
        dispatcher.compile(_signature(entry.function))
        dispatcher.disable_compile()
        entry.compiled = dispatcher


def _compile_helpers(entry: _Kernel) -> None:
    """Replace the helpers of the kernel's file by compiled ones, the last in the file first."""
    import numba

    for function in reversed(_helpers.copy()):
        if function.__module__ == entry.function.__module__:
            jit = numba.njit(
                _signature(function), no_cpython_wrapper=True, forceinline=True, **_FLAGS
            )
            function.__globals__[function.__name__] = jit(function)
            _helpers.remove(function)


def _dispatcher(entry: _Kernel) -> tuple[Any, bool]:
    """A numba dispatcher for the kernel, and whether it has a cache folder."""
    import numba

    try:
        return numba.njit(cache=True, **_FLAGS)(entry.function), True
    except RuntimeError:  # neither the installation nor the user's cache folder is writable
        return numba.njit(**_FLAGS)(entry.function), False


def _signature(function: Callable[..., Any]) -> tuple[Any, ...]:
    hints = get_type_hints(function, include_extras=True)
    return tuple(_numba_type(hint) for name, hint in hints.items() if name != "return")


def _numba_type(hint: Any) -> Any:
    from numba import types

    if hasattr(hint, "__metadata__"):
        element, dimensions = hint.__metadata__
        return types.Array(getattr(types, element), dimensions, "C")
    if hasattr(hint, "_fields"):
        return types.BaseTuple.from_types(_signature(hint), hint)
    return getattr(
        types, {int: "int64", float: "float64", bool: "boolean"}.get(hint, hint.__name__)
    )
