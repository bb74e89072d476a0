"""A fresh Pyomo model of what fixing has left, for an exact solver. The user's is not touched."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Binary, ConcreteModel, ConstraintList, Objective, Var, quicksum

from ...bounds.evaluate import blended_budget
from ...bounds.prices import critical_ratio
from ...normal.program import Program
from ...running.highs import NEGLIGIBLE, objective_unit, well_scaled
from ...support.arrays import Floats, Mask, Matrix, entry_rows, load_range, row_entries, with_values


class CoreModel(NamedTuple):
    """The program's value is at most ``offset - unit * objective``.

    The model minimises, because CBC misjudges a start and misreports its bound when it maximises.
    """

    model: Any
    unit: float
    offset: float
    largest: float  # coefficient of the model's objective


def core_model(program: Program, start: Mask | None, quadratic: bool) -> CoreModel:
    """Build the model, with `start` as its values."""
    largest = float(
        max(np.abs(part).max(initial=0) for part in (program.linear, program.pairs.data))
    )
    unit = objective_unit(largest, program.integral)
    # A solver may misjudge tiny terms. We leave them out, and grant the positive ones in advance.
    linear, benefits = (
        np.where(np.abs(part) < NEGLIGIBLE * largest, 0, part)
        for part in (program.linear, program.pairs.data)
    )
    granted = np.maximum(program.linear - linear, 0).sum()
    granted += np.maximum(program.pairs.data - benefits, 0).sum()
    pairs = with_values(program.pairs, benefits / unit).copy()
    pairs.eliminate_zeros()

    model = ConcreteModel()
    point = np.zeros(program.size) if start is None else start.astype(float)
    model.x = Var(range(program.size), domain=Binary, initialize=dict(enumerate(point.tolist())))
    x = list(model.x.values())
    model.rows = ConstraintList()
    rows, lower, upper, _ = well_scaled(program.rows, program.lower, program.upper)
    for k, limits in enumerate(zip(lower.tolist(), upper.tolist())):
        low, high = (limit if math.isfinite(limit) else None for limit in limits)
        model.rows.add((low, _row(rows, k, x), high))
    value = quicksum(c * variable for c, variable in zip((linear / unit).tolist(), x))
    if quadratic:
        terms = zip(pairs.data.tolist(), entry_rows(pairs).tolist(), pairs.indices.tolist())
        value += quicksum(b * x[i] * x[j] for b, i, j in terms)
    else:
        value += _glover(model, program, (pairs + pairs.T).tocsr() / 2, point)
    model.value = Objective(expr=-value)
    return CoreModel(model, unit, float(program.constant + granted), largest / unit)


def _glover(model: Any, program: Program, halves: Matrix, point: Floats) -> Any:
    """Glover's linearisation: one variable z_j = x_j * (halves x)_j and two rows for each item."""
    x, least = list(model.x.values()), load_range(halves)[0].tolist()
    earned = (point * (halves @ point)).tolist()
    linked = np.flatnonzero(np.diff(halves.indptr)).tolist()
    model.z = Var(linked, initialize=lambda _, j: earned[j], bounds=lambda _, j: (least[j], None))
    weight, capacity = blended_budget(program, program.budget_shares)
    for j in linked:
        others, benefits = row_entries(halves, j)
        most = _knapsack_ceiling(benefits, weight[others], capacity - weight[j])
        model.rows.add(model.z[j] <= most * x[j])
        model.rows.add(model.z[j] <= _row(halves, j, x) - least[j] * (1 - x[j]))
    return quicksum(model.z.values())


def _knapsack_ceiling(values: Floats, weights: Floats, room: float) -> float:
    """The LP bound on what an item can earn from its neighbours."""
    ratio = np.divide(values, weights, out=np.zeros(len(values)), where=weights > 0)
    price = max(critical_ratio(ratio, weights, max(room, 0.0)), 0.0)
    return float(price * max(room, 0.0) + np.maximum(values - price * weights, 0).sum())


def _row(matrix: Matrix, k: int, x: list[Any]) -> Any:
    columns, values = row_entries(matrix, k)
    return quicksum(a * x[j] for a, j in zip(values.tolist(), columns.tolist()))
