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
    print(flush=True)
"""


class Aside:
    """It takes the functions in their order. If it fails, that only costs time."""

    def __init__(self, functions: list[Any]) -> None:
        import numba

        names = [f"{each.__module__}.{each.__name__}" for each in functions]
        settings = {
            "PYTHONPATH": os.pathsep.join(map(str, sys.path)),
            "NUMBA_CACHE_DIR": str(numba.config.CACHE_DIR),
        }
        self._process = subprocess.Popen(
            [sys.executable, "-c", SCRIPT, *names],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | settings,
        )

    def wait(self) -> None:
        """For the first function."""
        assert self._process.stdout is not None
        self._process.stdout.readline()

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
