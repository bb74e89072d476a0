"""Turn a Pyomo model into a Problem, or refuse it by name. The model is only read."""

from __future__ import annotations

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Block, Constraint, Objective, Suffix
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent

from ...frontier import moving_sides
from ...support.arrays import selection
from ...support.errors import UnsupportedModelError
from . import empty_domains, idle, rewritings, settled, stand_ins
from .conversion import as_draft, as_system
from .draft import Draft, NeedsRewriting, Rewriting
from .expressions import Reader
from .objective import collect_goal, read_objective
from .reading import Reading
from .refusals import refusal_of
from .rewritings.system import System
from .rewritten import RewrittenReading
from .rows import collect_rows, read_rows
from .variables import Variables

HONOURED = (Block, Constraint, Objective, Suffix)
SIMPLIFICATIONS: list[Rewriting] = [empty_domains.apply, stand_ins.apply, idle.apply, settled.apply]


class Movable(NamedTuple):
    """A constraint whose limit will be replaced by each of some budgets."""

    constraint: Any
    budgets: list[float]


def read_model(model: Any, movable: Movable | None = None) -> Reading:
    """Most models are 0-1 quadratic programs as they stand, and take a shorter way."""
    _check_components(model)
    variables = Variables(model)
    reader = Reader(variables)
    owner, terms = read_objective(model, reader)
    written = read_rows(model, reader)
    used = selection(len(variables.data), list(variables.mentioned))
    for columns in (*terms.mentioned(), written.terms.columns):
        used[columns] = True
    domains, system = variables.domains(used), None
    if terms.higher or written.products:
        system = as_system(owner, terms, written, reader, domains, used)
    if system is None or not _surely_has_products(system):
        with suppress(NeedsRewriting):
            goal = collect_goal(owner, terms, reader, domains)
            rows = collect_rows(written, reader, domains)
            return _simplified(Draft(goal, rows, domains, used, variables.data), variables)
    system = system or as_system(owner, terms, written, reader, domains, used)
    _rewrite(system, movable)
    term_count = len(system.goal.owners) + len(written.terms.columns) + 1
    has_squares = terms.squares or written.terms.squares
    return RewrittenReading(as_draft(system, term_count, has_squares), system, used)


def _simplified(draft: Draft, variables: Variables) -> Reading:
    used, inverts = draft.undecided, []
    for simplification in SIMPLIFICATIONS:
        draft, invert = simplification(draft)
        inverts.append(invert)
    if np.any(draft.undecided & ~draft.domains.binary):
        raise NeedsRewriting
    return Reading(draft, inverts, used, variables.columns)


def _surely_has_products(system: System) -> bool:
    """Beyond those of a quadratic objective, and whatever rounding has done."""
    rewritings.constants.apply(system)  # x*y - one*x*y cancels
    tables = (system.goal, 2), (system.rows, 1)
    return any(np.any((table.degrees > most) & table.sure) for table, most in tables)


def _rewrite(system: System, movable: Movable | None) -> None:
    moved = [k for k, owner in enumerate(system.owners) if movable and owner is movable.constraint]
    limits = system.lower[moved], system.upper[moved]
    if movable and moved:  # bounds that the row implies must hold for the loosest budget
        system.movable[moved] = True
        moves_lower, moves_upper = moving_sides(limits[0][0], limits[1][0])
        if moves_lower:
            system.lower[moved] = min(movable.budgets, default=0.0)
        if moves_upper:
            system.upper[moved] = max(movable.budgets, default=0.0)
    rewritings.eliminate(system)
    system.lower[moved], system.upper[moved] = limits
    for columns in (system.undecided & ~system.domains.integer, system.wide):
        if columns.any():
            raise refusal_of(system, columns)
    rewritings.make_quadratic(system)


def _check_components(model: Any) -> None:
    if not isinstance(model, BlockData):
        kernel = type(model).__module__.startswith("pyomo.core.kernel") or hasattr(model, "child")
        what = "A pyomo.kernel model" if kernel else f"An object of type {type(model).__name__}"
        raise UnsupportedModelError(f"{what} is not supported. Pass a ConcreteModel or one Block.")
    if not model.parent_component().is_constructed():
        raise UnsupportedModelError(
            f"Model {model.name} is abstract. Call create_instance() first."
        )
    if not model.active:
        raise UnsupportedModelError(f"Block {model.name} is deactivated. Activate it first.")
    for kind in sorted(model.collect_ctypes(active=True), key=lambda kind: kind.__name__):
        if issubclass(kind, ActiveComponent) and kind not in HONOURED:
            for component in model.component_data_objects(kind, active=True):
                raise UnsupportedModelError(
                    f"{component.name} is an active {kind.__name__}, which is not supported. "
                    "Transform it into linear constraints, with gdp.bigm for a disjunction and "
                    "core.logical_to_linear for logic. Gurobi and CPLEX take SOS constraints."
                )
