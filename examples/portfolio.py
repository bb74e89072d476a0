"""Choose projects with synergies under one budget. The data is made up.

Run it with `python examples/portfolio.py`, or `pyomo solve --solver=piqp_approx` and this file.
"""

import pyomo.environ as pyo

import pyomo_piqp  # noqa: F401  (registers the solver)

cost = {"depot": 40, "fleet": 35, "app": 15, "lockers": 20, "training": 10, "solar": 30}
alone = {"depot": 30, "fleet": 25, "app": 12, "lockers": 10, "training": 6, "solar": 28}
together = {("depot", "fleet"): 22, ("app", "lockers"): 18, ("fleet", "training"): 9}

model = pyo.ConcreteModel()
x = model.x = pyo.Var(list(cost), domain=pyo.Binary)
model.benefit = pyo.Objective(
    expr=sum(alone[i] * x[i] for i in cost)
    + sum(b * x[i] * x[j] for (i, j), b in together.items()),
    sense=pyo.maximize,
)
model.budget = pyo.Constraint(expr=sum(cost[i] * x[i] for i in cost) <= 110)

if __name__ == "__main__":
    results = pyo.SolverFactory("piqp_approx").solve(model)
    print(results.piqp.summary())
    print("chosen:", [i for i in cost if x[i].value])
