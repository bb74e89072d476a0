"""Options that scripts carry for other solvers. As with those, case does not matter."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

SPELLINGS = {
    "rel_gap": "mipgap MIPGap mip_gap mip_rel_gap ratioGap ratio limits/gap mip_tolerances_mipgap",
    "abs_gap": "mipgapabs absmipgap MIPGapAbs mip_gap_abs mip_abs_gap allowableGap allow "
    "limits/absgap mip_tolerances_absmipgap",
    "time_limit": "timelimit TimeLimit seconds sec tmlim timelim limits/time max_time_in_seconds",
    "threads": "Threads",
    "seed": "Seed random_seed randomSeed",
    "logfile": "LogFile log_file",
    "warmstart": "warmstart_discrete_vars",
}
# None of these can change what is asked for.
WITHOUT_EFFECT = {
    "logging": "OutputFlag output_flag LogToConsole log_to_console DisplayInterval log logLevel "
    "msg outlev display/verblevel mip_display",
    "leave to be nonconvex": "NonConvex optimalitytarget",
    "tuning": "MIPFocus NumericFocus Presolve PreQLinearize Heuristics Cuts emphasis_mip parallel",
}

_OURS = {word.lower(): name for name, words in SPELLINGS.items() for word in words.split()}
_IGNORED = {word.lower() for words in WITHOUT_EFFECT.values() for word in words.split()}


def respelled(layer: Mapping[str, Any]) -> dict[str, Any]:
    """In our own names, which win over the others. None for one of those or for `tee` is unset."""
    ours: dict[str, Any] = {}
    translated: dict[str, Any] = {}
    for name, value in layer.items():
        word = str(name).lower()
        if name not in SPELLINGS and word in _OURS:
            if value is not None and value != "":  # Gurobi's way of having no log file
                translated.setdefault(_OURS[word], value)
        elif word not in _IGNORED and not (name == "tee" and value is None):
            ours[name] = value
    return ours | {name: value for name, value in translated.items() if ours.get(name) is None}
