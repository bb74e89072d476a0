"""Look at a model without solving it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from ..normal.normal_form import normalise
from ..normal.structure import departures
from ..normal.twins import without_twins
from ..records.problem import Problem
from ..support.errors import UnsupportedModelError
from .reading.model import read_model


@dataclass(frozen=True)
class Extraction:
    """A model as arrays. `variables` are the Pyomo variables, in the order of the columns."""

    __module__ = "pyomo_piqp"

    problem: Problem
    variables: list[Any]


@dataclass(frozen=True)
class Analysis:
    """A model's kind: "piqp", "general" or "unsupported". `reasons` say why it is not a PIQP.

    The sizes count free variables, pair terms and rows, and are None for an unsupported model.
    `row_kinds` counts the rows that can bind: "budget", "count", "choose-one", "conflict",
    "precedence", "assignment", "bin" and "other".
    """

    __module__ = "pyomo_piqp"

    structure: str
    reasons: tuple[str, ...]
    variable_count: int | None = None
    pair_count: int | None = None
    row_count: int | None = None
    row_kinds: dict[str, int] | None = field(default=None, compare=False)


def extract(model: Any) -> Extraction:
    """Read a Pyomo model into a `Problem`, or raise `UnsupportedModelError`."""
    reading = read_model(model)
    return Extraction(reading.problem, reading.variables)


def analyze(model: Any) -> Analysis:
    """Say how the solver sees a Pyomo model. A model that it would refuse raises nothing here."""
    try:
        reading = read_model(model)
        program, _ = normalise(reading.problem)
    except UnsupportedModelError as refusal:
        return Analysis("unsupported", (str(refusal),))
    except Exception as error:  # whatever Pyomo raises on a broken model
        return Analysis("unsupported", (f"The model cannot be read: {error!r}",))
    reasons = tuple(departures(program, reading.names))
    structure = "general" if reasons else "piqp"
    sizes = program.size, program.pairs.nnz, program.row_count
    return Analysis(structure, reasons, *sizes, without_twins(program).kinds.counts())
