"""Models that must be rewritten first: our default solve against SCIP, and against twins."""

import itertools
import random
from typing import Any

import pyomo.environ as pyo

from . import rivals
from .tools import header, line, timed

SIZE = 200
SCIP_SECONDS = 30


def run() -> None:
    header("model (max)", "our time", "ours", "SCIP, 30 s")
    for name, make in MODELS.items():
        solver, model = pyo.SolverFactory("piqp_approx"), make()
        solver.solve(model, effort=0.01)  # loads the kernels
        seconds, other = timed(solver.solve, model)[1], make()
        rivals.scip(other, SCIP_SECONDS)
        line(name, f"{seconds:.2f} s", _checked_value(model), _checked_value(other))
    print()
    header("linearised by hand", "value", "time", "with products", "time", "ratio")
    for name, make in TWINS.items():
        solver, models = pyo.SolverFactory("piqp_approx"), [make(by_hand) for by_hand in (1, 0)]
        ours, twin = (min(timed(solver.solve, model)[1] for _ in range(3)) for model in models)
        values = [f"{pyo.value(model.value):,.0f}" for model in models]
        line(name, values[0], f"{ours:.2f} s", values[1], f"{twin:.2f} s", f"{ours / twin:.2f}")


def _checked_value(model: Any) -> str:
    for variable in model.x.values():
        variable.value = round(variable.value or 0)
    rows = model.component_data_objects(pyo.Constraint)
    holds = all(min(row.lslack(), row.uslack()) > -1e-9 for row in rows)
    return f"{pyo.value(model.value):,.0f}" if holds else "no answer"


def _knapsack(rng: random.Random, density: float) -> Any:
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(SIZE), domain=pyo.Binary)
    pairs = [pair for pair in itertools.combinations(x, 2) if rng.random() < density]
    worth = sum(rng.randint(1, 50) * x[i] * x[j] for i, j in pairs)
    worth += sum(rng.randint(1, 50) * x[i] for i in x)
    model.value = pyo.Objective(expr=worth, sense=pyo.maximize)
    weights = [rng.randint(1, 30) for _ in x]
    load = sum(weight * x[i] for i, weight in enumerate(weights))
    model.budget = pyo.Constraint(expr=load <= sum(weights) // 3)
    return model


def risk_cap(seed: int = 0, density: float = 0.05) -> Any:
    rng = random.Random(seed)
    model = _knapsack(rng, density)
    risky = rng.sample(list(itertools.combinations(range(SIZE), 2)), 2000)
    risk = sum(rng.randint(1, 9) * model.x[i] * model.x[j] for i, j in risky)
    model.risk = pyo.Constraint(expr=risk <= 800)
    return model


def triples(seed: int = 0, density: float = 0.05) -> Any:
    rng = random.Random(seed)
    model = _knapsack(rng, density)
    for i, j, k in (rng.sample(range(SIZE), 3) for _ in range(1000)):
        model.value.expr += rng.randint(-90, 200) * model.x[i] * model.x[j] * model.x[k]
    return model


def whole_lots(seed: int = 0, most: int = 10) -> Any:
    rng, model = random.Random(seed), pyo.ConcreteModel()
    x = model.x = pyo.Var(range(SIZE), domain=pyo.Integers, bounds=(0, most))
    risk = sum(sum(rng.randint(-4, 4) * x[i] for i in x) ** 2 for _ in range(10))
    risk += sum(rng.randint(1, 6) * x[i] ** 2 for i in x)
    returns = sum(rng.randint(5, 80) * x[i] for i in x)
    model.value = pyo.Objective(expr=returns - risk, sense=pyo.maximize)
    model.budget = pyo.Constraint(expr=sum(rng.randint(2, 9) * x[i] for i in x) <= most * SIZE)
    return model


def cut(by_hand: bool, domain: Any) -> Any:
    edges = random.Random(0).sample(list(itertools.combinations(range(300), 2)), 1500)
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(300), domain=pyo.Binary)
    if not by_hand:
        size = sum(x[i] + x[j] - 2 * x[i] * x[j] for i, j in edges)
        model.value = pyo.Objective(expr=size, sense=pyo.maximize)
        return model
    y, model.rows = pyo.Var(edges, domain=domain), pyo.ConstraintList()
    model.y = y
    for i, j in edges:
        model.rows.add(y[i, j] <= x[i] + x[j])
        model.rows.add(y[i, j] <= 2 - x[i] - x[j])
    model.value = pyo.Objective(expr=sum(y.values()), sense=pyo.maximize)
    return model


