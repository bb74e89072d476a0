"""Compile kernels in a second process, which leaves them in the cache."""

from __future__ import annotations

import os
import subprocess
import sys
from pathlib import Path
from typing import Any

from . import kernel_cache
from .threads import core_count

SCRIPT = """
import importlib, sys
for name in sys.argv[1:]:
    module, _, function = name.rpartition(".")
    getattr(importlib.import_module(module), function).prepare()
    print(name, flush=True)
"""


class Aside:
    """It takes the functions in their order. If it fails, that only costs time."""

    def __init__(self, functions: list[Any]) -> None:
        import numba

        self._waiting = list(map(_name, functions))
        settings = {
            "PYTHONPATH": os.pathsep.join(map(str, sys.path)),
            "NUMBA_CACHE_DIR": str(numba.config.CACHE_DIR),
        }
        self._process = subprocess.Popen(
            [sys.executable, "-c", SCRIPT, *self._waiting],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | settings,
        )

    def wait_for(self, function: Any) -> None:
        assert self._process.stdout is not None
        while _name(function) in self._waiting and (line := self._process.stdout.readline()):
            self._waiting = [name for name in self._waiting if name.encode() != line.strip()]

    def stop(self) -> None:
        self._process.kill()
        self._process.communicate()


def start_compiling(functions: list[Any]) -> Aside | None:
    """None if that cannot help, or if this is no ordinary Python."""
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    if not is_python or core_count() < 2 or kernel_cache.writable_folder() is None:
        return None
    try:
        return Aside(functions)
    except OSError:
        return None


def _name(function: Any) -> str:
    return f"{function.__module__}.{function.__name__}"
