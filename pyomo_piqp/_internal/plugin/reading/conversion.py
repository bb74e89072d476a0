"""From the terms that were read to a `System`, and from that to a `Draft` once it is rewritten."""

from __future__ import annotations

from typing import Any

import numpy as np
from pyomo.core import maximize

from ...normal.gates import Domains
from ...records.floats import EXACT_SUM, LARGEST
from ...records.problem import ROW_TOLERANCE
from ...records.source import RoundingError
from ...support.arrays import EPSILON, Mask, entry_rows, sp
from ...support.errors import OTHER_SOLVER, UnsupportedModelError
from .draft import Draft, Goal, Rows, object_array
from .expressions import Reader
from .rewritings.system import System
from .rewritings.table import ERROR, FRACTIONAL, NONE, SIZE, VALUE, Table, collected, joined
from .rewritings.trail import Trail
from .rows import Written
from .terms import Terms

MILD = ROW_TOLERANCE / 4  # a coefficient's relative error that the rows' usual tolerance covers


def as_system(
    owner: Any, terms: Terms, written: Written, reader: Reader, domains: Domains, used: Mask
) -> System:
    count, roundings, facts = len(written.owners), reader.roundings, written.fact_arrays
    title = "" if owner is None else owner.name
    goal = joined(
        [
            Table.of(0, [], terms.numbers, roundings, terms.fractional),
            Table.of(0, [terms.columns], terms.values, roundings, terms.fractional),
            _products([(0, terms)], np.array([terms.fractional]), [title], reader),
        ]
    )
    fractional, linear = facts.fractional > 0, written.terms
    finite = np.isfinite(facts.constant)  # an infinite one makes its row always true or never
    constants = Table.of(np.arange(count), [], np.where(finite, facts.constant, 0), 0, fractional)
    constants.numbers[SIZE] = np.where(finite, facts.constant_size, 0)
    constants.numbers[ERROR] = roundings * constants.numbers[SIZE]
    row = np.repeat(np.arange(count), np.diff(written.ends))
    rows = joined(
        [
            constants,
            Table.of(row, [linear.columns], linear.values, roundings, fractional[row]),
            _products(written.products, fractional, written.owners, reader),
        ]
    )
    with np.errstate(invalid="ignore"):
        lower, upper = (
            np.where(np.isinf(limit) | finite, limit, limit - facts.constant)
            for limit in (facts.lower, facts.upper)
        )
    if len(bad := np.flatnonzero(np.isnan([lower, upper, facts.constant]).any(axis=0))):
        raise reader.variables.bad_number(f"Constraint {written.owners[bad[0]].name}", np.nan, ())
    for table, kind, owners in ((goal, "Objective", [owner]), (rows, "Constraint", written.owners)):
        if len(bad := np.flatnonzero(~(np.abs(table.values) <= LARGEST))):
            name, factors = owners[table.owners[bad[0]]].name, table.factors[bad[0]]
            value = table.values[bad[0]]
            raise reader.variables.bad_number(f"{kind} {name}", value, factors[factors != NONE])
    return System(
        goal=collected(goal, domains.binary),
        sign=1.0 if owner is not None and owner.sense == maximize else -1.0,
        rows=collected(rows, domains.binary),
        lower=lower,
        upper=upper,
        owners=list(written.owners),
        alive=np.ones(count, dtype=np.bool_),
        movable=np.zeros(count, dtype=np.bool_),
        domains=Domains._make(part.copy() for part in domains),
        undecided=used,
        trail=Trail(reader.variables, owner),
    )


