"""The solver for `pyomo.environ.SolverFactory` and `pyomo solve`.

Pyomo's stock wrapper would call a heuristic answer optimal, carry options from one call into the
next, refuse our keywords and lose our report, so `solve` and the results are our own.
"""

from __future__ import annotations

import ast
import shlex
from collections.abc import Mapping
from typing import Any

from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.core import Objective, SymbolMap, maximize, minimize
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition
from pyomo.opt.results.solution import SolutionSet

from ..records.options import reject_unknown
from .solver import NAME, Solver

# Pyomo's tools pass these to every solver. We write no files and return no suffixes.
IGNORED = (
    "solver_io",
    "suffixes",
    "keepfiles",
    "solnfile",
    "file_determinism",
    "writer_config",
    "io_options",
    "validate",
    "executable",
    "skip_trivial_constraints",
    "output_fixed_variable_bounds",
)
CAPABILITIES = ("linear", "integer", "quadratic_objective")


class LegacySolver(LegacySolverWrapper, Solver):
    """Solves 0-1 quadratic programs. The report is `results.piqp`."""

    def __init__(self, **keywords: Any) -> None:
        keywords = {name: value for name, value in keywords.items() if name not in IGNORED}
        reject_unknown(keywords, [*self.CONFIG, "options", "name"])
        super().__init__(**keywords)

    def has_capability(self, capability: str) -> bool:
        return capability in CAPABILITIES

    def warm_start_capable(self) -> bool:
        return True

    def set_options(self, options: Any) -> None:
        """Add options, given as a mapping or as a string such as "seed=3 effort=2"."""
        for name, value in _as_dict(options).items():
            self.options[name] = value

    def solve(self, model: Any, **keywords: Any) -> Any:
        options: dict[str, Any] = {}
        for name in ("options", "solver_options", "options_string"):
            options |= _as_dict(keywords.pop(name, None))
        timing = keywords.pop("report_timing", False)
        keywords = {name: value for name, value in keywords.items() if name not in IGNORED}
        results = Solver.solve(self, model, solver_options=options, **keywords)
        if timing:
            for name, stage in results.extra_info.piqp.stages.items():
                print(f"{stage.seconds:10.3f} seconds in {name}")
        legacy, solution = self._map_results(model, results)
        return self._solution_handler(
            results.solver_config.load_solutions, model, results, legacy, solution
        )

    def _map_results(self, model: Any, results: Any) -> tuple[Any, Any]:
        report, loader = results.extra_info.piqp, results.solution_loader
        legacy, solution = SolverResults(), Solution()
        outcome = "optimal" if results.solution_status.name == "optimal" else report.status.value
        legacy.solver.name = NAME
        legacy.solver.status = SolverStatus.warning if report.x is None else SolverStatus.ok
        legacy.solver.termination_condition = TerminationCondition(outcome)
        legacy.solver.termination_message = " ".join(report.notes) or repr(report)
        legacy.solver.wallclock_time = results.timing_info.wall_time
        problem = legacy.problem
        problem.name, problem.sense = model.name, maximize if loader.sense == "max" else minimize
        problem.number_of_constraints, problem.number_of_variables = loader.shape
        problem.number_of_objectives = len(
            list(model.component_data_objects(Objective, active=True))
        )
        found, proven = "upper_bound", "lower_bound"
        if loader.sense == "max":
            found, proven = proven, found
        setattr(problem, proven, report.bound)
        if report.x is not None:
            setattr(problem, found, report.objective)
            solution.status = SolutionStatus(outcome)
            solution.gap = abs(report.bound - report.objective)
        # Kept out of the container's own entries, which `write` would try to print.
        legacy.__dict__.update(piqp=report, timing_info=results.timing_info.value())
        return legacy, solution

    def _solution_handler(
        self, load_solutions: bool, model: Any, results: Any, legacy: Any, solution: Any
    ) -> Any:
        pool, report = results.solution_loader.pool, results.extra_info.piqp
        solutions = [solution, *(_alternative(report, member) for member in report.pool[1:])]
        if not load_solutions:
            if len(pool) > 1:
                object.__setattr__(legacy.solution, "__class__", _FromZero)
            for values, each in zip(pool, solutions):
                _attach(values, model, legacy, each)
        elif pool and hasattr(model, "solutions"):
            # The values are loaded already, but `pyomo solve` reports from `model.solutions`.
            symbols = SymbolMap()
            symbols.addSymbols((v, str(k)) for k, (v, _) in enumerate(pool[0]))
            model.solutions.clear(clear_symbol_maps=False)
            model.solutions.add_symbol_map(symbols)
            for values, each in zip(pool, solutions):
                each.variable.update({str(k): {"Value": pair[1]} for k, pair in enumerate(values)})
                model.solutions.add_solution(each, id(symbols), delete_symbol_map=False)
            model.solutions.delete_symbol_map(id(symbols))
            model.solutions.index = 0
        return legacy


class _FromZero(SolutionSet):
    """`load_from` counts from 0, while Pyomo's own set counts from 1 and would give it the last."""

    def __call__(self, i: int = 0) -> Any:
        return self[i]


def _alternative(report: Any, member: Any) -> Any:
    solution = Solution()
    solution.status, solution.gap = SolutionStatus.feasible, abs(report.bound - member.objective)
    return solution


class _Symbols(SymbolMap):
    """A symbol map that a pickle leaves behind, so that a copy of the results loads by name."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()


def _attach(values: list[tuple[Any, float]], model: Any, legacy: Any, solution: Any) -> None:
    """Put the answer into the results, for `load_from`.

    That looks names up within the receiving model. So variables of any other model go through a
    symbol map, under names that the receiving model cannot have.
    """
    root, symbols = model.model(), _Symbols()
    labels = [
        variable.name if variable.model() is root else f"{variable.name} (of another model, {k})"
        for k, (variable, _) in enumerate(values)
    ]
    solution._cuid = False
    solution.variable.update({label: {"Value": pair[1]} for label, pair in zip(labels, values)})
    legacy.solution.insert(solution)
    if any(variable.model() is not root for variable, _ in values):
        symbols.addSymbols((pair[0], label) for label, pair in zip(labels, values))
        legacy.__dict__["_smap"] = symbols


def _as_dict(options: Any) -> dict[str, Any]:
    if options is None:
        return {}
    if isinstance(options, str):
        return dict(map(_parse_option, shlex.split(options)))
    if not isinstance(options, Mapping):
        raise ValueError(f"options must be a mapping or a string, not {options!r}")
    return dict(options)


def _parse_option(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ValueError(f"option {text!r} must be written as name=value")
    try:
        return name, ast.literal_eval(
            {"true": "True", "false": "False", "inf": "1e999"}.get(value, value)
        )
    except (ValueError, SyntaxError):
        return name, value


def register() -> None:
    """Make the solver known to both of Pyomo's factories."""
    doc = "Search and proof for 0-1 quadratic programs"
    SolverFactory.register(NAME, doc=doc)(Solver, LegacySolver)
