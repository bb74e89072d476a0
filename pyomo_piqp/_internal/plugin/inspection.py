"""Look at a model without solving it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model.problem import Problem, checked_point, problem_of
from ..presolve.normal_form import normal_form_of
from ..presolve.reductions import parallel_rows
from ..presolve.reductions.defined_variables import REPLACED
from ..runtime.errors import UnsupportedModelError
from ..structure.mixed.digits import written_in_digits
from ..structure.names import listing
from .ratio_plans import RatioModel
from .reading.assignment import load_values
from .reading.model import read_model
from .reading.ratios import RatioObjective
from .reading.reading import Reading


@dataclass(frozen=True)
class Extraction:
    """A model as arrays. `variables` are the Pyomo variables, in the order of the columns.

    A column that is not one of the user's variables, such as a digit of an integer, has None. If
    the model needs an LP, `variables` lists its 0-1 columns, and only `problem` raises an error.
    """

    __module__ = "pyomo_piqp"

    problem: Problem
    variables: list[Any]

    def load(self, x: Any) -> None:
        """Write a 0/1 vector into the model, with the best values of all that depends on it.

        Raises:
            ValueError: the model needs an LP, which has no feasible values for this x.
        """
        if "_model" not in vars(self):  # it was not made by `extract`
            values = checked_point(x, len(self.variables), "x").astype(np.int64)
            load_values(list(zip(self.variables, values.tolist())))
            return
        reading = self._read()
        if "problem" in vars(self) and np.shape(x) == self.problem.c.shape != (
            len(self.variables),
        ):
            reading = self._read_in_binaries()
        x = checked_point(x, reading.model.exported_size, "x")
        ratio = vars(self).get("_ratio")
        if ratio is not None and (plan := ratio.completed(reading, x)) is not None:
            load_values(plan.values)
            return
        if (point := reading.completed(x)) is None:
            raise ValueError("No values of the continuous variables satisfy the rows for this x.")
        load_values(reading.values(point))

    def _read(self) -> Reading:
        if "_reading" not in vars(self):
            vars(self)["_reading"], vars(self)["_ratio"] = _read_any(vars(self)["_model"])
        reading: Reading = vars(self)["_reading"]
        return reading

    def _read_in_binaries(self) -> Reading:
        """Return the model with even the longest chain of sums written out, or refuse it."""
        reading = self._read()
        if (ratio := vars(self)["_ratio"]) is not None:
            raise UnsupportedModelError(
                f"The model cannot be written as a Problem, since {ratio.ratio.component.name} is "
                "a ratio. Solve the model itself. `variables` and `load` work all the same."
            )
        if not reading.is_exportable and reading.read_at_any_cost is not None:
            reading = reading.read_at_any_cost()
        if not reading.is_exportable:
            model = reading.model
            kept = listing(np.arange(model.binary_count, model.size), reading.names.variable)
            raise UnsupportedModelError(
                f"The model cannot be written as a Problem, since it needs an LP for {kept}. "
                "Solve the model itself. `variables` and `load` work all the same."
            )
        return reading

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            """Make `problem` on demand, where that may fail or take much memory."""
            if name != "problem" or "_model" not in vars(self):
                raise AttributeError(f"'Extraction' object has no attribute {name!r}")
            return vars(self).setdefault(name, _problem_of(self._read_in_binaries()))

    def __repr__(self) -> str:
        problem = repr(vars(self)["problem"]) if "problem" in vars(self) else "..."
        return f"Extraction(problem={problem}, variables={self.variables!r})"

    def __getstate__(self) -> dict[str, Any]:
        """A copy reads its own copy of the model."""
        return {
            name: part for name, part in vars(self).items() if name not in ("_reading", "_ratio")
        }


@dataclass(frozen=True)
class Analysis:
    """A model's kind: "piqp", "general" or "unsupported". `reasons` say why it is not a PIQP.

    The sizes count free variables, pair terms and rows, and are None for an unsupported model.
    `row_kinds` counts the rows that can bind: "budget", "count", "choose-one", "conflict",
    "precedence", "assignment", "bin" and "other". `rewritten` has a sentence for each kind of
    rewriting, with the components that it concerns.
    """

    __module__ = "pyomo_piqp"

    structure: str
    reasons: tuple[str, ...]
    variable_count: int | None = None
    pair_count: int | None = None
    row_count: int | None = None
    row_kinds: dict[str, int] | None = field(default=None, compare=False)
    rewritten: tuple[str, ...] = field(default=(), compare=False)


def extract(model: Any) -> Extraction:
    """Read a Pyomo model into a `Problem`, or raise `UnsupportedModelError`."""
    reading, ratio = _read_any(model)
    extraction = object.__new__(Extraction)
    vars(extraction).update(
        variables=reading.variables, _model=model, _reading=reading, _ratio=ratio
    )
    if reading.is_exportable and ratio is None:
        vars(extraction)["problem"] = _problem_of(reading)
    return extraction


def _read_any(model: Any) -> tuple[Reading, RatioModel | None]:
    """Return the reading of a model, and if its objective is a ratio, the means to value that."""
    try:
        return read_model(model), None
    except RatioObjective as found:
        ratio = RatioModel(model, found.ratio)
    return ratio.read_at(), ratio


def _problem_of(reading: Reading) -> Problem:
    model = reading.model
    if model.grid is None:
        return problem_of(model)
    return problem_of(written_in_digits(model), model.grid.digit_counts.tolist())


def analyze(model: Any) -> Analysis:
    """Say how the solver sees a Pyomo model. A model that it would refuse raises nothing here."""
    try:
        reading, ratio = _read_any(model)
        form = normal_form_of(reading, reading.names)
    except UnsupportedModelError as refusal:
        return Analysis("unsupported", (str(refusal),))
    except Exception as error:  # whatever Pyomo raises on a broken model
        return Analysis("unsupported", (f"The model cannot be read: {error!r}",))
    rewritten = reading.provenance.sentences()
    program = form.program
    row_count = program.row_count
    if form.is_eliminated.any():
        if variables := reading.decided_variables(form.is_eliminated):
            rewritten += (f"{REPLACED}: {listing(variables, lambda variable: variable.name)}",)
        lengths = np.diff(form.model.rows.indptr)
        is_gone = (lengths != np.diff(reading.model.rows.indptr)) & (lengths <= 1)
        row_count -= int(is_gone.sum())
    continuous_count = reading.model.size - reading.model.binary_count
    sizes = program.size + continuous_count, program.pairs.nnz, row_count
    kinds = parallel_rows.apply(program).kinds.counts()
    if ratio is not None:
        return Analysis(
            "general", (f"{reading.names.objective} is a ratio",), *sizes, kinds, rewritten
        )
    return Analysis(form.structure, tuple(form.departures), *sizes, kinds, rewritten)
