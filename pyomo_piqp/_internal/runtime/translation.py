"""Have numba translate a kernel and its helpers into machine code.

We use some of numba's private interfaces, since they halve the time to compile. If translating
fails with them, it is tried with fewer, and at last with the public ones alone.
"""

from __future__ import annotations

import functools
import types
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import Any, get_type_hints

from . import kernel_cache, numba_private
from .kernel_source import HELPERS, identity, is_helper, parameter_types, used_globals
from .scalars import Scalars
from .warnings import logger, warn_once

PUBLIC_FLAGS = {"nogil": True, "error_model": "numpy"}
FLAGS = PUBLIC_FLAGS | numba_private.KERNEL_FLAGS
REORDERED_SUMS = {"reassoc", "contract", "nsz"}  # LLVM's fast-math flags that let a sum vectorise
SCALAR_TYPES = {int: "int64", float: "float64", bool: "boolean"}


class Shortcuts(IntEnum):
    """Says which of numba's private interfaces a translation uses."""

    NONE = 0
    FLAGS = 1
    FLAGS_AND_PIPELINE = 2


shortcuts = Shortcuts.FLAGS_AND_PIPELINE  # the most that has not failed in this process


def loaded(function: Callable[..., Any]) -> Any:
    """Return the kernel's dispatcher from the cache on disk, or None if it is not there."""
    import numba

    with _numba_enabled():
        try:
            dispatcher = numba.njit(**FLAGS)(function)
        except Exception:  # numba no longer knows a private flag
            return None
        return dispatcher if kernel_cache.load(*identity(function, FLAGS), dispatcher) else None


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a kernel, store it for later processes, and return its dispatcher."""
    with _numba_enabled():
        dispatcher = _with_most_shortcuts(function)
        if shortcuts is not Shortcuts.NONE:  # `loaded` cannot restore code with reference counts
            kernel_cache.save(*identity(function, FLAGS), dispatcher)
    return dispatcher


def _with_most_shortcuts(function: Callable[..., Any]) -> Any:
    """Compile a kernel with as many shortcuts as work. If none does, the fault is the kernel's."""
    global shortcuts
    import numba

    errors = []
    for tried in map(Shortcuts, range(shortcuts, -1, -1)):
        try:
            dispatcher = numba.njit(_signature(function), **_flags(tried))(_linked(function, tried))
        except Exception as error:
            errors.append(error)
            continue
        if errors:
            shortcuts = tried
            logger.debug("numba's private interfaces failed: %r", errors)
            warn_once(f"pyomo-piqp does not know numba {numba.__version__}, so it starts slowly.")
        return dispatcher
    raise errors[0]


@contextmanager
def _numba_enabled() -> Iterator[None]:
    """Overrule NUMBA_DISABLE_JIT for our kernels, which would take hours if interpreted."""
    import numba

    with numba_private.compiler_lock():
        was_disabled = numba.config.DISABLE_JIT
        numba.config.DISABLE_JIT = False
        try:
            yield
        finally:
            numba.config.DISABLE_JIT = was_disabled


def _flags(shortcuts: Shortcuts) -> dict[str, Any]:
    return PUBLIC_FLAGS if shortcuts is Shortcuts.NONE else FLAGS


def _linked(function: Any, shortcuts: Shortcuts) -> Any:
    """Return a copy of the function that sees compiled helpers in place of the plain ones."""
    names = dict(function.__globals__)
    for name, value in used_globals(function):
        if is_helper(value):
            names[name] = _compiled_helper(value, shortcuts)
        elif isinstance(value, dict):  # numba takes a module's attributes as constants
            names[name] = types.ModuleType(name)
            vars(names[name]).update(value)
    return types.FunctionType(function.__code__, names, function.__name__)


@functools.cache
def _compiled_helper(function: Any, shortcuts: Shortcuts) -> Any:
    import numba.extending

    helper = HELPERS[function]
    if helper.is_intrinsic:
        return numba.extending.intrinsic(function)
    if shortcuts is Shortcuts.NONE and helper.portable_form is not None:
        function = helper.portable_form
    linked = _linked(function, shortcuts)
    flags = dict(_flags(shortcuts))
    result = get_type_hints(function, include_extras=True)["return"]
    if hasattr(result, "__metadata__") or hasattr(result, "_fields"):
        # Without reference counts, only code that is pasted into its caller can return a view.
        return numba.njit(inline="always", **flags)(linked)
    flags["fastmath"] = REORDERED_SUMS if helper.reorders_sums else False
    if shortcuts >= Shortcuts.FLAGS:
        flags.update(numba_private.HELPER_FLAGS, forceinline=not helper.reorders_sums)
    if shortcuts is Shortcuts.FLAGS_AND_PIPELINE:
        flags["pipeline_class"] = numba_private.helper_pipeline()
    return numba.njit(_signature(function), **flags)(linked)


def _signature(owner: Any) -> tuple[Any, ...]:
    return tuple(map(_numba_type, parameter_types(owner).values()))


def _numba_type(hint: Any) -> Any:
    import numba

    if hasattr(hint, "__metadata__"):
        element, dimensions = hint.__metadata__
        return numba.types.Array(getattr(numba.types, element), dimensions, "C")
    if hasattr(hint, "_fields"):
        return numba.types.BaseTuple.from_types(_signature(hint), hint)
    if issubclass(hint, Scalars):
        return numba.from_dtype(hint.dtype)
    return getattr(numba.types, SCALAR_TYPES.get(hint, hint.__name__))
