"""Thirty people into five teams of six, by who likes working with whom. The data is made up."""

import itertools
import random

import pyomo.environ as pyo

import pyomo_piqp

rng = random.Random(1)
people, teams = range(30), range(5)
liking = {pair: rng.randint(-3, 5) for pair in itertools.combinations(people, 2)}
rivals = [(0, 1), (2, 3), (4, 5)]

model = pyo.ConcreteModel()
x = model.x = pyo.Var(people, teams, domain=pyo.Binary)
model.harmony = pyo.Objective(
    expr=sum(b * x[p, t] * x[q, t] for (p, q), b in liking.items() for t in teams),
    sense=pyo.maximize,
)
model.one_team = pyo.Constraint(people, rule=lambda _, p: sum(x[p, :]) == 1)
model.size = pyo.Constraint(teams, rule=lambda _, t: sum(x[:, t]) == 6)
model.apart = pyo.Constraint(rivals, teams, rule=lambda _, p, q, t: x[p, t] + x[q, t] <= 1)

if __name__ == "__main__":
    print("rows:", pyomo_piqp.analyze(model).row_kinds)
    print(pyo.SolverFactory("piqp_approx").solve(model).piqp.summary())
    for t in teams:
        print(f"team {t}:", [p for p in people if x[p, t].value])
