"""The solver's options as a Pyomo configuration. Importing this file is cheap."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pyomo.common.config import ConfigValue
from pyomo.contrib.solver.common.config import SolverConfig

from ..records.options import RULES, Keywords, ModelKeywords, Options, check_option, reject_unknown

SHARED_NAMES = list(Keywords.__annotations__)
SPELLINGS = {
    "rel_gap": ("mipgap", "MIPGap", "mip_gap", "mip_rel_gap", "ratioGap"),
    "abs_gap": (
        "mipgapabs",
        "absmipgap",
        "MIPGapAbs",
        "mip_gap_abs",
        "mip_abs_gap",
        "allowableGap",
    ),
    "time_limit": ("timelimit", "TimeLimit"),
    "threads": ("Threads",),
    "seed": ("Seed",),
}


class Config(SolverConfig):
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.get("raise_exception_on_nonoptimal_result").set_default_value(False)
        self.get("raise_exception_on_nonoptimal_result").reset()
        for name in ModelKeywords.__annotations__:
            if name not in self:
                self.declare(
                    name, ConfigValue(RULES[name].default, description=RULES[name].meaning)
                )


def settle(base: Config, keywords: Mapping[str, Any]) -> tuple[Config, Options]:
    """The settings of one call: `base`, then its solver_options, the call's, and the keywords."""
    own = dict(keywords)
    layers = [base.solver_options.value(), own.pop("solver_options", None) or {}, own]
    given = {name: value for layer in layers for name, value in respelled(layer).items()}
    reject_unknown(given, [name for name in base if name != "solver_options"])
    options = Options(**{name: given.get(name, base[name]) for name in SHARED_NAMES})
    check_option("warmstart", given.get("warmstart", base.warmstart))
    return base(value=given, preserve_implicit=True), options


def settle_for_function(keywords: Mapping[str, Any]) -> tuple[Config, Options]:
    """The same for `reduced`, `solve_exact` and `frontier`, which return no Pyomo results."""
    keywords = respelled(keywords)
    reject_unknown(keywords, list(ModelKeywords.__annotations__))
    return settle(Config(), keywords)


def respelled(layer: Mapping[str, Any]) -> dict[str, Any]:
    """Accept other solvers' names, and None for them or for `tee` when they are not set."""
    layer = dict(layer)
    if layer.get("tee") is None:
        layer.pop("tee", None)
    for name, spellings in SPELLINGS.items():
        for spelling in spellings:
            if (value := layer.pop(spelling, None)) is not None and layer.get(name) is None:
                layer[name] = value
    return layer
