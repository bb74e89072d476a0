"""The options that every way of solving shares. Importing this file is cheap."""

from __future__ import annotations

import difflib
import math
import numbers
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any


def _option(default: Any, meaning: str, wanted: str, accepts: Callable[[Any], bool]) -> Any:
    return field(default=default, metadata={"doc": meaning, "wanted": wanted, "accepts": accepts})


def _choice(meaning: str, *choices: str) -> Any:
    wanted = "one of " + ", ".join(map(repr, choices))
    return _option(choices[0], meaning, wanted, lambda v: isinstance(v, str) and v in choices)


def _flag(meaning: str) -> Any:
    return _option(False, meaning, "True or False", is_flag)


def is_flag(value: Any) -> bool:
    return not hasattr(value, "__len__") and value in (True, False)


def _is_real(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _is_whole(value: Any, least: int) -> bool:
    return isinstance(value, numbers.Integral) and _is_real(value) and int(value) >= least


@dataclass(frozen=True)
class Options:
    """Checked options. docs/options.md describes them for users."""

    method: str = _choice("'paper' runs the published algorithm alone", "auto", "paper")
    effort: float = _option(
        1.0,
        "scales the search's work, which is counted in moves",
        "a positive finite number",
        lambda v: _is_real(v) and 0 < v < math.inf,
    )
    time_limit: float | None = _option(
        None,
        "a cap in seconds",
        "None or a number of seconds, at least 0",
        lambda v: v is None or (_is_real(v) and v >= 0),
    )
    seed: int = _option(
        0, "seeds every random choice", "an integer, at least 0", lambda v: _is_whole(v, 0)
    )
    threads: int | None = _option(
        None,
        "threads for the search; by default the cores this process may use",
        "None or an integer, at least 0",
        lambda v: v is None or _is_whole(v, 0),
    )
    bound: str = _choice("'tight' spends more time for a smaller gap", "fast", "tight")
    relaxation: str = _choice("how the SOCP is solved", "auto", "conic", "fixed_point")
    subset_size: int = _option(
        2, "the paper's greedy parameter t", "an integer, at least 1", lambda v: _is_whole(v, 1)
    )
    require_piqp: bool = _flag("refuse a model that is not a PIQP")
    logfile: str | os.PathLike[str] | None = _option(
        None,
        "write the progress log to this file",
        "None or a path",
        lambda v: v is None or isinstance(v, (str, os.PathLike)),
    )
    verbose: bool = _flag("print the progress log")
    start: Any = _option(None, "a known solution", "a 0/1 vector", lambda v: True)

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            if not option.metadata["accepts"](value):
                raise ValueError(
                    f"option {option.name} must be {option.metadata['wanted']}, not {value!r}"
                )

    @classmethod
    def from_keywords(cls, given: Mapping[str, Any]) -> Options:
        reject_unknown(given, [option.name for option in fields(cls)])
        return cls(**given)

    @property
    def thread_count(self) -> int:
        if self.threads:
            return int(self.threads)
        if hasattr(os, "sched_getaffinity"):
            return len(os.sched_getaffinity(0))
        return os.cpu_count() or 1


# What the same option is called for arrays and for Pyomo models.
_TWINS = {"tee": "verbose", "verbose": "tee", "warmstart": "start", "start": "warmstart"}


def reject_unknown(given: Iterable[str], known: list[str]) -> None:
    for name in given:
        if name not in known:
            nearest = difflib.get_close_matches(_TWINS.get(name, str(name).lower()), known, n=1)
            hint = f"Did you mean {nearest[0]!r}?" if nearest else f"Known: {', '.join(known)}."
            raise ValueError(f"unknown option {name!r}. {hint}")
