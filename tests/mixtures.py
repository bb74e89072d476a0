"""Seeded models that mix budgets with setups, rules, products in rows and soft rows."""

import itertools

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables

PARTS = ("links", "big M", "risk", "demands", "groups", "needs", "cubic", "soft", "worst", "held")


def mixture(seed, parts, size=8):
    """Return a model of projects `x` under two budgets, with each of these parts added."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    x = m.x = pyo.Var(range(size), domain=pyo.Binary)
    m.rows = pyo.ConstraintList()

    def total(low, high):
        weights = rng.integers(low, high, size).tolist()
        return sum(w * x[k] for k, w in enumerate(weights)), sum(weights)

    def pairs(low, high):
        drawn = {
            tuple(sorted(rng.choice(size, 2, replace=False).tolist())) for _ in range(2 * size)
        }
        return sum(int(rng.integers(low, high)) * x[i] * x[j] for i, j in sorted(drawn))

    goal = total(1, 30)[0] + pairs(-8, 14)
    budgets = [total(1, 20) for _ in range(2)]
    if {"links", "big M"} & set(parts):
        m.open = pyo.Var(range(size // 4), domain=pyo.Binary)
        goal -= 17 * sum(m.open.values())
        budgets[0] = budgets[0][0] + 3 * sum(m.open.values()), budgets[0][1]
        for site, is_open in m.open.items():
            items = [x[k] for k in range(4 * site, 4 * site + 4)]
            for item in items if "links" in parts else []:
                m.rows.add(item <= is_open)
            if "big M" in parts:
                m.rows.add(sum(items) <= 4 * is_open)
    if "soft" in parts:
        m.over = pyo.Var(bounds=(0, None))
        budgets[1] = budgets[1][0] - m.over, 0.7 * budgets[1][1]
        goal -= 1.5 * m.over
    for spent, most in budgets:
        m.rows.add(spent <= most // 2)
    if "risk" in parts:
        m.rows.add(pairs(1, 9) <= size)
    if "demands" in parts:
        served, most = total(0, 10)
        m.rows.add(served >= 2 * most // 5)
    if "groups" in parts:
        for first in range(0, size - 2, 4):
            m.rows.add(x[first] + x[first + 1] + x[first + 2] == 1)
    if "needs" in parts:
        for later in range(3, size - 2, 4):
            m.rows.add(x[later] <= x[later + 2])
    if "cubic" in parts:
        goal += sum(
            int(rng.integers(-20, 30)) * x[k] * x[k + 1] * x[k + 3] for k in range(size - 3)
        )
    if "worst" in parts:
        m.worst = pyo.Var()
        for _ in range(3):
            m.rows.add(m.worst <= total(-10, 20)[0])
        goal += m.worst
    if "held" in parts:
        m.rows.add(goal >= 5 * size)
        goal = total(-10, 10)[0]
    m.goal = pyo.Objective(expr=goal, sense=pyo.maximize)
    return m


def best_by_enumeration(m):
    """Return the optimum as Pyomo evaluates it, or None. All other variables follow x."""
    values = []
    for chosen in itertools.product((0, 1), repeat=len(m.x)):
        m.x.set_values(dict(enumerate(chosen)))
        for site, is_open in getattr(m, "open", {}).items():
            is_open.value = max(chosen[4 * site : 4 * site + 4])
        for name, far_end, inward in (("over", 0, 1), ("worst", 1000, -1)):
            if (follower := getattr(m, name, None)) is not None:
                follower.value = far_end
                own = [row for row in m.rows.values() if _defines(row, name)]
                follower.value += inward * max(0, *(-row.slack() for row in own))
        if all(row.slack() >= -1e-9 for row in m.rows.values()):
            values.append(pyo.value(m.goal))
    return max(values, default=None)


def _defines(row, name):
    """Return whether a row is one of those that define a continuous variable."""
    names = {v.parent_component().name for v in identify_variables(row.body)}
    return name in names and row.body.polynomial_degree() == 1
