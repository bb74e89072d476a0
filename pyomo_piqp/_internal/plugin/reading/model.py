"""Turn a Pyomo model into the internal model, or refuse it by name. The model is only read."""

from __future__ import annotations

import time
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from pyomo.core import Block, Constraint, Objective, Suffix
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent

from ...analysis.frontier import moving_sides
from ...presolve import to_quadratic
from ...presolve.model import PolynomialModel
from ...presolve.passes import presolved
from ...runtime.errors import UnsupportedModelError
from .conversion import as_polynomials
from .evaluation import UNREADABLE, NotQuadratic, refusal
from .expressions import Reader
from .original import PyomoOriginal
from .ratios import RatioObjective, StandIn, multiplied_out, ratio_in
from .reading import Reading
from .rows import read_rows
from .terms import Terms
from .variables import Variables

HONOURED = (Block, Constraint, Objective, Suffix)
GENERAL_ADVICE = "Transform it into ordinary constraints, or deactivate it."
BIG_M = "TransformationFactory('gdp.bigm').apply_to(model)"
ADVICE = {
    "LogicalConstraint": "Make it linear with "
    f"TransformationFactory('contrib.logical_to_disjunctive').apply_to(model), and then {BIG_M}.",
    "Disjunct": f"Make it linear with {BIG_M}.",
    "Disjunction": f"Make it linear with {BIG_M}.",
    "SOSConstraint": "Write it with binaries, or use a solver that takes it, such as Gurobi.",
}


class Movable(NamedTuple):
    """A constraint whose limit will be replaced by each of some budgets."""

    constraint: Any
    budgets: list[float]


class Replacement(NamedTuple):
    """An objective to read in place of the model's own, and rows to read besides its own."""

    objective: Any
    rows: Sequence[Any] = ()


def read_model(
    block: Any,
    movable: Movable | None = None,
    replacement: Replacement | None = None,
    keeps_binaries: bool = False,
    keeps_integers: bool = False,
) -> Reading:
    """Read a model. If its objective is a ratio and has no replacement, raise `RatioObjective`.

    With `keeps_binaries`, each of the user's binaries has a column unless its bounds fix it. With
    `keeps_integers`, presolve does not settle a bounded integer by what the objective prefers.
    """
    _check_components(block)
    objective, more_rows = replacement or Replacement(_active_objective(block))
    constraints = list(block.component_data_objects(Constraint, active=True))
    kept = keeps_binaries, keeps_integers
    try:
        return _read(block, objective, [*constraints, *more_rows], movable, *kept)
    except UnsupportedModelError as error:
        # Looking for ratios takes a walk of its own, so only a model with such a term gets it.
        if not isinstance(error.__context__, NotQuadratic):
            raise
        first_refusal = error
    if objective is not None and (ratio := ratio_in(block, objective, objective)) is not None:
        raise RatioObjective.of(ratio)
    try:
        rows = [row for each in constraints for row in multiplied_out(block, each)]
    except NotQuadratic:
        raise first_refusal from None
    if not any(isinstance(row, StandIn) for row in rows):
        raise first_refusal
    return _read(block, objective, [*rows, *more_rows], movable, *kept)


def _read(
    block: Any,
    objective: Any,
    constraints: list[Any],
    movable: Movable | None,
    keeps_binaries: bool,
    keeps_integers: bool,
) -> Reading:
    reader = Reader(Variables(block))
    began = time.perf_counter()
    terms = _read_objective(objective, reader)
    reading_seconds = time.perf_counter() - began
    written = read_rows(constraints, reader)
    original = PyomoOriginal(reader.variables, objective, written.owners)

    def build(may_sample: bool) -> PolynomialModel:
        model = as_polynomials(original, terms, written, reader, may_sample)
        model.keeps_binaries = keeps_binaries
        model.keeps_integers = keeps_integers
        reader.variables.absolutes.check(model, reader.variables.columns)
        return model

    presolve = partial(_presolve, written.owners, movable)
    term_count = len(terms.numbers) + len(terms.values) + len(terms.benefits)
    term_count += len(terms.block_columns) + len(terms.higher)
    has_squares = terms.squares or written.terms.squares

    def read(at_any_cost: bool) -> Reading:
        found = presolved(build, presolve, at_any_cost)
        reading = Reading(found, original, term_count, has_squares)
        if reading.evaluation_terms:  # evaluating the objective takes about as long as reading it
            reading.evaluation_seconds = reading_seconds
        if found.has_spared:
            reading.read_at_any_cost = partial(read, True)
        return reading

    return read(False)


def _presolve(owners: list[Any], movable: Movable | None, model: PolynomialModel) -> None:
    """Presolve the model. `owners` has the constraint of each row."""
    loosest: list[float | None] = [None, None]
    for row, owner in enumerate(owners):
        if movable and owner is movable.constraint:
            model.movable[row] = True
            sides = moving_sides(model.lower[row], model.upper[row])
            extremes = min(movable.budgets, default=0.0), max(movable.budgets, default=0.0)
            loosest = [limit if moves else None for limit, moves in zip(extremes, sides)]
    to_quadratic(model, *loosest)


def _active_objective(block: Any) -> Any:
    """Return the one active objective, or None if there is none."""
    objectives = list(block.component_data_objects(Objective, active=True))
    if len(objectives) > 1:
        raise UnsupportedModelError(
            f"{objectives[0].name} and {objectives[1].name} are both active objectives. "
            "Deactivate all but one."
        )
    return objectives[0] if objectives else None


def _read_objective(objective: Any, reader: Reader) -> Terms:
    terms = Terms()
    if objective is not None:
        try:
            reader.add(objective, 1.0, terms)
        except UNREADABLE as found:
            raise refusal("Objective", objective, found) from None
    return terms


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
                    + ADVICE.get(kind.__name__, GENERAL_ADVICE)
                )
