"""The 15 vertices of a random graph with the most edges among them. The data is made up."""

import itertools
import random

import pyomo.environ as pyo

import pyomo_piqp  # noqa: F401  (registers the solver)

rng = random.Random(1)
vertices = range(80)
edges = [edge for edge in itertools.combinations(vertices, 2) if rng.random() < 0.2]

model = pyo.ConcreteModel()
x = model.x = pyo.Var(vertices, domain=pyo.Binary)
model.edges = pyo.Objective(expr=sum(x[u] * x[v] for u, v in edges), sense=pyo.maximize)
model.size = pyo.Constraint(expr=sum(x.values()) == 15)

if __name__ == "__main__":
    print(pyo.SolverFactory("piqp_approx").solve(model, bound="tight").piqp.summary())
    print("vertices:", [v for v in vertices if x[v].value])
