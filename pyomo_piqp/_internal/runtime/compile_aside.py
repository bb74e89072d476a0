"""Compile kernels in a second process, which leaves them in the cache."""

from __future__ import annotations

import importlib
import subprocess
from contextlib import suppress
from typing import Any

from . import kernel_cache
from .subprocesses import start_python, stop_python
from .threads import core_count


class Aside:
    """It takes the functions in their order. If it fails, that only costs time."""

    def __init__(self, process: subprocess.Popen[bytes], functions: list[Any]) -> None:
        self._process = process
        self.functions = functions
        self._finished = 0  # functions, as far as it has been heard to say

    def wait_for(self, function: Any) -> None:
        """Wait until it has compiled one of its functions, or until the process is stopped."""
        assert self._process.stdout is not None
        with suppress(ValueError):  # `stop` has closed the pipe
            while self._finished <= self.functions.index(function):
                self._process.stdout.readline()
                self._finished += 1

    def stop(self) -> None:
        stop_python(self._process)


def start_compiling(functions: list[Any]) -> Aside | None:
    """None if that cannot help, or if this is no ordinary Python."""
    import numba

    if core_count() < 2 or kernel_cache.writable_folder() is None:
        return None
    names = [f"{each.__module__}.{each.__name__}" for each in functions]
    folder = str(numba.config.CACHE_DIR)
    process = start_python(__name__, compile_each.__name__, *names, NUMBA_CACHE_DIR=folder)
    return None if process is None else Aside(process, functions)


def compile_each(*names: str) -> None:
    """This runs in the second process."""
    for name in names:
        module, _, function = name.rpartition(".")
        getattr(importlib.import_module(module), function).prepare()
        print(flush=True)
