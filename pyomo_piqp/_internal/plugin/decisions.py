"""The 0-1 decisions of a Pyomo model, and those that the user asks to have reversed."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from pyomo.core import Var

from ..analysis.sensitivity.report import Decisions
from .reading.model import read_model
from .reading.reading import Reading


def read_decisions(model: Any, variables: Any) -> tuple[Reading, Decisions]:
    """Read a model so that each decision has a column. Return those that `variables` lists."""
    plain = read_model(model)
    unfixed = {each.name: each for each in plain.used_variables if _is_unfixed_binary(plain, each)}
    domains = {name: _domain(plain, each) for name, each in unfixed.items()}
    only_values = {name: int(each.lower) for name, each in domains.items() if each.is_fixed}
    reading = plain
    exported = None
    columns = _columns_of(plain)
    if any(id(unfixed[name]) not in columns for name in unfixed.keys() - only_values.keys()):
        reading = read_model(model, keeps_binaries=True)
        columns = _columns_of(reading)
        exported = np.array([columns[id(each)] for each in plain.variables], dtype=np.int64)
    names = {columns[id(each)]: name for name, each in unfixed.items() if name not in only_values}
    return reading, Decisions(_listed(variables, unfixed), names, only_values, exported)


def _domain(reading: Reading, variable: Any) -> Any:
    variables = reading.original.variables
    return variables.domain(variables.column(variable))


def _is_unfixed_binary(reading: Reading, variable: Any) -> bool:
    return not variable.fixed and (variable.is_binary() or _domain(reading, variable).is_binary)


def _columns_of(reading: Reading) -> dict[int, int]:
    """Return the column of each variable that has one, by the variable's id."""
    return {id(each): column for column, each in enumerate(reading.variables) if each is not None}


def _listed(variables: Any, decisions: dict[str, Any]) -> list[str]:
    """Return the names of the decisions that `variables` lists. An indexed Var lists its own."""
    if variables is None:
        return list(decisions)
    is_single = isinstance(variables, str) or hasattr(variables, "ctype")
    names = []
    for each in [variables] if is_single or not isinstance(variables, Iterable) else variables:
        is_indexed = getattr(each, "ctype", None) is Var and each.is_indexed()
        entries = each.values() if is_indexed else [each]
        found = [name for entry in entries if (name := _name_among(decisions, entry)) is not None]
        if not found:
            raise ValueError(
                f"{getattr(each, 'name', each)} is not a decision that can be reversed. Those are "
                "the binaries that are not fixed, and that the active objective or rows use."
            )
        names += found
    return names


def _name_among(decisions: dict[str, Any], entry: Any) -> str | None:
    """Return the name of a decision that is given as a variable or by name, or else None."""
    if isinstance(entry, str):
        return entry if entry in decisions else None
    name = getattr(entry, "name", "")
    return name if decisions.get(name) is entry else None
