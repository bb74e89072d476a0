"""Put a pool into Pyomo's own records of solutions: `results.solution` and `model.solutions`."""

from __future__ import annotations

import copy
from typing import Any

from pyomo.core import SymbolMap
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.opt.results.solution import SolutionSet

Values = list[tuple[Any, float]]  # components, each with its value


def store_in_model(model: Any, pool: list[Values], solutions: list[Any]) -> None:
    """The values are loaded already, but `pyomo solve` reports from `model.solutions`."""
    symbols, labels = SymbolMap(), list(map(str, range(len(pool[0]))))
    symbols.addSymbols((pair[0], label) for label, pair in zip(labels, pool[0]))
    model.solutions.clear(clear_symbol_maps=False)
    model.solutions.add_symbol_map(symbols)
    for values, solution in zip(pool, solutions):
        _fill(solution, labels, values)
        model.solutions.add_solution(solution, id(symbols), delete_symbol_map=False)
    model.solutions.delete_symbol_map(id(symbols))
    model.solutions.index = 0


def store_in_results(results: Any, model: Any, pool: list[Values], solutions: list[Any]) -> None:
    """For `load_from`, which looks names up within the receiving model.

    So variables of any other model go through a symbol map, under names that it cannot have.
    """
    root, components = model.model(), [component for component, _ in pool[0]]
    labels = [
        each.name if each.model() is root else f"{each.name} (of another model, {k})"
        for k, each in enumerate(components)
    ]
    if len(pool) > 1:
        object.__setattr__(results.solution, "__class__", FromZero)
    for values, solution in zip(pool, solutions):
        solution._cuid = False
        _fill(solution, labels, values)
        results.solution.insert(solution)
    if any(each.model() is not root for each in components):
        results.__dict__["_smap"] = symbols = _Symbols()
        symbols.addSymbols(zip(components, labels))


def keep_members_apart(model: Any) -> None:
    """Before the model gets a pool, now or through `load_from`."""
    if type(getattr(model, "solutions", None)) is ModelSolutions:
        model.solutions.__class__ = _Members


def _fill(solution: Any, labels: list[str], values: Values) -> None:
    for label, (component, value) in zip(labels, values):
        section = solution.variable if component.is_variable_type() else solution.objective
        section[label] = {"Value": value}


class _Members(ModelSolutions):
    """Pyomo's `store_to` overwrites each solution with the model's values, so all become one."""

    def store_to(self, results: Any, *arguments: Any, **keywords: Any) -> None:
        several = self.solutions if len(self.solutions) > 1 else []
        sections = [each._entry[name] for each in several for name in ("variable", "objective")]
        own = [(entry, dict(entry)) for section in sections for _, entry in section.values()]
        super().store_to(results, *arguments, **keywords)
        for entry, content in own:  # the results share these entries
            entry.update(content)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        """A pickled model opens without this package."""
        return object.__new__, (ModelSolutions,), self.__getstate__()

    def __deepcopy__(self, memo: dict[int, Any]) -> _Members:
        twin = memo[id(self)] = object.__new__(_Members)
        twin.__setstate__(copy.deepcopy(self.__getstate__(), memo))
        return twin


class FromZero(SolutionSet):
    """`load_from` counts from 0, while Pyomo's own set counts from 1 and would give it the last."""

    def __call__(self, i: int = 0) -> Any:
        return self[i]


class _Symbols(SymbolMap):
    """A symbol map that a pickle leaves behind, so that a copy of the results loads by name."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()
