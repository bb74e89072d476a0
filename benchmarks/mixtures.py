"""Seeded models that mix budgets with setups, demands, risk caps and an earlier objective."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp

from pyomo_piqp import Problem


def programme(size: int, *parts: str, least_value: float = 0.0) -> Any:
    """Return projects with pair effects under three budgets, and some further parts.

    Those may be "setups", "risk" and "held". The last keeps `least_value`, and favours a region.
    """
    rng = np.random.default_rng(size)
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(size), domain=pyo.Binary)
    model.rows = pyo.ConstraintList()

    def total(weights: Any) -> Any:
        return pyo.quicksum(weight * x[k] for k, weight in enumerate(weights.tolist()))

    def pairs(degree: int, low: int, high: int) -> Any:
        ends = np.unique(np.sort(rng.integers(0, size, (degree * size // 2, 2))), axis=0)
        terms = zip(ends.tolist(), rng.integers(low, high, len(ends)).tolist())
        return pyo.quicksum(weight * x[i] * x[j] for (i, j), weight in terms if i != j)

    costs = rng.integers(5, 100, (3, size))
    value = total(costs.sum(axis=0) // 3 + rng.integers(-20, 40, size)) + pairs(12, -15, 30)
    spending = [total(row) for row in costs]
    hazard = pairs(8, 1, 20)
    if "setups" in parts:
        model.open = pyo.Var(range(size // 5), domain=pyo.Binary)
        for site, is_open in model.open.items():
            model.rows.add(sum(x[k] for k in range(5 * site, 5 * site + 5)) <= 5 * is_open)
        value -= 60 * sum(model.open.values())
        spending[0] += 30 * sum(model.open.values())
    for spent, row in zip(spending, costs):
        model.rows.add(spent <= int(0.3 * row.sum()))
    if "risk" in parts:
        model.rows.add(hazard <= 2 * size)
    if "held" in parts:
        model.rows.add(value >= least_value)
        value = total(costs[0] * (np.arange(size) % 5 == 0))
    model.value = pyo.Objective(expr=value, sense=pyo.maximize)
    return model


def demands(size: int, rows: int) -> Problem:
    """Return a linear knapsack with as many demands as budgets."""
    rng = np.random.default_rng(size)
    A = rng.integers(1, 1000, (2 * rows, size))
    limits = A.sum(axis=1) // 4
    is_budget = np.arange(2 * rows) < rows
    gains = (
        A[:rows].mean(axis=0).round() - A[rows:].mean(axis=0).round() + rng.integers(0, 500, size)
    )
    upper = np.where(is_budget, limits, np.inf)
    return Problem(None, gains, A, upper, lower=np.where(is_budget, -np.inf, limits))


def linear_cover(rows: int, columns: int, density: float) -> Problem:
    """Return a set cover with random costs."""
    rng = np.random.default_rng(rows)
    A = sp.csr_array(1.0 * (rng.random((rows, columns)) < density))
    costs = rng.integers(1, 100, columns)
    return Problem(None, costs, A, np.full(rows, np.inf), lower=np.ones(rows), sense="min")


def centres(size: int, count: int, is_min_max: bool) -> Any:
    """Return a choice of centres among homes, by the longest way or by all ways together."""
    rng = np.random.default_rng(size)
    places = 1000 * rng.random((size, 2))
    detours = 1.0 if is_min_max else 2 * rng.random((size, size))
    far = (np.linalg.norm(places[:, None] - places, axis=2) * detours).round().tolist()
    homes = range(size)
    model = pyo.ConcreteModel()
    model.open = pyo.Var(homes, domain=pyo.Binary)
    goes = model.goes = pyo.Var(homes, homes, domain=pyo.Binary)
    model.rows = pyo.ConstraintList()
    model.rows.add(sum(model.open.values()) == count)
    for home in homes:
        model.rows.add(sum(goes[home, :]) == 1)
        for centre in homes:
            model.rows.add(goes[home, centre] <= model.open[centre])
    ways = [sum(far[home][centre] * goes[home, centre] for centre in homes) for home in homes]
    if is_min_max:
        model.longest = pyo.Var(bounds=(0, None))
        for way in ways:
            model.rows.add(way <= model.longest)
    model.value = pyo.Objective(expr=model.longest if is_min_max else sum(ways))
    return model
