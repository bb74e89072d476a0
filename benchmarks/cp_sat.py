"""Run CP-SAT on a stored 0-1 linear program. It cannot share a process with highspy.

python benchmarks/cp_sat.py FILE.npz SECONDS
"""

import json
import sys

import numpy as np
from ortools.sat.python import cp_model

HUGE = 10**15  # in place of a missing limit


def main(path: str, seconds: str) -> None:
    stored, model, total = dict(np.load(path)), cp_model.CpModel(), cp_model.LinearExpr.weighted_sum
    x = np.array([model.new_bool_var("") for _ in stored["gains"]])
    starts, limits = stored["starts"], stored["limits"].clip(-HUGE, HUGE).astype(np.int64).tolist()
    for first, last, lower, upper in zip(starts, starts[1:], *limits):
        weights = stored["values"][first:last].astype(int).tolist()
        model.add_linear_constraint(
            total(list(x[stored["columns"][first:last]]), weights), lower, upper
        )
    model.maximize(total(list(x), stored["gains"].astype(int).tolist()))
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds, solver.parameters.num_workers = float(seconds), 8
    found = solver.solve(model) in (cp_model.OPTIMAL, cp_model.FEASIBLE)
    print(
        json.dumps([[solver.value(v) for v in x] if found else None, solver.best_objective_bound])
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