def teams(by_hand: bool) -> Any:
    """As few acquaintances as possible within 12 teams of five."""
    known = random.Random(3).sample(list(itertools.combinations(range(60), 2)), 1100)
    model, places = pyo.ConcreteModel(), range(12)
    x = model.x = pyo.Var(range(60), places, domain=pyo.Binary)
    model.once = pyo.Constraint(range(60), rule=lambda _, i: sum(x[i, :]) == 1)
    model.five = pyo.Constraint(places, rule=lambda _, t: sum(x[:, t]) == 5)
    if not by_hand:
        model.value = pyo.Objective(expr=sum(x[i, t] * x[j, t] for i, j in known for t in places))
        return model
    met = model.met = pyo.Var(known, domain=pyo.Binary)
    model.rows = pyo.Constraint(
        known, places, rule=lambda _, i, j, t: x[i, t] + x[j, t] <= 1 + met[i, j]
    )
    model.value = pyo.Objective(expr=sum(met.values()))
    return model


def losses(by_hand: bool) -> Any:
    rng = random.Random(4)
    model = _knapsack(rng, 0.0)
    x, rivals = (
        model.x,
        [{j: rng.randint(1, 9) for j in range(i) if rng.random() < 0.2} for i in range(SIZE)],
    )
    sums = [sum(loss * x[j] for j, loss in each.items()) for each in rivals]
    if not by_hand:
        model.value.expr -= sum(sums[i] * x[i] for i in x)
        return model
    lost = model.lost = pyo.Var(range(SIZE), bounds=(0, None))
    model.rows = pyo.Constraint(
        range(SIZE), rule=lambda _, i: sums[i] <= lost[i] + sum(rivals[i].values()) * (1 - x[i])
    )
    model.value.expr -= sum(lost.values())
    return model


def coverage(by_hand: bool) -> Any:
    """Each of 600 customers is reached from three sites."""
    rng = random.Random(5)
    model = _knapsack(rng, 0.0)
    customers = [(rng.randint(5, 60), rng.sample(list(model.x.values()), 3)) for _ in range(600)]
    if not by_hand:
        missed = [pyo.prod(1 - site for site in sites) for _, sites in customers]
        model.value.expr += sum(each[0] * (1 - miss) for each, miss in zip(customers, missed))
        return model
    y = model.y = pyo.Var(range(600), domain=pyo.Binary)
    model.rows = pyo.Constraint(range(600), rule=lambda _, e: y[e] <= sum(customers[e][1]))
    model.value.expr += sum(customers[e][0] * y[e] for e in y)
    return model


def goal(by_hand: bool) -> Any:
    """A squared miss of the budget, either way."""
    model = _knapsack(random.Random(6), 0.2)
    miss = model.budget.body - model.budget.ub
    model.budget.deactivate()
    if not by_hand:
        model.value.expr -= miss**2
        return model
    model.over, model.under = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    model.row = pyo.Constraint(expr=miss == model.over - model.under)
    model.value.expr -= model.over**2 + model.under**2
    return model


TWINS = {
    "maximum cut, binary xor": lambda by_hand: cut(by_hand, pyo.Binary),
    "maximum cut, continuous xor": lambda by_hand: cut(by_hand, pyo.UnitInterval),
    "teams, a binary for each pair": teams,
    "losses under Glover's rows": losses,
    "coverage": coverage,
    "a goal with squared deviations": goal,
}
MODELS = {
    "a cap on 2,000 pairwise risks": risk_cap,
    "1,000 bonuses for triples": triples,
    "a portfolio of 0 to 10 lots each": whole_lots,
}
