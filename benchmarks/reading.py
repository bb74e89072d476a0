"""The time to read a model of 100,000 terms, against the time to build it. Medians of three."""

import gc
import random
import statistics
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo

from pyomo_piqp import extract

from .tools import header, line, timed

SIZE, TERMS = 1000, 100_000
SHAPES: dict[str, Callable[..., Any]] = {
    "b*x*y": lambda b, p, x, y: b * x * y,
    "b*x*y/2": lambda b, p, x, y: b * x * y / 2,
    "-(b*x*y)": lambda b, p, x, y: -(b * x * y),
    "b*p*x*y": lambda b, p, x, y: b * p * x * y,
    "(x - y)**2": lambda b, p, x, y: (x - y) ** 2,
    "b*(x - y)**2": lambda b, p, x, y: b * (x - y) ** 2,
}


def run() -> None:
    header("terms", "building", "reading", "ratio")
    rng = random.Random(0)
    data = [(rng.randint(2, 99), *rng.sample(range(SIZE), 2)) for _ in range(TERMS)]
    for name, shape in SHAPES.items():
        _compare(f"`{name}`", shape, data, in_sum=False)
    _compare("`b*x*y`, in a row that limits a sum", SHAPES["b*x*y"], data, in_sum=True)


def _compare(name: str, *arguments: Any, in_sum: bool) -> None:
    times = []
    for _ in range(3):
        gc.collect()
        model, seconds = timed(_model, *arguments, in_sum)
        times.append((seconds, timed(extract, model)[1]))
        del model
    building, reading = map(statistics.median, zip(*times))
    line(name, f"{building:.2f} s", f"{reading:.2f} s", f"{reading / building:.2f}")


def _model(shape: Callable[..., Any], data: list[tuple[int, int, int]], in_sum: bool) -> Any:
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(SIZE), domain=pyo.Binary)
    model.p = pyo.Param(initialize=3, mutable=True, within=pyo.Reals)
    worth = sum(shape(b, model.p, x[i], x[j]) for b, i, j in data)
    if in_sum:
        model.total = pyo.Var()
        model.earning = pyo.Constraint(expr=model.total <= worth)
    model.value = pyo.Objective(expr=model.total if in_sum else worth, sense=pyo.maximize)
    return model
