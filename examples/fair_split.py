"""Share twelve gifts among three heirs, so that the one who gets least gets as much as possible."""

import random

import pyomo.environ as pyo

import pyomo_piqp  # noqa: F401  (registers the solver)

random.seed(1)
gifts, heirs = range(12), ["Ada", "Ben", "Cy"]
worth = {(gift, heir): random.randint(10, 99) for gift in gifts for heir in heirs}

model = pyo.ConcreteModel()
model.gets = pyo.Var(gifts, heirs, domain=pyo.Binary)
model.once = pyo.Constraint(gifts, rule=lambda model, gift: sum(model.gets[gift, :]) == 1)
model.share = pyo.Expression(
    heirs, rule=lambda model, h: sum(worth[g, h] * model.gets[g, h] for g in gifts)
)
model.least = pyo.Var()
model.fair = pyo.Constraint(heirs, rule=lambda model, heir: model.least <= model.share[heir])
model.goal = pyo.Objective(expr=model.least, sense=pyo.maximize)

print(pyo.SolverFactory("piqp_approx").solve(model, rel_gap=0).piqp)
for heir in heirs:
    print(
        heir, [gift for gift in gifts if model.gets[gift, heir].value], pyo.value(model.share[heir])
    )
