"""A knapsack in which some items exclude others and some need others. The data is made up."""

import random

import pyomo.environ as pyo

import pyomo_piqp

rng = random.Random(1)
items = range(50)
weight = {i: rng.randint(5, 40) for i in items}
synergy = {tuple(rng.sample(items, 2)): rng.randint(1, 30) for _ in range(200)}
conflicts = sorted({tuple(rng.sample(items, 2)) for _ in range(25)})
needs = {i: rng.randrange(i) for i in items[10::3]}

model = pyo.ConcreteModel()
x = model.x = pyo.Var(items, domain=pyo.Binary)
model.benefit = pyo.Objective(
    expr=sum(b * x[i] * x[j] for (i, j), b in synergy.items()), sense=pyo.maximize
)
model.budget = pyo.Constraint(expr=sum(weight[i] * x[i] for i in items) <= 400)
model.not_both = pyo.Constraint(conflicts, rule=lambda _, i, j: x[i] + x[j] <= 1)
model.needs = pyo.Constraint(list(needs), rule=lambda _, i: x[i] <= x[needs[i]])

if __name__ == "__main__":
    print(pyomo_piqp.solve_exact(model).summary())
    print("chosen:", [i for i in items if x[i].value])
