"""Plan a nature reserve on a made-up map, and answer the questions that follow.

Each species must have a share of its habitat protected. Sites cost money, and a long boundary is
bad for the reserve. The picture has three parts:

1. What a more compact reserve costs, from a sweep over the weight of the boundary.
2. How often each site is chosen among plans that are far apart.
3. What it would cost to replace each site of the best plan.
"""

import matplotlib.pyplot as plt
import numpy as np
import pyomo.environ as pyo

from pyomo_piqp import extract, frontier, sensitivity

SIDE = 14
SPECIES = 8
PROTECTED = 0.3  # of each habitat

rng = np.random.default_rng(1)
cells = [(row, column) for row in range(SIDE) for column in range(SIDE)]
spots = np.array(cells) / SIDE
costs = dict(zip(cells, rng.lognormal(0, 0.3, len(cells)).round(2).tolist()))
borders = [((r, c), near) for r, c in cells for near in ((r + 1, c), (r, c + 1)) if near in costs]

model = pyo.ConcreteModel()
x = model.x = pyo.Var(cells, domain=pyo.Binary)
model.weight = pyo.Param(initialize=0.15, mutable=True)
model.cost = pyo.Expression(expr=sum(costs[cell] * x[cell] for cell in cells))
model.boundary = pyo.Expression(expr=4 * sum(x.values()) - 2 * sum(x[a] * x[b] for a, b in borders))
model.total = pyo.Objective(expr=model.cost + model.weight * model.boundary)
model.habitats = pyo.ConstraintList()
for _ in range(SPECIES):
    distances = np.linalg.norm(spots - rng.random(2), axis=1)
    habitat = np.rint(100 * np.maximum(rng.uniform(0.25, 0.5) - distances, 0)).tolist()
    held = sum(amount * x[cell] for cell, amount in zip(cells, habitat) if amount)
    model.habitats.add(held >= PROTECTED * sum(habitat))

figure, (sweep, choice, replacement) = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
extraction = extract(model)


def as_map(values):
    return np.array(list(values), dtype=float).reshape(SIDE, SIDE)


# 1. The weight of the boundary is a Param in the objective.
curve = frontier(model, [0, 0.05, 0.15, 0.4, 1], parameter=model.weight)
points = []
for weight, plan in zip(curve.budgets, curve.solutions):
    extraction.load(plan.x)
    points.append((pyo.value(model.boundary), pyo.value(model.cost)))
    print(f"weight {weight:4}: boundary {points[-1][0]:3}, cost {points[-1][1]:.2f}")
sweep.plot(*zip(*points), marker="o")
sweep.set(xlabel="length of the boundary", ylabel="cost of the sites", title="Compactness")

# 2. A site that all distant plans share is hard to do without.
report = (
    pyo.SolverFactory("piqp_approx").solve(model, solutions=5, min_distance=20, effort=0.3).piqp
)
print("distant plans:", ", ".join(f"{plan.objective:.2f}" for plan in report.pool))
shares = np.mean([plan.x for plan in report.pool], axis=0)
figure.colorbar(choice.imshow(as_map(shares), cmap="Greens"), ax=choice)
choice.set(xticks=[], yticks=[], title="Share of five distant plans")

# 3. Reversing a chosen site means replacing it.
found = sensitivity(model, [x[cell] for cell in cells if x[cell].value])
print(f"objective of the best plan: {found.solution.objective:.2f}")
print(found.summary())
losses = {name: reversal.loss for name, reversal in found.reversals.items()}
of_cells = [losses.get(x[cell].name) if x[cell].value else None for cell in cells]
figure.colorbar(replacement.imshow(as_map(of_cells), cmap="OrRd"), ax=replacement)
replacement.set(xticks=[], yticks=[], title="Cost of replacing a site")

figure.savefig("reserve.png")
print("The maps are in reserve.png")
