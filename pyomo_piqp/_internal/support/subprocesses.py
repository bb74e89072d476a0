"""Run one of our functions in a second Python, which can be ended at any moment."""

from __future__ import annotations

import json
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

# The package's own `__init__` would import Pyomo, which no such function needs. Ctrl-C reaches the
# whole process group, and is for the parent to act on.
SCRIPT = """
import json, signal, sys, types
signal.signal(signal.SIGINT, signal.SIG_IGN)
search_path, folder, module, function, *arguments = json.loads(sys.argv[1])
sys.path[:0] = search_path
package = sys.modules["pyomo_piqp"] = types.ModuleType("pyomo_piqp")
package.__path__ = [folder]
__import__(module)
getattr(sys.modules[module], function)(*arguments)
"""


def start_python(
    module: str, function: str, *arguments: str, **environment: str
) -> subprocess.Popen[bytes] | None:
    """With pipes for its input and output. None if this program is no ordinary Python."""
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    if getattr(sys, "frozen", False) or not is_python:
        return None
    flags = ["-I", "-B"] if sys.dont_write_bytecode else ["-I"]
    try:
        call = [_search_path(), str(Path(__file__).parents[2]), module, function, *arguments]
        return subprocess.Popen(
            [sys.executable, *flags, "-c", SCRIPT, json.dumps(call)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | environment,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except OSError:
        return None


def stop_python(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait()
    for pipe in (process.stdin, process.stdout):
        assert pipe is not None
        with suppress(OSError):  # some input was never read
            pipe.close()


def _search_path() -> list[str]:
    """Ours without the user's folders, where a `random.py` would be run in place of Python's."""
    script = getattr(sys.modules.get("__main__"), "__file__", None) or "none"
    users = {os.path.realpath(os.curdir), os.path.dirname(os.path.realpath(script))}
    entries = [entry for entry in map(str, sys.path) if os.path.isabs(entry)]
    return [entry for entry in entries if os.path.realpath(entry) not in users]