def _products(
    parts: list[tuple[int, Terms]], fractional: Mask, owners: list[Any], reader: Reader
) -> Table:
    pairs, numbers, higher, tables = Terms(), [], [], []
    for number, terms in parts:
        numbers += [number] * len(terms.firsts)
        pairs.firsts += terms.firsts
        pairs.seconds += terms.seconds
        pairs.benefits += terms.benefits
        higher += [(number, *term) for term in terms.higher]
        if terms.blocks:
            tables.append(_blocks(number, terms, fractional[number], str(owners[number]), reader))
    factors = [pairs.firsts, pairs.seconds]
    tables.append(Table.of(numbers, factors, pairs.benefits, reader.roundings, fractional[numbers]))
    for degree in {len(monomial) for _, monomial, _ in higher}:
        rows, monomials, values = zip(*(term for term in higher if len(term[1]) == degree))
        places = np.array(monomials).T
        tables.append(Table.of(rows, places, values, reader.roundings, fractional[list(rows)]))
    return joined(tables)


def _blocks(number: int, terms: Terms, fractional: bool, owner: str, reader: Reader) -> Table:
    """Their values and their sizes are two matrix products, which `collected` puts together."""
    size, tables = len(reader.variables.data), []
    columns = [column for _, *sides in terms.blocks for side in sides for column in side.columns]
    roundings = reader.roundings + 2 * int(np.bincount(columns).max())
    fractional = fractional or any(factor % 1 for factor, _, _ in terms.blocks)
    for sizes in (False, True):
        matrix = terms.block_matrix(size, owner, sizes)
        places = [entry_rows(matrix), matrix.indices]
        tables.append(Table.of(number, places, matrix.data, roundings, fractional))
    tables[0].numbers[[SIZE, ERROR]] = tables[1].numbers[VALUE] = 0.0
    return joined(tables)


def as_draft(system: System, term_count: int, has_squares: bool) -> Draft:
    for table, owners in ((system.goal, [system.trail.objective]), (system.rows, system.owners)):
        if len(bad := np.flatnonzero(~(table.numbers[SIZE] <= LARGEST))):
            raise UnsupportedModelError(
                f"Written in binaries, {owners[table.owners[bad[0]]].name} has a coefficient "
                f"above {LARGEST:g}. {OTHER_SOLVER}"
            )
    goal = _goal(system, term_count, has_squares)
    return Draft(goal, _rows(system), system.domains, system.undecided, system.trail.data)


def _goal(system: System, term_count: int, has_squares: bool) -> Goal:
    table, size, degrees = system.goal, system.size, system.goal.degrees
    pairs, singles = (table.only((degrees == k) & (table.values != 0)) for k in (2, 1))
    sizes, error = table.numbers[SIZE], RoundingError()
    if table.errors.any() or sizes.sum() >= EXACT_SUM:
        roundings = np.ceil(np.max(table.numbers[ERROR] / sizes)) + 1
        opposed = min((sizes + table.values).sum(), (sizes - table.values).sum()) / 2
        step = float(not table.numbers[FRACTIONAL].any())
        error = RoundingError(
            float(roundings), float(opposed + EPSILON * roundings * sizes.sum()), step
        )
    return Goal(
        system.trail.objective,
        "max" if system.sign > 0 else "min",
        sp.csr_array((pairs.values, (pairs.factor(1), pairs.factor(0))), shape=(size, size)),
        np.bincount(singles.factor(0), singles.values, size).astype(float),
        float(table.values[degrees == 0].sum()),
        error,
        term_count,
        has_squares,
    )


def _rows(system: System) -> Rows:
    table, constant = system.rows, system.rows.degrees == 0
    terms = table.only(~constant & (table.values != 0))
    shape = len(system.owners), system.size
    matrix = sp.csr_array((terms.values, (terms.owners, terms.factor(0))), shape=shape)
    offsets = system.per_row(table.values * constant)
    slacks = system.per_row(
        table.errors * (constant | (table.errors > MILD * np.abs(table.values)))
    )
    strict = system.per_row(table.numbers[SIZE]) >= EXACT_SUM
    lower, upper = system.lower - offsets, system.upper - offsets
    rows = Rows(object_array(system.owners), matrix, lower, upper, offsets, slacks, strict)
    return rows.only(np.flatnonzero(system.alive))
