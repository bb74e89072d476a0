"""Presolve, for Pyomo models and arrays alike. This file gives the order of the reductions.

    polynomials in any variables --to_quadratic--> Model --folded, presolve--> Program

A reduction that substitutes a variable leaves the way back on the postsolve stack. The Model in
between is what `extract` shows. One that only fixes binaries works on the normal form, which holds
their values, and runs again whenever a bound has fixed more.
"""

from __future__ import annotations

import itertools

import numpy as np

from ..structure.objective_scale import Scale
from ..structure.program import Program
from .model import PolynomialModel
from .reductions import (
    aggregation,
    big_m,
    binary_expansion,
    bound_tightening,
    cancellation,
    continuous_products,
    defined_variables,
    deviations,
    dual_fixing,
    finite_domains,
    fixed_variables,
    forbidden_pairs,
    forced_variables,
    impossible_pairs,
    linearisation,
    parallel_rows,
    redundant_rows,
    switched_sums,
)

MAX_ROUNDS = 20  # later rounds fix next to nothing, and each one copies the program
# Each gets the non-binary columns that have changed since it last ran, and says if it did anything.
# Then the earlier ones get another try.
ELIMINATIONS = (
    fixed_variables.apply,
    defined_variables.apply,
    dual_fixing.apply,
    aggregation.apply,
    bound_tightening.apply,
    aggregation.apply_to_wide,
    defined_variables.apply_to_partial,
    aggregation.apply_to_slacks,
    switched_sums.apply,
)
# These may give a variable the value that suits the objective, and rule out its other values.
BY_OBJECTIVE = (
    defined_variables.apply,
    dual_fixing.apply,
    defined_variables.apply_to_partial,
    switched_sums.apply,
)
HALVING = ELIMINATIONS.index(aggregation.apply)


def to_quadratic(model: PolynomialModel, lower: float | None, upper: float | None) -> None:
    """Leave only the products that the internal model takes, or refuse by name.

    `lower` and `upper` are the loosest limits that a movable row may get, or None for its own.
    """
    finite_domains.apply(model)
    if not model.keeps_binaries:
        defined_variables.apply_to_products(model)
    fixed_variables.apply(model, model.non_binary)
    cancellation.apply(model)
    if model.may_spare:
        big_m.mark(model)
    if not model.is_cautious:
        deviations.apply(model)
    moved = np.flatnonzero(model.movable)
    own = model.lower[moved], model.upper[moved]
    for limits, limit in zip((model.lower, model.upper), (lower, upper)):
        if limit is not None:
            limits[moved] = limit - model.offsets[moved]
    _eliminate(model)
    model.lower[moved], model.upper[moved] = own
    continuous_products.apply(model)
    binary_expansion.apply(model)
    forbidden_pairs.apply(model)
    if not model.is_sample:
        linearisation.apply(model)


def _eliminate(model: PolynomialModel) -> None:
    """Take out the variables that are not binary, or tighten them, as far as that is wise."""
    seen = dict.fromkeys(ELIMINATIONS, 0)
    in_big_m_rows = model.rows.only(model.has_big_m[model.rows.owners])
    is_switched = model.continuous & (in_big_m_rows.uses(model.size) > 0)
    for rounds in itertools.count():
        has_changed = False
        for reduction in ELIMINATIONS:
            changed = model.non_binary & (model.changed_in > seen[reduction])
            if reduction is not fixed_variables.apply:
                changed &= ~is_switched
            if model.keeps_integers and reduction in BY_OBJECTIVE:
                lower, upper, is_integer = model.domains
                changed &= ~(is_integer & np.isfinite(lower) & np.isfinite(upper))
            seen[reduction] = model.changes
            has_changed |= bool(changed.any() and reduction(model, changed))
            # An earlier one may take a chain link by link, where aggregation would halve it.
            if has_changed and (rounds < MAX_ROUNDS or reduction in ELIMINATIONS[HALVING:]):
                break
        if not has_changed:
            return


def presolve(program: Program) -> Program:
    """Shrink a program without losing its optimum.

    Any feasible point stays feasible and is no worse once the fixed variables take their values. So
    a start or an incumbent can always be carried into the smaller program.
    """
    first = program
    for rounds_left in reversed(range(MAX_ROUNDS)):
        program = forced_variables.apply(program, first)
        program = impossible_pairs.apply(redundant_rows.apply(program))
        smaller = dual_fixing.apply_to_program(program)
        if smaller is program or not rounds_left:
            break
        program = smaller
    return parallel_rows.apply(program)


def lossless_presolve(program: Program) -> Program:
    """For a program with some feasible point: fix what is forced. No decision is lost."""
    program = forced_variables.apply(program, program)
    program = impossible_pairs.apply(redundant_rows.apply(program))
    return parallel_rows.apply(program)


def cautious_presolve(program: Program, scale: Scale, rows_are_exact: bool) -> Program:
    """Fix only what is forced, or dominated whatever rounding has done. No optimum is lost."""
    unit = abs(scale.unit)
    first = program
    margin = 2 * scale.error.at(abs(scale.offset) + unit * program.magnitude) / unit
    if not rows_are_exact:  # a variable may be in a row that does not show it
        margin = np.inf
    for _ in range(MAX_ROUNDS):
        size = program.size
        program = forced_variables.apply(program, first)
        program = dual_fixing.apply_to_program(program, margin)
        if program.size == size:
            break
    return program
