"""One record for each Pyomo solver interface: how it is told what to do, and how it answers."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cache
from typing import Any, NamedTuple

from . import outcomes
from .outcomes import Outcome
from .xpress_guard import guarded_xpress


class Place(Enum):
    """Where an interface takes a setting."""

    KEYWORD = auto()  # of `solve`
    OPTION = auto()  # of the solver itself
    CONFIG = auto()  # of the interface


class Parameter(NamedTuple):
    place: Place
    name: str


@dataclass(frozen=True)
class Interface:
    """A setting is None where the interface has no way to take it."""

    time_limit: Parameter = Parameter(Place.KEYWORD, "timelimit")
    relative_gap: Parameter | None = None
    absolute_gap: Parameter | None = None
    start: Parameter | None = None
    outcome: Callable[[Any, Any], Outcome] = outcomes.standard_outcome
    guard: Callable[[Any, Callable[[], Any]], Any] | None = None  # makes the call of `solve`
    takes_products: bool = False  # in the objective. Otherwise it gets a linearisation
    takes_whole_seconds: bool = False
    needs_instance: bool = False  # whether the model goes to `set_instance`, and not to `solve`
    safe_options: Mapping[str, Any] = field(default_factory=dict)  # without which it can err
    # Gives the options for a good start, such as no heuristics, where they were measured to pay.
    after_our_search: Callable[[], Mapping[str, Any]] = dict
    bound_tolerance: float = 0.0  # relative, beyond what any solver is allowed
    may_report_answer_as_bound: bool = False  # once it is within the gap that it was given
    installation: str = "install it with its vendor's installer, on the PATH"


def _option(name: str) -> Parameter:
    return Parameter(Place.OPTION, name)


def _with_config(interface: Interface, start: str = "warmstart_discrete_vars") -> Interface:
    """Return the record of a solver's newer interface, which takes Pyomo's common settings."""
    return replace(
        interface,
        time_limit=Parameter(Place.KEYWORD, "timelimit"),
        relative_gap=Parameter(Place.CONFIG, "rel_gap"),
        absolute_gap=Parameter(Place.CONFIG, "abs_gap"),
        start=Parameter(Place.CONFIG, start),
        outcome=outcomes.standard_outcome,
    )


@cache
def _scip_after_our_search() -> dict[str, int]:
    """Return options for a short root, and for no heuristic but the one that reads our start."""
    import pyscipopt

    names = filter(re.compile("heuristics/[^/]+/freq").fullmatch, pyscipopt.Model().getParams())
    options = {name: -1 for name in names if name != "heuristics/completesol/freq"}
    return options | {"presolving/maxrestarts": 0, "separating/maxroundsroot": 10}


WARMSTART = Parameter(Place.KEYWORD, "warmstart")

SCIP = _with_config(
    Interface(
        takes_products=True,
        after_our_search=_scip_after_our_search,
        installation="install it with `pip install pyscipopt`",
    )
)
GUROBI = Interface(
    time_limit=_option("TimeLimit"),
    relative_gap=_option("MIPGap"),
    absolute_gap=_option("MIPGapAbs"),
    start=WARMSTART,
    outcome=outcomes.gurobi_outcome,
    takes_products=True,
    safe_options={"Presolve": 0},  # it loses the optimum of one small model in a few hundred
    installation="install it with `pip install gurobipy`",
)
CPLEX = Interface(
    time_limit=_option("timelimit"),
    relative_gap=_option("mip_tolerances_mipgap"),
    absolute_gap=_option("mip_tolerances_absmipgap"),
    start=WARMSTART,
    outcome=outcomes.cplex_outcome,
    takes_products=True,
    installation="install it with `pip install cplex`",
)
XPRESS = Interface(
    time_limit=_option("timelimit"),
    relative_gap=_option("miprelstop"),
    absolute_gap=_option("mipabsstop"),
    start=WARMSTART,
    outcome=outcomes.xpress_outcome,
    guard=guarded_xpress,
    takes_products=True,
    # Whatever gap it is given, it would drop the nodes that promise little more than its answer.
    safe_options={"miprelcutoff": 0.0, "mipaddcutoff": 0.0},
    installation="install it with `pip install xpress`",
)
CBC = Interface(
    relative_gap=_option("ratioGap"),
    absolute_gap=_option("allowableGap"),
    start=WARMSTART,
    outcome=outcomes.cbc_outcome,
    # Its preprocessing errs as Gurobi's presolve does. Its increment is above what we allow for.
    safe_options={"preprocess": "off", "increment": 1e-7},
    may_report_answer_as_bound=True,
    installation="install Debian's coinor-cbc, or the like",
)
GLPK = Interface(
    outcome=outcomes.glpk_outcome,
    takes_whole_seconds=True,
    bound_tolerance=1e-7,  # its tol_obj, which its command line cannot set
    installation="install Debian's glpk-utils, or the like",
)

INTERFACES = {
    "scip": Interface(
        takes_products=True,
        installation="put SCIP's executable on the PATH, or `pip install pyscipopt` and use "
        "'scip_direct'",
    ),
    "scip_direct": SCIP,
    "scip_persistent": SCIP,
    "gurobi": GUROBI,
    "gurobi_direct": GUROBI,
    "gurobi_persistent": replace(GUROBI, needs_instance=True),
    "gurobi_direct_v2": replace(_with_config(GUROBI), takes_products=False),
    "gurobi_persistent_v2": _with_config(GUROBI),
    "gurobi_direct_minlp": _with_config(GUROBI),
    "appsi_gurobi": replace(GUROBI, start=None, outcome=outcomes.standard_outcome),
    "cplex": replace(
        CPLEX,
        time_limit=Parameter(Place.KEYWORD, "timelimit"),
        outcome=outcomes.standard_outcome,
        installation="put CPLEX's executable on the PATH. The `cplex` package has none: with that "
        "package, use 'cplex_direct'",
    ),
    "cplex_direct": CPLEX,
    "cplex_persistent": replace(CPLEX, needs_instance=True),
    "appsi_cplex": replace(CPLEX, start=None, takes_products=False),
    "xpress": XPRESS,
    "xpress_direct": XPRESS,
    "xpress_persistent": replace(XPRESS, needs_instance=True),
    "xpress_direct_v2": _with_config(XPRESS, start="warmstart"),
    "xpress_persistent_v2": _with_config(XPRESS, start="warmstart"),
    "cbc": CBC,
    "glpk": GLPK,
}
REFUSED = {"appsi_cbc": "it never reports a bound, so it can prove nothing. Use 'cbc'"}


def guessed_interface(solver: Any) -> Interface:
    """Return a record for an interface that has none, from what the solver object shows."""
    interface = Interface()
    if "rel_gap" in getattr(solver, "config", {}):
        interface = _with_config(interface)
    else:
        takes_start = getattr(solver, "warm_start_capable", bool)()
        interface = replace(
            interface,
            start=WARMSTART if takes_start else None,
            needs_instance=hasattr(solver, "has_instance"),
        )
    return replace(interface, outcome=outcomes.unknown_solvers_outcome)
