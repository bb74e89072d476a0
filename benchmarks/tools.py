"""Timing, tables, Pyomo models, and a check of each answer that does not use the solver."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_piqp import Problem


def timed(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> tuple[Any, float]:
    began = time.perf_counter()
    result = function(*arguments, **keywords)
    return result, time.perf_counter() - began


def header(*cells: str) -> None:
    line(*cells)
    line(*["---"] * len(cells))


def line(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def verified_value(problem: Problem, x: Any) -> float:
    """The objective recomputed from x, or the worst of all values if x violates a row."""
    x = np.rint(np.asarray(x, dtype=float))
    if np.all((problem.lower <= problem.A @ x) & (problem.A @ x <= problem.W)):
        return float(problem.c @ x + x @ (problem.B @ x))
    return -np.inf if problem.sense == "max" else np.inf


def as_model(problem: Problem) -> Any:
    """The problem, written as a user would write it."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(problem.c)), domain=pyo.Binary)
    x, pairs = list(model.x.values()), problem.B.tocoo()
    terms = zip(pairs.data.tolist(), pairs.row.tolist(), pairs.col.tolist())
    linear = sum(c * v for c, v in zip(problem.c.tolist(), x) if c)
    model.value = pyo.Objective(
        expr=sum(b * x[i] * x[j] for b, i, j in terms) + linear,
        sense=pyo.maximize if problem.sense == "max" else pyo.minimize,
    )
    model.rows, A = pyo.ConstraintList(), problem.A
    for k, (lower, upper) in enumerate(zip(problem.lower.tolist(), problem.W.tolist())):
        span = slice(A.indptr[k], A.indptr[k + 1])
        load = sum(a * x[j] for a, j in zip(A.data[span].tolist(), A.indices[span].tolist()))
        model.rows.add(load == upper if lower == upper else (lower, load, upper))
    return model


def values_of(model: Any) -> list[float]:
    return [v.value or 0 for v in model.x.values()]
