"""Turn a Pyomo model into a Problem, or refuse it by name. The model is only read."""

from __future__ import annotations

from typing import Any

import numpy as np
from pyomo.core import Block, Constraint, Objective, Suffix
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent

from ...support.arrays import selection
from ...support.errors import UnsupportedModelError
from . import empty_domains, idle, settled, stand_ins
from .draft import Draft, Rewriting
from .expressions import Reader
from .objective import collect_goal, read_objective
from .reading import Reading
from .rows import collect_rows, read_rows
from .variables import Variables

HONOURED = (Block, Constraint, Objective, Suffix)
REWRITINGS: list[Rewriting] = [empty_domains.apply, stand_ins.apply, idle.apply, settled.apply]


def read_model(model: Any) -> Reading:
    _check_components(model)
    variables = Variables(model)
    draft = _first_draft(model, variables)
    used, inverts = draft.undecided, []
    for rewriting in REWRITINGS:
        draft, invert = rewriting(draft)
        inverts.append(invert)
    if len(others := np.flatnonzero(draft.undecided & ~draft.domains.binary)):
        raise variables.refusal(others[0])
    return Reading(draft, inverts, used, variables.columns)


def _first_draft(model: Any, variables: Variables) -> Draft:
    reader = Reader(variables)
    owner, terms = read_objective(model, reader)
    written = read_rows(model, reader)
    used = selection(len(variables.data), list(variables.mentioned))
    for columns in (*terms.mentioned(), written.terms.columns):
        used[columns] = True
    domains = variables.domains(used)
    goal = collect_goal(owner, terms, reader, domains)
    return Draft(goal, collect_rows(written, reader, domains), domains, used, variables.data)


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
                    "Transform it into linear constraints, or deactivate it."
                )
