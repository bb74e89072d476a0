"""Compile a kernel in a second process, which leaves it in the cache."""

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
getattr(importlib.import_module(sys.argv[1]), sys.argv[2]).prepare()
print(flush=True)
"""


class Aside:
    """If it fails, that only costs time."""

    def __init__(self, function: Any) -> None:
        import numba

        settings = {
            "PYTHONPATH": os.pathsep.join(map(str, sys.path)),
            "NUMBA_CACHE_DIR": str(numba.config.CACHE_DIR),
        }
        self._process = subprocess.Popen(
            [sys.executable, "-c", SCRIPT, function.__module__, function.__name__],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | settings,
        )

    def wait(self) -> None:
        assert self._process.stdout is not None
        self._process.stdout.readline()

    def stop(self) -> None:
        self._process.kill()
        self._process.communicate()


def start_compiling(function: Any) -> Aside | None:
    """None if that cannot help, or if this is no ordinary Python."""
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    if not is_python or core_count() < 2 or kernel_cache.writable_folder() is None:
        return None
    try:
        return Aside(function)
    except OSError:
        return None
