"""What each method contributes: solves without it, and solves with it as the only heuristic."""

import math
import statistics
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pyomo.environ as pyo

from pyomo_piqp import Problem, Solution, solve
from pyomo_piqp._internal.heuristics.heuristic import Heuristic
from pyomo_piqp._internal.solve.method_list import METHODS, OUTLINE_STEPS

from . import mixtures, planning, rewritten, structured
from .instances import standard_like
from .tools import header, line

NAMES = [*OUTLINE_STEPS, *dict.fromkeys(kind.name for kind in METHODS)]
HEURISTICS = [kind.name for kind in METHODS if issubclass(kind, Heuristic)]
NOT_ALWAYS_LOGGED = ("first points", "highs")  # they also run inside other methods
MIN_MORE_EFFORT, MAX_EFFORT = 1.3, 8.0  # to give a heuristic alone the time of the default solve
PROOF = {"rel_gap": 0, "time_limit": 4}

# A method contributes to a kind if the solve without it is worse by one of these amounts.
NOTABLE_LOSS = 1e-4  # of the answer
NOTABLE_GAP = 1e-3
NOTABLE_SLOWDOWN = 1.5  # times differ by less than that factor from one run to the next
NOTABLE_SECONDS = 0.2  # and by less than this


class Solver(NamedTuple):
    """A model that can be solved with any options."""

    solve: Callable[..., Solution]
    maximises: bool


class Trial(NamedTuple):
    """One changed solve, beside the default solve of the same model."""

    kind: str
    method: str
    is_alone: bool
    loss: float  # the share by which the answer is worse
    wider_gap: float
    seconds: float
    default_seconds: float

    @property
    def is_notably_worse(self) -> bool:
        slow = max(NOTABLE_SLOWDOWN * self.default_seconds, self.default_seconds + NOTABLE_SECONDS)
        return self.loss > NOTABLE_LOSS or self.wider_gap > NOTABLE_GAP or self.seconds > slow


def _arrays(problem: Problem, **fixed: Any) -> Solver:
    return Solver(lambda **options: solve(problem, **fixed, **options), problem.sense == "max")


def _pyomo(model: Any) -> Solver:
    def solve_model(**options: Any) -> Solution:
        return pyo.SolverFactory("piqp_approx").solve(model, load_solutions=False, **options).piqp

    return Solver(solve_model, model.value.sense == pyo.maximize)


def _busiest_machine(jobs: int = 60, machines: int = 6) -> Any:
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(jobs), range(machines), domain=pyo.Binary)
    model.busiest = pyo.Var(bounds=(0, None))
    model.rows = pyo.ConstraintList()
    for job in range(jobs):
        model.rows.add(sum(x[job, :]) == 1)
    for k in range(machines):
        load = sum((20 + (37 * job + 11) * (k + 3) % 79) * x[job, k] for job in range(jobs))
        model.rows.add(load <= model.busiest)
    model.value = pyo.Objective(expr=model.busiest)
    return model


def _balanced_cut(*sides: int) -> Problem:
    """Return the problem of cutting a torus into equal halves, through the fewest edges."""
    edges = abs(structured.torus(*sides).problem.B.sign())
    degrees = (edges + edges.T).sum(axis=1)
    half = len(degrees) // 2
    return Problem(-2 * edges, degrees, [1] * len(degrees), half, lower=half, sense="min")


def _kinds() -> Iterator[tuple[str, Solver]]:
    yield "tiny", _arrays(standard_like(0, 18, 50))
    yield "one budget", _arrays(standard_like(0, 300, 50))
    yield "assignment", _arrays(structured.assignment(15).problem)
    yield "knapsacks", _arrays(structured.knapsacks(60, 5).problem)
    yield "conflicts", _arrays(structured.conflict_knapsack().problem)
    yield "sparse cut", _arrays(structured.sparse_cut(2000, 3).problem)
    yield "spin glass", _arrays(structured.torus(8, 8, 8).problem)
    yield "narrow graph", _arrays(structured.torus(4, 100).problem)
    yield "geometric", _arrays(planning.geometric(1500))
    yield "precedence", _arrays(planning.precedence(800))
    yield "cover", _arrays(planning.cover(800))
    yield "crews", _arrays(planning.crews(1500))
    yield "coverage", _pyomo(rewritten.coverage(by_hand=True))
    yield "risk cap", _pyomo(rewritten.risk_cap())
    yield "setups", _pyomo(mixtures.programme(300, "setups", "risk"))
    held = 0.98 * _pyomo(mixtures.programme(150)).solve().objective
    yield "held objective", _pyomo(mixtures.programme(150, "held", least_value=held))
    yield "demands", _arrays(mixtures.demands(250, 15))
    yield "linear cover", _arrays(mixtures.linear_cover(600, 6000, 0.02))
    yield "farthest home", _pyomo(mixtures.centres(50, 6, is_min_max=True))
    yield "medians", _pyomo(mixtures.centres(80, 9, is_min_max=False))
    yield "min-max", _pyomo(_busiest_machine())
    yield "balanced cut", _arrays(_balanced_cut(50, 80))
    yield "small cover", _arrays(planning.cover(150))
    yield "tight bound", _arrays(standard_like(2, 300, 25), bound="tight")
    yield "proof: one budget", _arrays(standard_like(1, 120, 75), **PROOF)
    yield "proof: assignment", _arrays(structured.assignment(10).problem, **PROOF)
    yield "proof: teams", _arrays(structured.teams(36, 6).problem, **PROOF)
    yield "proof: dense cut", _arrays(structured.dense_cut(50).problem, **PROOF)
    yield "proof: torus", _arrays(structured.torus(20, 20).problem, **PROOF)
    yield "proof: precedence", _arrays(planning.precedence(100), **PROOF)


