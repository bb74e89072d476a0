"""Work out what a kernel consists of: its code, its types, and the helpers and constants it uses.

numba freezes all of these into the machine code. So a stored kernel is valid for as long as its
fingerprint, a hash of them all, stays the same.
"""

from __future__ import annotations

import dis
import functools
import hashlib
import types
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, get_type_hints

from .scalars import Scalars


@dataclass
class Helper:
    """Says how to compile a function that compiled code calls."""

    reorders_sums: bool = False
    is_intrinsic: bool = False
    portable_form: Callable[..., Any] | None = None  # needs none of numba's private interfaces


HELPERS: dict[Any, Helper] = {}  # by their Python functions. Each kernel is a helper too


def is_helper(value: Any) -> bool:
    """Return whether compiled code may call this global value."""
    return isinstance(value, types.FunctionType) and value in HELPERS


def used_globals(function: Any) -> list[tuple[str, Any]]:
    """Return the names and values of the globals that the function reads.

    A kernel is given as its Python function, and a method's `Tuning` as a dictionary.
    """
    known = function.__globals__
    names = _global_names(function.__code__)
    return [(name, _plain(known[name])) for name in names if name in known]


@functools.cache
def parameter_types(owner: Any) -> dict[str, Any]:
    """Return the annotations of a function's parameters, or those of a NamedTuple's fields."""
    hints = get_type_hints(owner, include_extras=True)
    return {name: hint for name, hint in hints.items() if name != "return"}


def identity(function: Callable[..., Any], flags: dict[str, Any]) -> tuple[str, str]:
    """Return the name of a kernel, and its fingerprint if it is compiled with these flags."""
    name = f"{function.__module__}.{function.__name__}".rpartition("_internal.")[2]
    return name, hashlib.sha256(repr((flags, _description(function))).encode()).hexdigest()


@functools.cache
def _description(function: Any) -> str:
    reorders_sums = is_helper(function) and HELPERS[function].reorders_sums
    parts = [_instructions(function.__code__), _shape(function), reorders_sums]
    for _, value in used_globals(function):
        if isinstance(value, types.FunctionType):  # a helper, or a part of a primitive
            parts.append(_description(value))
        elif not isinstance(value, types.ModuleType):
            parts.append(value)
    return repr(parts)


def _instructions(code: types.CodeType) -> list[Any]:
    constants = [_instructions(c) if isinstance(c, types.CodeType) else c for c in code.co_consts]
    return [code.co_code, constants, code.co_names]


@functools.cache
def _global_names(code: types.CodeType) -> list[str]:
    """Return the globals that the code loads. `co_names` would also list its attributes."""
    steps = dis.get_instructions(code)
    return list(dict.fromkeys(step.argval for step in steps if step.opname == "LOAD_GLOBAL"))


def _plain(value: Any) -> Any:
    if isinstance(value, type) and value.__name__.endswith("Tuning"):
        return {name: each for name, each in vars(value).items() if not name.startswith("_")}
    wrapped = getattr(value, "__wrapped__", None) if callable(value) else None
    return wrapped if is_helper(wrapped) else value


def _shape(owner: Any) -> list[Any]:
    """Return the annotations as plain data, with those of each NamedTuple spelled out."""
    shape = []
    for name, hint in parameter_types(owner).items():
        if hasattr(hint, "__metadata__"):
            shape.append((name, hint.__metadata__))
        elif isinstance(hint, type) and issubclass(hint, Scalars):  # in Python 3.10, Any is none
            shape.append((name, hint.dtype.descr))
        else:
            shape.append((name, (hint, _shape(hint)) if hasattr(hint, "_fields") else hint))
    return shape
