"""Independent oracles, random problems, and the one check that every answer must pass."""

import io
import os
import shutil
import subprocess
import sys
from contextlib import redirect_stdout
from fractions import Fraction
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_piqp
from pyomo_piqp import Problem
from pyomo_piqp._internal.model.options import Options
from pyomo_piqp._internal.model.problem import model_of
from pyomo_piqp._internal.model.source import Source
from pyomo_piqp._internal.presolve import presolve
from pyomo_piqp._internal.runtime.clock import Clock
from pyomo_piqp._internal.solve.job import Job
from pyomo_piqp._internal.solve.method_list import METHODS
from pyomo_piqp._internal.structure.normalisation import normalise

PAPER_STAGES = ["edge", "greedy", "socp", "rounding", "star", "linear", "heavy"]

# For the option `without`, so that small problems exercise the search, the bounds or the tree.
SHORTCUTS = ["enumeration", "treewidth", "exact sums"]
ALL_EXACT = [*SHORTCUTS, "tree", "knapsack dp"]
ALL_FINDERS = ["first points", *PAPER_STAGES, "search"]


def all_points(n):
    return ((np.arange(2**n)[:, None] >> np.arange(n)) & 1).astype(float)


def values_at(problem, points):
    B = problem.B.toarray()
    return problem.constant + points @ problem.c + ((points @ B) * points).sum(axis=-1)


def feasible_at(problem, points):
    A = problem.A.toarray()
    load, slack = points @ A.T, 1e-12 * (points @ np.abs(A).T)
    return ((load <= problem.W + slack) & (load >= problem.lower - slack)).all(axis=-1)


def optimum(problem):
    """By enumeration, or None if nothing is feasible. The rows' sums over 14 variables are kept."""
    n, A = len(problem.c), problem.A.toarray()
    split, best = min(n, 14), []
    low = all_points(split)
    low_loads, low_sizes = A[:, :split] @ low.T, np.abs(A[:, :split]) @ low.T
    pick = np.max if problem.sense == "max" else np.min
    for high in all_points(n - split):
        kept = np.arange(len(low))
        for k, row in enumerate(A[:, split:]):
            load = low_loads[k, kept] + row @ high
            slack = 1e-12 * (low_sizes[k, kept] + np.abs(row) @ high)
            kept = kept[(load <= problem.W[k] + slack) & (load >= problem.lower[k] - slack)]
        if len(kept):
            points = np.hstack([low[kept], np.tile(high, (len(kept), 1))])
            best.append(pick(values_at(problem, points)))
    return float(pick(best)) if best else None


def exact_value(problem, x):
    entries = problem.B.tocoo()
    terms = [b for b, i, j in zip(entries.data, entries.row, entries.col) if x[i] and x[j]]
    return float(sum(map(Fraction, [problem.constant, *problem.c[x > 0], *terms])))


def check(problem, solution, best):
    """Assert that nothing in `solution` is false, given the true optimum (None if infeasible)."""
    sign = 1 if problem.sense == "max" else -1
    if best is None:
        assert solution.status in ("infeasible", "unknown") and solution.x is None
        return
    assert solution.status != "infeasible"
    noise = 1e-10 * abs(best) + 1e-15 * abs(problem.constant)
    assert sign * solution.bound >= sign * best - noise
    for stage in solution.stages.values():
        assert stage.bound is None or sign * stage.bound >= sign * best - noise
        assert stage.objective is None or sign * stage.objective <= sign * best + noise
    if solution.x is None:
        assert solution.status == "unknown"
        return
    assert set(solution.x) <= {0, 1} and feasible_at(problem, solution.x.astype(float))
    assert solution.objective == pytest.approx(
        exact_value(problem, solution.x), rel=1e-12, abs=noise
    )
    if solution.status == "optimal":
        assert solution.objective == pytest.approx(best, rel=0, abs=noise)


def random_piqp(seed, n=None, rows=None, density=None):
    """Small PIQPs with ties, weightless and heavy items, and coefficients from 1e-9 to 1e12."""
    rng = np.random.default_rng(seed)
    n = n or int(rng.integers(3, 12))
    rows = rows or int(rng.choice([1, 1, 2, 4]))
    B = _coefficients(rng, (n + 1, n)) * (rng.random((n + 1, n)) < (density or rng.random()))
    A = rng.integers(0, rng.choice([3, 10, 50]), (rows, n)).astype(float)
    W = np.ceil(A.sum(axis=1) * rng.uniform(0.1, 0.8))
    if rng.random() < 0.2:
        A *= rng.uniform(0.5, 1, A.shape)
    unit = rng.choice([1, 1, 0.1, 1e-9, 1e12])
    return Problem(
        B[1:], B[0], A * unit, W * unit, constant=float(rng.choice([0, 0, 7.5])) * B.max()
    )


def _coefficients(rng, shape):
    kind = rng.integers(5)
    if kind == 0:
        return 10.0 ** rng.uniform(-9, 12, shape)
    values = rng.random(shape) if kind == 1 else rng.integers(1, [2, 4, 100][kind - 2], shape)
    return values * rng.choice([1, 1, 1e-9, 1e12])


