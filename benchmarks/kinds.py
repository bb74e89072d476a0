"""Other kinds of model. Each peer gets at least the time of our default solve."""

import math
import time
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import quadratic_assignment

from pyomo_piqp import Problem, solve

from . import rivals, structured
from .tools import as_model, header, line, timed, values_of, verified_value

PENALTY_FACTORS = (0.5, 1, 2, 4)  # the annealer gets the whole time for each, and the best counts


def run() -> None:
    header("model", "time", "ours", "dwave annealing", "SciPy's QAP", "SCIP", "HiGHS")
    makers = structured.assignment, structured.teams, structured.conflict_knapsack
    for case in [make() for make in (*makers, structured.sparse_cut)]:
        problem = case.problem
        solve(problem, effort=0.01)  # loads the kernels
        solution, seconds = timed(solve, problem)
        values = [verified_value(problem, solution.x), _annealing(case, seconds)]
        values.append(_scipy(case, seconds) if case.flows_and_distances else None)
        for rival in (rivals.scip, rivals.highs):
            model = as_model(problem)
            rival(model, seconds)
            values.append(verified_value(problem, values_of(model)))
        line(f"{case.name} ({problem.sense})", f"{seconds:.2f} s", *map(_shown, values))


def _shown(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:,.0f}" if math.isfinite(value) else "no answer"


def _scipy(case: structured.Case, seconds: float) -> float:
    """Its FAQ method from random starts, for as long as the time lasts."""
    flows, distances = case.flows_and_distances
    options = {"P0": "randomized", "rng": np.random.default_rng(0)}
    best, end = math.inf, time.perf_counter() + seconds
    while time.perf_counter() < end:
        best = min(best, quadratic_assignment(flows, distances, options=options).fun)
    return best


def _annealing(case: structured.Case, seconds: float) -> float:
    import dimod
    from dwave.samplers import SimulatedAnnealingSampler

    problem, sampler, values = case.problem, SimulatedAnnealingSampler(), []
    for factor in PENALTY_FACTORS:
        qubo = dimod.BQM(_energy(problem, factor * case.penalty), "BINARY")
        pace = timed(sampler.sample, qubo, num_sweeps=1000, seed=0)[1] / 1000
        sweeps = math.ceil(seconds / pace)
        found = sampler.sample(qubo, num_reads=2, num_sweeps=sweeps, seed=0)  # one for each core
        for x in found.record.sample[:, np.argsort(list(found.variables))]:
            values.append(verified_value(problem, x))
    return max(values) if problem.sense == "max" else min(values)


def _energy(problem: Problem, penalty: float) -> Any:
    """Equalities are squared, and so is a budget just below its limit. Conflicts are products."""
    sign = 1 if problem.sense == "min" else -1
    energy = sign * (problem.B + sp.diags(problem.c)).toarray()
    for k in range(len(problem.W)):
        row = problem.A[[k]]
        items, weights, target, factor = row.indices, row.data, problem.W[k], penalty
        if problem.lower[k] < target:
            target, factor = 0.5, penalty / 2
            if len(items) > 2:
                target, factor = 0.95 * problem.W[k], penalty / problem.W[k]
        energy[np.ix_(items, items)] += factor * np.outer(weights, weights)
        energy[items, items] -= 2 * factor * target * weights
    return energy
