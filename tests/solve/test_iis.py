"""Why a model is infeasible."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from oracles import optimum, random_general

from pyomo_piqp import Problem, frontier, solve, solve_many


def only(problem, rows):
    return Problem(None, problem.c, problem.A[rows], problem.W[rows], problem.lower[rows])


@pytest.mark.parametrize("without", [None, "enumeration"])
def test_the_rows_cannot_hold_and_each_is_needed(without):
    sizes = []
    for seed in range(150):
        problem = random_general(seed, n=11)
        solution = solve(problem, without=without, effort=0.01)
        rows = [int(name.removeprefix("row ")) for name in solution.conflicting_rows]
        assert bool(rows) == (solution.status == "infeasible")
        if rows:
            assert optimum(only(problem, rows)) is None and "Fewer" not in solution.summary()
            for rest in itertools.combinations(rows, len(rows) - 1):
                assert not rest or optimum(only(problem, list(rest))) is not None, seed
            sizes.append(len(rows))
    assert max(sizes) > 2


def chain(n):
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(n), domain=pyo.Binary)
    m.chain = pyo.Constraint(range(n - 1), rule=lambda _, i: x[i] <= x[i + 1])
    m.idle = pyo.Constraint(range(n - 2), rule=lambda _, i: x[i] + x[i + 1] + x[i + 2] <= 3)
    m.ends = pyo.Constraint(expr=x[0] - x[n - 1] >= 1)
    return m


@pytest.mark.parametrize("n", [12, 150])
def test_all_rows_are_in_the_report_its_summary_and_the_log(n, capsys):
    report = pyo.SolverFactory("piqp_approx").solve(chain(n), tee=True).piqp
    assert report.conflicting_rows == (*(f"chain[{i}]" for i in range(n - 1)), "ends")
    assert report.stop_reason == "proven" and "Fewer" not in report.summary()
    assert ", ".join(report.conflicting_rows) in report.summary() in capsys.readouterr().out


def test_a_note_says_if_the_set_may_be_too_large(monkeypatch):
    monkeypatch.setattr("pyomo_piqp._internal.solve.iis.WORK", 0)
    assert "Fewer" in pyo.SolverFactory("piqp_approx").solve(chain(12)).piqp.notes[-1]


def test_rewritten_rows_count_whole_and_bring_their_definitions_everywhere():
    m = pyo.ConcreteModel()
    x, m.spent = m.x, _ = pyo.Var(range(5), domain=pyo.Binary), pyo.Var(bounds=(0, 6))
    m.spending = pyo.Constraint(expr=m.spent == sum((2 + i) * x[i] for i in x))
    m.apart = pyo.Constraint(expr=x[0] * x[1] + x[0] * x[2] == 0)
    m.two = pyo.Constraint(expr=sum(x.values()) >= 2)
    m.idle = pyo.Constraint(expr=x[3] * x[4] + 2 * x[1] * x[2] + x[0] <= 2)
    with ThreadPoolExecutor(1) as pool:
        reports = [
            pyo.SolverFactory("piqp_approx").solve(m).piqp,
            *solve_many([m], executor=pool),
            *frontier(m, [2], row=m.two, executor=pool).solutions,
        ]
    for report in reports:
        assert sorted(report.conflicting_rows) == ["apart", "spending", "spent", "two"]
        assert "the bounds of spent" in report.notes[-1]


def test_a_dual_ray_is_our_own_proof_at_any_scale():
    rng = np.random.default_rng(0)
    A = rng.integers(1, 30, (4, 90)) + 10**9 * (rng.random((4, 90)) < 0.3)
    A[2] = A[0] + A[1]
    third = A.sum(axis=1) // 3
    upper, lower = [*third[:2], np.inf, third[3]], [0, 0, third[2] + 10**8, 0]
    solution = solve(Problem(None, np.ones(90), A, upper, lower), effort=0.01)
    assert solution.conflicting_rows == ("row 0", "row 1", "row 2")
    assert "HiGHS" not in solution.summary()


def test_an_infeasibility_that_only_highs_sees_is_on_its_word():
    rows = np.zeros((3, 90))
    rows[0, :60], rows[1, 30:], rows[2, :30], rows[2, 60:] = 1, 1, 1, 1  # their sum is even
    solution = solve(
        Problem(None, np.ones(90), rows, [21] * 3, lower=21), effort=0.01, without="tree"
    )
    assert solution.status == "infeasible" and len(solution.conflicting_rows) == 3
    assert "infeasible rests on the word of HiGHS" in solution.summary()