def random_general(seed, n=None):
    """Signed objectives in either sense over a mixture of row kinds. Some are infeasible."""
    rng = np.random.default_rng(seed)
    n = n or int(rng.integers(4, 12))
    B = _coefficients(rng, (n + 1, n)) * rng.choice([-1, 0, 1], (n + 1, n))
    rows = [_random_row(rng, n) for _ in range(rng.integers(1, 2 + n // 2))]
    A, lower, upper = (np.array(part, dtype=float) for part in zip(*rows))
    unit = rng.choice([1, 1, 0.1, 1e-9, 1e12])
    sense = str(rng.choice(["max", "min"]))
    return Problem(B[1:], B[0], A * unit, upper * unit, lower=lower * unit, sense=sense)


def _random_row(rng, n):
    row, some, kind = np.zeros(n), rng.permutation(n), rng.integers(8)
    if kind == 0:  # budget
        row = rng.integers(1, 20, n)
        return row, -np.inf, row.sum() // 2
    if kind == 1:  # cardinality
        k = rng.integers(1, n)
        return row + 1, k, k
    if kind in (2, 3):  # choose one, or at least one
        row[some[: rng.integers(2, 5)]] = 1
        return row, 1, 1 if kind == 2 else np.inf
    if kind in (4, 5):  # conflict or precedence
        row[some[:2]] = 1, 1 if kind == 4 else -1
        return row, -np.inf, row.sum() / 2
    row = rng.integers(-9, 10, n) if kind == 6 else rng.uniform(-9, 9, n)
    centre = rng.integers(-8, 9)
    return row, centre, centre + rng.integers(kind - 6, 6)


def knapsack(seed, n, rows=1, density=0.5, share=0.4):
    """An ordinary instance: benefits 1 to 100 and weights 1 to 50."""
    rng = np.random.default_rng(seed)
    B = np.triu(rng.integers(1, 101, (n, n)) * (rng.random((n, n)) < density))
    A = rng.integers(1, 51, (rows, n))
    return Problem(np.triu(B, 1), B.diagonal(), A, np.floor(share * A.sum(axis=1)))


def presolved(problem):
    program, scale = normalise(model_of(problem))
    return presolve(program), scale


def as_model(problem):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(problem.c)), domain=pyo.Binary)
    x, B = list(m.x.values()), problem.B.tocoo()
    m.value = pyo.Objective(
        expr=problem.constant
        + sum(c * v for c, v in zip(problem.c.tolist(), x))
        + sum(b * x[i] * x[j] for b, i, j in zip(B.data.tolist(), B.row, B.col)),
        sense=pyo.maximize if problem.sense == "max" else pyo.minimize,
    )
    m.rows = pyo.ConstraintList()
    for row, low, high in zip(problem.A.toarray().tolist(), problem.lower, problem.W):
        m.rows.add((float(low), sum(a * v for a, v in zip(row, x)), float(high)))
    return m


def satisfied(model):
    """By Pyomo's own evaluation."""
    rows = model.component_data_objects(pyo.Constraint, active=True)
    return all(row.lslack() >= -1e-9 and row.uslack() >= -1e-9 for row in rows)


def snapshot(model):
    variables = [(v.name, v.value, v.fixed) for v in model.component_data_objects(pyo.Var)]
    return variables, [(c.name, c.active) for c in model.component_objects()]


def fresh_installation(folder):
    """Copy the package without its compiled kernels, and return the path to import it from."""
    package = Path(pyomo_piqp.__file__).parent
    shutil.copytree(package, folder / package.name, ignore=shutil.ignore_patterns("__pycache__"))
    return str(folder)


def python(*arguments, cwd=None, **environment):
    """Run a fresh interpreter, which must succeed."""
    environment = os.environ | {"MPLBACKEND": "Agg"} | environment
    done = subprocess.run(
        [sys.executable, *arguments], capture_output=True, text=True, cwd=cwd, env=environment
    )
    assert done.returncode == 0, done.stderr
    return done


def all_but(*kept, family):
    """Return the names of a family's methods, such as the trees, except for those given."""
    names = [kind.name for kind in METHODS if kind.family == family]
    assert set(kept) <= set(names)
    return [name for name in names if name not in kept]


def solve_and_list_methods(problem, **options):
    """Return the Solution, and the work of each method as the end of the log shows it."""
    with redirect_stdout(io.StringIO()) as log:
        solution = pyomo_piqp.solve(problem, verbose=True, **options)
    table = log.getvalue().partition("\nmethod ")[2].partition("\nheuristic ")[0]
    lines = [line.rsplit(maxsplit=1) for line in table.splitlines()[1:]]
    return solution, {name: float(work) for name, work in lines}


def job_for(problem, clock=None, **options):
    """Return the job that `solve` would make, so that a test can give it a clock or open it."""
    return Job(Source(model_of(problem)), Options(**options), clock or Clock(None))
