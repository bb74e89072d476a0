"""A Pyomo model as it was read: the internal model, the way back, and the last word on a point."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core.expr import identify_variables

from ...model.floats import LARGEST
from ...model.model import NO_VALUES, Point
from ...model.net_limits import ROW_TOLERANCE, WHOLE_ROW_TOLERANCE
from ...model.polynomial import Exact
from ...model.source import Source
from ...presolve.export import exported_columns
from ...presolve.passes import Presolved
from ...runtime.arrays import EPSILON, Floats, Ints, Mask, selection
from ...runtime.caching import cached_property
from ...runtime.clock import Clock
from ...runtime.sparse import per_row
from ...solvers.mixed.completion import Completion
from ...solvers.mixed.rays import has_improving_ray
from ...structure.mixed.normalisation import mixed_program
from ...structure.names import Names
from .assignment import Assignment
from .evaluation import ValueOf, as_pyomo, exactly, real
from .intervals import interval
from .original import PyomoOriginal
from .rows import exact_relation

MAX_INTERVAL_TERMS = 20_000  # of an objective, up to which it is worth looking inside its squares
DATA_NOISE = 4 * EPSILON  # relative: decimals, and a few operations that the user made on them


class Reading(Source):
    def __init__(
        self,
        presolved: Presolved,
        original: PyomoOriginal,
        term_count: int,
        has_squares: bool,
    ) -> None:
        """Take a presolved model, the size of its objective, and whether it squares any sum."""
        model = presolved.polynomials
        used = model.used
        self.rows = presolved.rows
        self.is_exportable = presolved.is_exportable
        super().__init__(presolved.model)
        # If variables were kept to spare memory or accuracy, this reads the model without them.
        self.read_at_any_cost: Callable[[], Reading] | None = None
        self.original = original
        self.substitutions = model.substitutions
        self.provenance = model.provenance
        added = [None] * (model.size - len(original.variables.data))
        self._data = original.variables.data + added
        self._columns = exported_columns(model)
        self._binaries = self._columns[: self.model.binary_count]
        absolutes = original.variables.absolutes.variables
        columns = original.variables.columns
        self._absolutes = {node: columns[id(variable)] for node, variable in absolutes.items()}
        for column in self._absolutes.values():
            self._data[column] = None
        self.may_undervalue = bool(absolutes or model.substitutions.positive_parts)
        users = [j for j in np.flatnonzero(used).tolist() if self._data[j] is not None]
        self._used = np.array(users, dtype=np.int64)
        self._fixed = np.flatnonzero(used & model.domains.fixed[: len(used)]).tolist()
        term_count += 1 + sum(len(each.definitions.owners) for each in model.substitutions.stack)
        may_differ = self.model.error.roundings or self.model.is_mixed
        self.evaluation_terms = term_count if may_differ or self.may_undervalue else 0
        self._has_squares = has_squares and original.objective is not None
        self._is_long = term_count > MAX_INTERVAL_TERMS
        self._interval: list[Any] = []  # of the objective, once known; copies share it
        self._other_limits: dict[int, tuple[float | None, float | None]] = {}

    @property
    def variables(self) -> list[Any]:
        """The Pyomo variable of each entry of `Solution.x`, or None."""
        digits = [None] * (self.model.exported_size - self.model.binary_count)
        return [self._data[j] for j in self._binaries.tolist()] + digits

    @property
    def owners(self) -> list[Any]:
        """The Pyomo constraint or variable of each of the model's rows, or None."""
        return list(map(self.original.component, self.rows.sources.tolist()))

    @property
    def layout(self) -> Hashable:
        """A value that is equal for two readings of one model whose columns and rows agree."""
        integers = [
            (each.column, each.least, each.digits.tobytes(), each.weights.tobytes())
            for each in self.provenance.integers
        ]
        products = [(column, *factors) for column, factors in self.provenance.auxiliaries.items()]
        arrays = self._columns.tobytes(), self.rows.sources.tobytes()
        return self.model.binary_count, *arrays, *integers, *products

    def decided_variables(self, decided: Mask) -> list[Any]:
        """The user's variables whose values these binary columns settle."""
        known = selection(len(self._data), self._binaries[decided])
        known[[each.column for each in self.provenance.integers if known[each.digits].all()]] = True
        return [self._data[j] for j in np.flatnonzero(known).tolist() if self._data[j] is not None]

    @property
    def names(self) -> Names:
        provenance = self.provenance
        sources = self.rows.sources
        objective = self.original.objective

        def title(source: int) -> str:
            if ~source in provenance.auxiliaries:
                return f"the product {provenance.name(source)}"
            return ("the bounds of " if source < 0 else "") + provenance.name(source)

        def components(numbers: list[int]) -> dict[str, str]:
            found = provenance.with_premises(sources[numbers].tolist())
            return {provenance.name(s): title(s) for s in found if not provenance.is_ours(s)}

        return Names(
            lambda j: provenance.name(~int(self._columns[j])),
            lambda k: title(int(sources[k])),
            "the objective" if objective is None else f"objective {objective.name}",
            components,
        )

    def current_point(self) -> Mask:
        """Return the binary columns at the model's values. A variable without one counts as 0."""
        return self.selection_at(lambda variable: variable.value or 0)

    def selection_at(self, value_of: ValueOf) -> Mask:
        """Return the binary columns at these values of the user's variables, rounded."""
        x = np.array([v is not None and value_of(v) > 0.5 for v in self._data], dtype=np.bool_)
        values = np.zeros(len(x))
        for column, least, _, _, levels in self.provenance.integers:
            value = value_of(self._data[column])
            values[column] = (
                round(value) - least if levels is None else np.abs(levels - value).argmin()
            )
        digits = np.isin(
            self.model.encoding.variable, [each.column for each in self.provenance.integers]
        )
        x[self._binaries] = self.model.encoding.written(x[self._binaries], values, digits)
        for column, factors in self.provenance.auxiliaries.items():
            x[column] = all(not x[~j] if j < 0 else x[j] for j in factors)
        point: Mask = x[self._binaries]
        return point

    def selection_of(self, assignment: Assignment) -> Mask | None:
        """Return another reading's plan in the binary columns, or None if they cannot hold it."""
        values = ComponentMap(list(assignment))
        x = self.selection_at(lambda variable: values.get(variable, 0))
        integers = [each.column for each in self.provenance.integers]
        return x if self._agrees(x, values, [*integers, *self._fixed]) else None

    def reproduces(self, x: Mask, assignment: Assignment) -> bool:
        """Return whether these columns give each discrete variable its value in a plan.

        They may not, where presolve has settled a variable by the objective of this reading.
        """
        return self._agrees(x, ComponentMap(list(assignment)), self._used.tolist())

    def _agrees(self, x: Mask, values: ComponentMap, columns: list[int]) -> bool:
        """Return whether x gives the discrete variables among these columns the given values."""
        written = self._values(Point(x, np.zeros(self.model.size - len(x))).values)
        return all(
            values.get(self._data[column], written[column]) == written[column]
            for column in columns
            if self._data[column].is_integer()
        )

    def values(self, point: Point) -> Assignment:
        """Return every variable that the model uses, with its value at a point."""
        return Assignment(self.used_variables, self._values(point.values)[self._used].tolist())

    def completed(self, x: Ints | Mask) -> Point | None:
        """Return an exported x with its best continuous values, or None if none are feasible.

        Values that have a closed form are given even so.
        """
        binaries = x[: self.model.binary_count] > 0
        if not self.model.is_mixed:
            return Point(binaries)
        program = mixed_program(self.model)
        clock = Clock(None)
        if has_improving_ray(program, clock):
            program = program.without_objective()
        y = Completion(program, clock).complete(binaries, -math.inf).y
        if y is None and self.model.tolerance <= ROW_TOLERANCE:
            net = program.net_limits.at(binaries)
            y = program.closed_form.values(net, program.errors.noise_at(binaries))
        return None if y is None else Point(binaries, y[: self.model.size - len(binaries)])

    @cached_property
    def used_variables(self) -> list[Any]:
        """The user's variables that the active objective and rows mention."""
        return [self._data[j] for j in self._used.tolist()]

    def objective(self, point: Point) -> float:
        if not self.evaluation_terms:
            return super().objective(point)
        return real(as_pyomo(self.original.objective, self._lookup(self._values(point.values))))

    def exact_objective(self, assignment: Ints, continuous: Floats = NO_VALUES) -> Any:
        if not self.evaluation_terms:
            return super().exact_objective(assignment, continuous)
        values = self.substitutions.exact_values(self._columns, assignment, continuous)
        return exactly(self.original.objective, self._lookup(values)).value

    def interval_bound(self) -> Any:
        if not self._has_squares:
            return None
        if not self._interval:
            premises = self.provenance.premises_by_column()
            alive = set(self.rows.sources.tolist())

            def defining_rows(variable: Any) -> list[Any]:
                """The constraints that were used up on it. One whose limit may move is none."""
                sources = premises.get(self.original.variables.column(variable), ())
                return [self.original.component(each) for each in sources if each not in alive]

            self._interval += interval(self.original.objective, defining_rows, self._is_long)
        bound = self._interval[self.model.sense == "max"]
        return bound if abs(bound) <= LARGEST else None

    def with_limits(self, row: int, lower: float | None, upper: float | None) -> Reading:
        changed = copy.copy(self)
        offset = self.rows.offsets[row]
        slack = self.rows.slacks[row]
        floor = None if lower is None else lower - offset - slack
        cap = None if upper is None else upper - offset + slack
        changed.model = self.model.with_limits(row, floor, cap)
        changed._other_limits = {int(self.rows.sources[row]): (lower, upper)}
        return changed

    def reach(self, row: int) -> float:
        return super().reach(row) + 2 * float(abs(self.rows.offsets[row]))

    def is_equality(self, row: int) -> bool:
        return bool(self.rows.is_equality[row])

    @property
    def rows_are_exact(self) -> bool:
        return not len(self._inexact_rows)

    def violation_at(self, point: Point) -> Ints | None:
        found = super().violation_at(point)
        if found is not None or self.rows_are_exact:
            return found
        model = self.model
        numbers = self._inexact_rows
        matrix = model.rows[numbers]
        activity = matrix @ point.values
        terms = abs(matrix) @ np.abs(point.values)
        room = np.minimum(model.upper[numbers] - activity, activity - model.lower[numbers])
        near = room <= 2 * self.rows.slacks[numbers] + ROW_TOLERANCE * terms
        if not near.any():
            return None
        values = self.substitutions.exact_values(self._columns, point.x, point.continuous)
        self.substitutions.set_positive_parts(values)
        value_of = self._lookup(values)
        for row, size in zip(numbers[near].tolist(), terms[near].tolist()):
            source = int(self.rows.sources[row])
            body, *limits = self._relation(source, value_of)
            if not (_holds(body, limits, ROW_TOLERANCE * size) or self._is_excused(source, point)):
                return self._columns_behind(self.original.component(source))
        return None

    def _relation(self, source: int, value_of: ValueOf) -> list[Any]:
        """Return the exact body and limits of a constraint or of a variable's bounds."""
        body, *limits = exact_relation(self.original.component(source), value_of)
        for side, limit in enumerate(self._other_limits.get(source, ())):
            if limit is not None:
                limits[side] = exactly(limit, value_of) if math.isfinite(limit) else None
        return [body, *limits]

    def _is_excused(self, source: int, point: Point) -> bool:
        """Return whether a row or a bound that exact values miss is met by the values written.

        Those are rounded and moved onto their bounds, which the rows around them must bear.
        """
        rows = self.provenance.rows
        domains = self.substitutions.domains
        is_continuous = ~domains.integer & ~domains.fixed
        written = self._values(point.values)
        values = written.astype(float)
        if np.any(is_continuous & ((values < domains.lower) | (values > domains.upper))):
            return False
        is_at_bound = is_continuous & ((values == domains.lower) | (values == domains.upper))
        is_own = rows.holding(is_continuous) & (rows.owners == source)
        if not (is_at_bound[~source] if source < 0 else is_own.any()):
            return False
        terms = np.abs(rows.values * np.append(values, 1.0)[rows.factors].prod(axis=1))
        sizes = np.bincount(rows.owners, terms * (rows.degrees > 0))
        value_of = self._lookup(written)
        if source < 0:  # floats cannot tell a large whole number from its bound
            body, *limits = self._relation(source, value_of)
            if not _holds(body, limits, 0.0):
                return False
        for row in np.unique(rows.owners[rows.holding(is_at_bound) | is_own]).tolist():
            body, *limits = self._relation(row, value_of)
            if not _holds(body, limits, ROW_TOLERANCE * sizes[row]):
                return False
        return True

    def _columns_behind(self, owner: Any) -> Ints:
        """All of the model's, if presolve has replaced a variable of that constraint."""
        used = identify_variables(getattr(owner, "body", owner))
        columns = np.setdiff1d(list(map(self.original.variables.column, used)), self._fixed)
        found = np.flatnonzero(np.isin(self._columns, columns))
        return found if len(found) == len(columns) else np.arange(len(self._columns))

    @cached_property
    def _inexact_rows(self) -> Ints:
        """The rows whose rounded copy may let in more than their tolerance."""
        matrix = self.model.rows
        smallest = per_row(np.minimum, matrix, np.abs(matrix.data))
        return np.flatnonzero(self.rows.is_large | (self.rows.slacks > ROW_TOLERANCE * smallest))

    def _values(self, x: Any) -> Any:
        """Return an array with a Python number for each column of the model as it was read."""
        values = self.substitutions.values(self._columns, x)
        for column in self._fixed:
            if self._data[column].fixed:
                values[column] = self._data[column].value
        return values

    def _lookup(self, values: Any) -> ValueOf:
        by_id = dict(zip(map(id, self._data), values))
        for node, column in self._absolutes.items():
            by_id[node] = by_id[id(self.original.variables.data[column])] = values[column]
        return lambda variable: by_id[id(variable)]


def _holds(body: Exact, limits: list[Exact | None], tolerance: float) -> bool:
    """Judge one row on the exact values of the user's own expressions."""
    for limit, sign in zip(limits, (-1, 1)):
        if limit is not None:
            if body.whole:
                allowed = min(tolerance, WHOLE_ROW_TOLERANCE)
            else:
                allowed = tolerance + DATA_NOISE * body.size
            if not (body.whole and limit.whole):
                allowed += DATA_NOISE * limit.size
            if sign * (body.value - limit.value) > allowed:
                return False
    return True
