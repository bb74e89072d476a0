"""Compile one kernel in a second process, which leaves it in the cache."""

from __future__ import annotations

import os
import subprocess
import sys
from pathlib import Path
from typing import Any

from . import kernel_cache
from .threads import core_count

SCRIPT = (
    "import importlib, sys; getattr(importlib.import_module(sys.argv[1]), sys.argv[2]).prepare()"
)


def start_compiling(function: Any) -> subprocess.Popen[bytes] | None:
    """None if that cannot help, or if this is no ordinary Python. A failure only costs time."""
    import numba

    is_python = Path(sys.executable or "").name.lower().startswith("python")
    if not is_python or core_count() < 2 or kernel_cache.writable_folder() is None:
        return None
    settings = {
        "PYTHONPATH": os.pathsep.join(map(str, sys.path)),
        "NUMBA_CACHE_DIR": str(numba.config.CACHE_DIR),
    }
    command = [sys.executable, "-c", SCRIPT, function.__module__, function.__name__]
    quiet = subprocess.DEVNULL
    try:
        return subprocess.Popen(
            command, stdin=quiet, stdout=quiet, stderr=quiet, env=os.environ | settings
        )
    except OSError:
        return None
