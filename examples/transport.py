"""A transport portfolio with overlapping benefits and yearly budgets. The data is made up.

Two projects on one corridor save the same travellers' time, so together they are worth less than
their sum. Projects on neighbouring corridors feed one another.
"""

import itertools
import random

import pyomo.environ as pyo

import pyomo_piqp  # noqa: F401  (registers the solver)

rng = random.Random(1)
projects, years = range(60), (2027, 2028, 2029)
corridor = {i: rng.randrange(12) for i in projects}
saving = {i: rng.randint(20, 100) for i in projects}
cost = {(i, year): rng.randint(0, 30) for i in projects for year in years}
share = {0: -0.3, 1: 0.05}  # of the smaller saving, by the distance between the corridors

model = pyo.ConcreteModel()
x = model.x = pyo.Var(projects, domain=pyo.Binary)
model.time_saved = pyo.Objective(
    expr=sum(saving[i] * x[i] for i in projects)
    + sum(
        share[distance] * min(saving[i], saving[j]) * x[i] * x[j]
        for i, j in itertools.combinations(projects, 2)
        if (distance := abs(corridor[i] - corridor[j])) in share
    ),
    sense=pyo.maximize,
)
model.budget = pyo.Constraint(
    years, rule=lambda _, year: sum(cost[i, year] * x[i] for i in projects) <= 250
)

if __name__ == "__main__":
    print(pyo.SolverFactory("piqp_approx").solve(model, bound="tight").piqp.summary())
    print("build:", [i for i in projects if x[i].value])