def run() -> None:
    header("kind", "solve", "answer", "gap", "time")
    trials = [trial for kind, solver in _kinds() for trial in _trials(kind, solver)]
    print()
    header("method", "kinds it ran on", "worse without it", "time without", "best alone")
    for name in NAMES:
        _summarise(name, [trial for trial in trials if trial.method == name])


def _trials(kind: str, solver: Solver) -> Iterator[Trial]:
    """Solve one kind of model in each way. Taking out a method that did not run changes nothing."""
    used = _methods_that_run(solver)  # which also loads the kernels
    default = sorted((solver.solve() for _ in range(3)), key=lambda each: each.seconds)[1]
    _show(kind, "default", default)

    def compared(name: str, solution: Solution, is_alone: bool) -> Trial:
        _show(kind, f"only {name}" if is_alone else f"without {name}", solution)
        loss = _loss(solution, default, solver.maximises)
        wider_gap = solution.gap - default.gap
        return Trial(kind, name, is_alone, loss, wider_gap, solution.seconds, default.seconds)

    for name in NAMES:
        if name in used or name in NOT_ALWAYS_LOGGED:
            yield compared(name, solver.solve(without=[name]), is_alone=False)
    if kind.startswith("proof") or not default.heuristics:
        return
    for name in HEURISTICS:
        solution = _alone(solver, name, default.seconds)
        if name in solution.heuristics:
            yield compared(name, solution, is_alone=True)


def _alone(solver: Solver, name: str, seconds: float) -> Solution:
    """Solve with one heuristic alone, and with more effort if it ends well within this time."""
    without = [other for other in HEURISTICS if other != name]
    solution = solver.solve(without=without)
    if name not in solution.heuristics or solution.status == "optimal":
        return solution
    searched = solution.stages["search"].seconds
    effort = 1 + (seconds - solution.seconds) / searched
    if effort < MIN_MORE_EFFORT:
        return solution
    return solver.solve(without=without, effort=min(effort, MAX_EFFORT), time_limit=seconds)


def _methods_that_run(solver: Solver) -> set[str]:
    """Return the stages of a solve, and the methods in the table of work that ends its log."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.txt")
        solution = solver.solve(logfile=str(path))
        lines = path.read_text(encoding="utf-8").splitlines()
    logged = {name for name in NAMES if any(each.startswith(f"{name}  ") for each in lines)}
    return logged | set(solution.stages)


def _show(kind: str, what: str, solution: Solution) -> None:
    answer = "none" if solution.objective is None else f"{solution.objective:,.0f}"
    gap = f"{solution.gap:.2%}" if solution.gap < 100 else "-"
    line(kind, what, answer, gap, f"{solution.seconds:.2f} s")


def _loss(solution: Solution, default: Solution, maximises: bool) -> float:
    assert default.objective is not None
    if solution.objective is None:
        return math.inf
    rise = (solution.objective - default.objective) / abs(default.objective)
    return -rise if maximises else rise


def _summarise(name: str, trials: list[Trial]) -> None:
    """Print where a method is missed, and where it beats the default solve on its own."""
    without = [trial for trial in trials if not trial.is_alone]
    missed = [f"{trial.kind} ({_harm(trial)})" for trial in without if trial.is_notably_worse]
    ratios = [trial.seconds / trial.default_seconds for trial in without]
    ratio = f"{statistics.geometric_mean(ratios):.2f}" if ratios else "-"
    alone = [trial for trial in trials if trial.is_alone]
    best = min(alone, key=lambda trial: trial.loss, default=None)
    best_alone = "-" if best is None else f"{-best.loss + 0.0:+.2%} ({best.kind})"
    ran_on = "-" if name in NOT_ALWAYS_LOGGED else len(without)
    verdict = "; ".join(missed) or ("nowhere" if without else "not measured")
    line(name, ran_on, verdict, ratio, best_alone)


def _harm(trial: Trial) -> str:
    if math.isinf(trial.loss):
        return "no answer"
    if trial.loss > NOTABLE_LOSS:
        return f"answer {trial.loss:.2%}"
    if trial.wider_gap > NOTABLE_GAP:
        return f"gap +{trial.wider_gap:.1%}"
    return f"time x{trial.seconds / trial.default_seconds:.1f}"
