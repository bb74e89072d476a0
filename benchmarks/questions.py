"""`sensitivity` and `frontier` against separate solves, on programmes of projects."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_piqp import frontier, sensitivity

from .tools import header, line, timed

YEARS = 5
SAMPLE = 20  # reversals, which each get a separate solve
NEAR = 0.001  # of a separate solve's objective
FUNDING = np.linspace(0.9, 1.1, 10)  # times the first year's budget


def run() -> None:
    programmes = {
        "150 projects, fixed budgets": (150, False),
        "150 projects, carried cash": (150, True),
        "400 projects, fixed budgets": (400, False),
    }
    header("programme", "sensitivity", "a solve for each", "ratio", "within 0.1 %", "worst")
    for title, shape in programmes.items():
        line(title, *_reversals(_programme(*shape)))
    print()
    header("programme", "frontier", "ten solves", "ratio", "worst point")
    for title, shape in programmes.items():
        line(title, *_sweep(_programme(*shape)))


def _solved(model: Any) -> float:
    return float(pyo.SolverFactory("piqp_approx").solve(model).piqp.objective)


def _reversals(model: Any) -> list[str]:
    found, seconds = timed(sensitivity, model)
    plan = [variable.value for variable in model.x.values()]
    shortfalls = []
    times = []
    for j in np.random.default_rng(0).choice(len(plan), SAMPLE, replace=False).tolist():
        model.x[j].fix(1 - plan[j])
        best, taken = timed(_solved, model)
        model.x[j].unfix()
        shortfalls.append(1 - found.reversals[f"x[{j}]"].solution.objective / best)
        times.append(taken)
    separate = len(plan) * np.mean(times)
    near = np.mean(np.array(shortfalls) <= NEAR)
    ratio = f"1/{separate / seconds:.0f}"
    return [f"{seconds:.1f} s", f"{separate:.0f} s", ratio, f"{near:.0%}", f"{max(shortfalls):.2%}"]


def _sweep(model: Any) -> list[str]:
    curve, seconds = timed(frontier, model, FUNDING, parameter=model.funding)
    separate = 0.0
    shortfalls = []
    for funding, solution in zip(FUNDING, curve.solutions):
        model.funding = funding
        best, taken = timed(_solved, model)
        separate += taken
        shortfalls.append(1 - solution.objective / best)
    times = f"{seconds:.1f} s", f"{separate:.1f} s"
    return [*times, f"{seconds / separate:.2f}", f"{max(shortfalls):.2%}"]


def _programme(count: int, carries: bool) -> Any:
    """Return projects that spend in one or two years, with synergies, rivals and prerequisites."""
    rng = np.random.default_rng(count)
    costs = rng.lognormal(3, 0.7, count).round(1)
    starts = rng.integers(0, YEARS, count)
    years = np.arange(YEARS)[:, None]
    spending = costs * ((starts == years) | ((starts + 1 == years) & (rng.random(count) < 0.5)))
    budgets = (0.3 * spending.sum(axis=1)).round().tolist()

    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(count), domain=pyo.Binary)
    m.funding = pyo.Param(initialize=1.0, mutable=True)
    m.kept = pyo.Var(range(YEARS), bounds=lambda _, year: (0, 0.1 * budgets[year] * carries))
    m.rows = pyo.ConstraintList()
    for year, amounts in enumerate(spending.tolist()):
        spent = sum(amount * x[j] for j, amount in enumerate(amounts) if amount)
        money = budgets[year] + m.kept[year - 1] if year else m.funding * budgets[0]
        m.rows.add(spent + m.kept[year] <= money)
    for first, second, third in rng.permutation(count)[: count // 30 * 9].reshape(-1, 3).tolist():
        m.rows.add(x[first] + x[second] <= 1)
        m.rows.add(x[third] <= x[first])
    worth = (costs * rng.lognormal(0, 0.4, count)).round(1).tolist()
    pairs = rng.integers(0, count, (5 * count, 2)).tolist()
    synergies = sum(round(0.2 * min(worth[i], worth[j]), 1) * x[i] * x[j] for i, j in pairs)
    m.value = pyo.Objective(
        expr=sum(w * x[j] for j, w in enumerate(worth)) + synergies, sense=pyo.maximize
    )
    return m
