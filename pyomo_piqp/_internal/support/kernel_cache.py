"""Keep compiled kernels on disk, one file each.

numba's own cache ignores a folder that it cannot write to, fails for good on a damaged file, and
misses changes to what a kernel takes from other files. So we store its compiled results ourselves.
That rests on two private methods of numba's. Without them, each process compiles afresh.
"""

from __future__ import annotations

import functools
import hashlib
import logging
import os
import pickle
import sys
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .version import __version__

_log = logging.getLogger("pyomo_piqp")


def load(name: str, fingerprint: str, dispatcher: Any) -> bool:
    """Give the dispatcher its compiled code, if some folder holds a sound copy."""
    from numba.core.compiler import CompileResult

    for folder in _folders():
        try:
            seal, _, payload = (folder / _file_name(name, dispatcher)).read_bytes().partition(b"\n")
            if seal == _seal(fingerprint, payload):
                parts = pickle.loads(payload)
                dispatcher.add_overload(CompileResult._rebuild(dispatcher.targetctx, *parts))
                return True
        except Exception as error:  # whatever is wrong with a copy, compiling mends it
            _log.debug("The stored kernel %s was not loaded: %r", name, error)
    return False


def save(name: str, fingerprint: str, dispatcher: Any) -> None:
    from numba.core.serialize import dumps

    folder = writable_folder()
    if folder is None:
        return
    draft = folder / f"{uuid.uuid4().hex}.tmp"  # so that no other process reads half a file
    try:
        (result,) = dispatcher.overloads.values()
        payload = dumps(result._reduce())
        draft.write_bytes(_seal(fingerprint, payload) + b"\n" + payload)
        draft.replace(folder / _file_name(name, dispatcher))
    except (OSError, AttributeError) as error:
        _log.debug("The kernel %s was not stored: %r", name, error)
    finally:
        draft.unlink(missing_ok=True)


@functools.cache
def writable_folder() -> Path | None:
    for folder in _folders():
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


def _folders() -> Iterator[Path]:
    """In order of preference: the user's choice, the installation, the user's cache."""
    import numba
    from numba.misc.appdirs import AppDirs

    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR) / "pyomo_piqp"
    yield Path(__file__).parent / "__pycache__"
    home = AppDirs(appname="numba", appauthor=False).user_cache_dir
    if os.path.isabs(home):  # a user without a home folder gets a literal "~"
        yield Path(home) / "pyomo_piqp"


def _file_name(name: str, dispatcher: Any) -> str:
    """Machine code suits one processor, one Python and one numba. Releases may share a folder."""
    import numba

    processor = dispatcher.targetctx.codegen().magic_tuple()
    setting = repr((processor, sys.version, numba.__version__, numba.config.BOUNDSCHECK))
    return f"{name}-{__version__}-{hashlib.sha256(setting.encode()).hexdigest()[:12]}.nbc"


def _seal(fingerprint: str, payload: bytes) -> bytes:
    return hashlib.sha256(fingerprint.encode() + payload).hexdigest().encode()
