"""Turn a Pyomo model into a Problem, or refuse it by name. The model is only read."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Block, Constraint, Objective, Suffix, maximize
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr import (
    EqualityExpression,
    InequalityExpression,
    LinearExpression,
    MonomialTermExpression,
    identify_variables,
)

from ...records.problem import LARGEST, ROW_TOLERANCE, Problem
from ...support.arrays import (
    Floats,
    Ints,
    Mask,
    Matrix,
    entry_rows,
    per_row,
    selection,
    sp,
    whole_rows,
)
from ...support.errors import UnsupportedModelError
from .expressions import Reader
from .linearised import Domains, find_stand_ins
from .reading import Reading
from .terms import NotQuadratic, Terms
from .variables import Variables

HONOURED = (Block, Constraint, Objective, Suffix)


class _Objective(NamedTuple):
    name: str
    sense: str
    pairs: Matrix
    linear: Floats
    constant: float


@dataclass
class _Rows:
    owners: list[Any]  # the constraint, or the variable whose bounds are empty
    matrix: Matrix
    lower: Floats
    upper: Floats
    constants: Floats  # in the bodies
    cancelled: Floats  # the size of the terms that vanished when like terms were collected
    whole: Mask  # whether all coefficients were whole numbers before that


def read_model(model: Any) -> Reading:
    _check_components(model)
    variables = Variables(model)
    reader = Reader(variables)
    owner, goal = _read_objective(model, reader)
    rows, row_terms = _read_rows(model, reader)
    size = len(variables.data)
    name = "the objective" if owner is None else f"objective {owner.name}"
    objective = _Objective(
        name,
        "min" if owner is None or owner.sense != maximize else "max",
        goal.pair_matrix(size, name),
        np.bincount(np.array(goal.columns, dtype=np.int64), goal.values, size).astype(float),
        goal.constant,
    )
    _check_numbers(objective, rows, variables)
    used = selection(size, list(variables.folded))
    for columns in (*goal.mentioned(), row_terms.columns):
        used[columns] = True
    return _assemble(objective, rows, variables, np.flatnonzero(used))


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


def _read_objective(model: Any, reader: Reader) -> tuple[Any, Terms]:
    objectives, terms = list(model.component_data_objects(Objective, active=True)), Terms()
    if len(objectives) > 1:
        raise UnsupportedModelError(
            f"{objectives[0].name} and {objectives[1].name} are both active objectives. "
            "Deactivate all but one."
        )
    if not objectives:
        return None, terms
    try:
        reader.add(objectives[0], 1.0, terms)
        if (monomial := terms.leftover_higher()) is not None:
            raise NotQuadratic(
                f"the product {_product_name(monomial, reader)}, of degree {len(monomial)}"
            )
    except NotQuadratic as found:
        raise UnsupportedModelError(
            f"Objective {objectives[0].name} contains {found}. It must be quadratic at most: "
            "rewrite that term, or use a nonlinear solver."
        ) from None
    return objectives[0], terms


def _read_rows(model: Any, reader: Reader) -> tuple[_Rows, Terms]:
    """All bodies go into one `Terms`, which is then cut into rows."""
    owners = list(model.component_data_objects(Constraint, active=True))
    terms, ends, limits = Terms(), [0], []
    try:
        for constraint in owners:
            lower, upper = _read_row(constraint, reader, terms)
            if terms.firsts or terms.blocks or terms.higher:
                _make_linear(constraint, reader, terms, ends[-1])
            ends.append(len(terms.columns))
            limits += [lower, upper, terms.constant]
            terms.constant = 0.0
    except NotQuadratic as found:
        raise UnsupportedModelError(
            f"Constraint {constraint.name} contains {found}. Constraints must be linear: "
            "rewrite that term, or use a nonlinear solver."
        ) from None
    shape = (len(owners), len(reader.variables.data))
    entries = np.array(terms.values, dtype=float), np.array(terms.columns, dtype=np.int32)
    matrix = sp.csr_array((*entries, ends), shape=shape)
    whole = whole_rows(matrix)
    written = per_row(np.add, matrix, np.abs(matrix.data))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    with np.errstate(invalid="ignore"):  # infinite coefficients are refused later, by name
        cancelled = written - per_row(np.add, matrix, np.abs(matrix.data))
    cancelled = np.where(cancelled > ROW_TOLERANCE * written, cancelled, 0)
    lower, upper, constants = np.array(limits, dtype=float).reshape(-1, 3).T
    return _Rows(owners, matrix, lower, upper, constants, cancelled, whole), terms


def _read_row(
    constraint: Any, reader: Reader, terms: Terms, folding: bool = False
) -> tuple[float, float]:
    """Add the body to `terms`, and return the limits."""
    relation = constraint.expr
    equality = relation.__class__ is EqualityExpression
    if equality or relation.__class__ is InequalityExpression:
        left, right = relation.args
        columns = reader.variables.columns
        if id(left) in columns and id(right) in columns and not folding:
            terms.columns += (columns[id(left)], columns[id(right)])
            terms.values += (1.0, -1.0)
            limit = 0.0
        elif right.__class__ is int or right.__class__ is float:
            reader.add(left, 1.0, terms, folding)
            limit = right
        elif _is_limit(right, left):
            reader.add(left, 1.0, terms, folding)
            limit = reader.number(right)
        elif _is_limit(left, right):
            reader.add(right, 1.0, terms, folding)
            limit = reader.number(left)
            return limit, limit if equality else math.inf
        else:
            reader.add(left, 1.0, terms, folding)
            reader.add(right, -1.0, terms, folding)
            limit = 0.0
        return limit if equality else -math.inf, limit
    try:
        lower, body, upper = constraint.to_bounded_expression()
    except ValueError:
        raise NotQuadratic("a range whose limit depends on a variable") from None
    reader.add(body, 1.0, terms, folding)
    return (
        -math.inf if lower is None else reader.number(lower),
        math.inf if upper is None else reader.number(upper),
    )


def _is_limit(side: Any, other: Any) -> bool:
    """Whether a side is constant. Facing a lone variable, fixed ones may be its factors."""
    if not (hasattr(side, "is_potentially_variable") and side.is_potentially_variable()):
        return True
    if hasattr(other, "is_variable_type") and other.is_variable_type():
        return side.is_named_expression_type() and not _has_free_variable(side)
    return not _has_free_variable(side)


def _has_free_variable(side: Any) -> bool:
    first = side.arg(0) if side.__class__ is LinearExpression and side.nargs() else side
    first = first.arg(1) if first.__class__ is MonomialTermExpression else first
    if getattr(first, "fixed", True) is False:  # the usual answer, without a walk
        return True
    return any(True for _ in identify_variables(side, include_fixed=False))


def _make_linear(constraint: Any, reader: Reader, terms: Terms, start: int) -> None:
    """Read the last row again with care: its products may be squares, or have a fixed factor."""
    body = Terms()
    _read_row(constraint, reader, body, folding=True)
    if any(len(left.columns) * len(right.columns) > 10_000 for _, left, right in body.blocks):
        raise NotQuadratic("a product of two sums")
    monomials = reader.binary_monomials(body)
    for monomial, value in monomials.items():
        if len(monomial) > 1 and value:
            raise NotQuadratic(f"the product {_product_name(monomial, reader)}")
    for part in (terms.firsts, terms.seconds, terms.benefits, terms.blocks, terms.higher):
        part.clear()
    del terms.columns[start:], terms.values[start:]
    terms.constant = 0.0
    linear = {(column,): 0.0 for monomial in monomials for column in monomial}
    terms.add_monomials(linear | {m: v for m, v in monomials.items() if len(m) < 2}, 1.0)


def _product_name(monomial: tuple[int, ...], reader: Reader) -> str:
    return "*".join(reader.variables.data[column].name for column in monomial)


def _check_numbers(objective: _Objective, rows: _Rows, variables: Variables) -> None:
    def refuse(owner: str, value: float, *columns: int) -> UnsupportedModelError:
        term = "*".join(variables.data[column].name for column in columns)
        what = f"the coefficient {value} on {term}" if columns else f"the constant or limit {value}"
        return UnsupportedModelError(f"{owner} has {what}. Check the data: it must be finite.")

    def bad(values: Any) -> Ints:
        return np.flatnonzero(~(np.abs(values) <= LARGEST))[:1]

    pairs, matrix, title = objective.pairs, rows.matrix, "O" + objective.name[1:]
    for k in bad(pairs.data):
        raise refuse(title, pairs.data[k], entry_rows(pairs)[k], pairs.indices[k])
    for j in bad(objective.linear):
        raise refuse(title, objective.linear[j], j)
    for _ in bad(objective.constant):
        raise refuse(title, objective.constant)
    for k in bad(matrix.data):
        owner = rows.owners[entry_rows(matrix)[k]]
        raise refuse(f"Constraint {owner.name}", matrix.data[k], matrix.indices[k])
    for values in (
        rows.constants,
        *(np.where(np.isnan(side), side, 0) for side in (rows.lower, rows.upper)),
    ):
        for k in bad(values):
            raise refuse(f"Constraint {rows.owners[k].name}", values[k])


def _assemble(objective: _Objective, rows: _Rows, variables: Variables, used: Ints) -> Reading:
    """Replace stand-ins by products and settled variables by numbers, and keep the binaries."""
    size = len(variables.data)
    table = np.zeros((size, 3))
    table[used] = np.fromiter(chain.from_iterable(variables.domains(used.tolist())), float).reshape(
        -1, 3
    )
    empty = np.flatnonzero(table[:, 0] > table[:, 1])
    table[empty] = 0
    domains = Domains(table[:, 0], table[:, 1], table[:, 2] > 0)
    pairs, linear = objective.pairs, objective.linear
    pairs.eliminate_zeros()
    in_pairs = (np.diff(pairs.indptr) > 0) | selection(size, pairs.indices)
    lower, upper = rows.lower - rows.constants, rows.upper - rows.constants
    pull = linear if objective.sense == "max" else -linear
    stand_ins = find_stand_ins(rows.matrix, lower, upper, domains, pull, ~in_pairs)
    replaced = selection(size, stand_ins.columns)
    matters = in_pairs | (linear != 0) | selection(size, rows.matrix.indices)
    for column in np.flatnonzero(matters & ~(replaced | domains.binary | domains.settled))[:1]:
        raise variables.refusal(column)
    # A variable whose coefficients are all zero still needs a value, or Pyomo cannot evaluate.
    idle = ~(matters | domains.binary)
    domains.lower[idle] = domains.upper[idle] = np.clip(0, domains.lower, domains.upper)[idle]
    if replaced.any():
        products = (linear[stand_ins.columns], (stand_ins.firsts, stand_ins.seconds))
        pairs = pairs + sp.csr_array(products, shape=pairs.shape)

    free = np.flatnonzero(domains.binary & ~replaced)
    known = np.where(domains.settled, domains.lower, 0.0)
    kept = np.flatnonzero(~selection(len(rows.owners), stand_ins.rows))
    matrix = rows.matrix[kept]
    parts = matrix.data * known[matrix.indices]
    offsets = rows.constants[kept] + per_row(np.add, matrix, parts)
    # Constant and cancelled terms count towards the tolerance too, unless the row adds up exactly.
    inexact = (
        ~rows.whole[kept] | per_row(np.logical_or, matrix, parts % 1 != 0) | (offsets % 1 != 0)
    )
    hidden = (np.abs(rows.constants) + rows.cancelled)[kept] + per_row(
        np.add, matrix, np.abs(parts)
    )
    slack = inexact * ROW_TOLERANCE * hidden
    problem = Problem(
        pairs if len(free) == size else pairs[free][:, free],
        (linear + pairs @ known + known @ pairs)[free],
        sp.vstack([matrix[:, free], sp.csr_array((len(empty), len(free)))], format="csr"),
        np.append(rows.upper[kept] - offsets + slack, np.full(len(empty), -1.0)),
        lower=np.append(rows.lower[kept] - offsets - slack, np.full(len(empty), -np.inf)),
        constant=objective.constant + linear @ known + known @ (pairs @ known),
        sense=objective.sense,
    )
    pinned = [j for j in used[domains.settled[used]].tolist() if not variables.data[j].fixed]
    return Reading(
        problem=problem,
        objective_name=objective.name,
        row_owners=[rows.owners[k] for k in kept.tolist()] + [variables.data[j] for j in empty],
        row_offsets=offsets,
        row_slacks=slack,
        data=variables.data,
        free=free,
        pinned=np.array(pinned, dtype=np.int64),
        known=known,
        stand_ins=stand_ins,
    )
