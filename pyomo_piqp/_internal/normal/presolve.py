"""Shrink a program without losing its optimum.

Any feasible point, with the settled variables put to their settled values, stays feasible and is
no worse. So a start or an incumbent can always be carried into the smaller program.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..support.arrays import (
    FREE,
    Floats,
    Ints,
    Sparse,
    activity_range,
    compressed,
    entry_rows,
    with_values,
)
from ..support.compiler import plain_kernel
from .normal_form import Scale
from .parallel_rows import merge_parallel_rows
from .program import Program
from .propagation import NO_ROW, Forcing, propagate

SHORT_ROW = 64  # entries
MOST_ROUNDS = 20  # later rounds settle next to nothing, and each one copies the program


class Infeasible(Exception):
    """No 0/1 point satisfies the user's rows with these numbers."""

    def __init__(self, rows: Ints) -> None:
        self.rows = rows


def presolve(program: Program) -> Program:
    """Settle forced and dominated variables, drop slack rows and pairs that cannot fit."""
    first = program
    for round_number in range(MOST_ROUNDS):
        forcing = propagate(program)
        if forcing.conflict != NO_ROW:
            fresh = program is first
            raise Infeasible(rows_behind(program, forcing) if fresh else first.row_numbers)
        program = _without_slack_rows(program.restrict(forcing.assignment))
        program = _without_impossible_pairs(program)
        assignment = _dominant_values(program)
        if np.all(assignment == FREE) or round_number == MOST_ROUNDS - 1:
            break
        program = program.restrict(assignment)
    return merge_parallel_rows(program)


def lossless_presolve(program: Program) -> Program:
    """For a program with some feasible point: settle what is forced. No such point is lost."""
    program = program.restrict(propagate(program).assignment)
    return merge_parallel_rows(_without_impossible_pairs(_without_slack_rows(program)))


def cautious_presolve(program: Program, scale: Scale, rows_are_exact: bool) -> Program:
    """Settle only what is forced, or dominated beyond all doubt. No optimum is lost."""
    unit = abs(scale.unit)
    margin = 2 * scale.error.at(abs(scale.offset) + unit * program.magnitude) / unit
    if not rows_are_exact:  # a variable may be in a row that does not show it
        margin = np.inf
    for _ in range(MOST_ROUNDS):
        forcing = propagate(program)
        if forcing.conflict != NO_ROW:
            raise Infeasible(program.row_numbers)
        size, program = program.size, program.restrict(forcing.assignment)
        program = program.restrict(_dominant_values(program, margin))
        if program.size == size:
            break
    return program


def rows_behind(program: Program, forcing: Forcing) -> Ints:
    """The failed row, and the rows that forced its variables, and so on."""
    rows = program.rows
    found, waiting = {NO_ROW, forcing.conflict}, [forcing.conflict]
    while waiting:
        row = waiting.pop()
        causes = set(forcing.cause[rows.indices[rows.indptr[row] : rows.indptr[row + 1]]].tolist())
        waiting += causes - found
        found |= causes
    return program.row_numbers[sorted(found - {NO_ROW})]


def _without_slack_rows(program: Program) -> Program:
    """Drop the limits that no point reaches, and turn each negated budget round."""
    least, most = activity_range(program.rows)
    lower = np.where(program.lower > least, program.lower, -np.inf)
    upper = np.where(program.upper < most, program.upper, np.inf)
    turned = most <= 0
    rows = with_values(program.rows, program.rows.data * (1 - 2 * turned)[entry_rows(program.rows)])
    lower, upper = np.where(turned, -upper, lower), np.where(turned, -lower, upper)
    keep = np.flatnonzero((np.isfinite(lower) | np.isfinite(upper)) & (least < most))
    return program.keeping_rows(keep, rows, lower, upper)


def _without_impossible_pairs(program: Program) -> Program:
    """Section 2.1 of the paper: a pair that cannot fit together never earns its benefit."""
    rows = program.rows
    room = np.where(program.is_budget, program.upper, np.inf)
    if not np.any(2 * rows.data > room[entry_rows(rows)]):
        return program
    pairs = program.pairs.copy()
    is_short = np.diff(rows.indptr) <= SHORT_ROW
    short, long = (rows[np.flatnonzero(part)] for part in (is_short, ~is_short))
    barred_by = np.full(program.size, -1, dtype=np.int64)
    _clear_rivals(
        compressed(pairs), compressed(short), compressed(short.tocsc()), room[is_short], barred_by
    )
    taken = np.zeros(long.shape[0])
    _clear_impossible(compressed(pairs), compressed(long.tocsc()), room[~is_short], taken)
    pairs.eliminate_zeros()
    return replace(program, pairs=pairs)


@plain_kernel
def _clear_rivals(
    pairs: Sparse, rows: Sparse, columns: Sparse, room: Floats, barred_by: Ints
) -> None:
    """For short rows, of which an item may have thousands: go through its rows once."""
    for u in range(len(barred_by)):
        for k in range(columns.start[u], columns.start[u + 1]):
            row = columns.target[k]
            for e in range(rows.start[row], rows.start[row + 1]):
                if columns.value[k] + rows.value[e] > room[row]:
                    barred_by[rows.target[e]] = u
        for e in range(pairs.start[u], pairs.start[u + 1]):
            if barred_by[pairs.target[e]] == u:
                pairs.value[e] = 0.0


@plain_kernel
def _clear_impossible(pairs: Sparse, columns: Sparse, room: Floats, taken: Floats) -> None:
    """For long rows: go through them for each pair."""
    for u in range(len(pairs.start) - 1):
        for k in range(columns.start[u], columns.start[u + 1]):
            taken[columns.target[k]] = columns.value[k]
        for e in range(pairs.start[u], pairs.start[u + 1]):
            v = pairs.target[e]
            for k in range(columns.start[v], columns.start[v + 1]):
                if taken[columns.target[k]] + columns.value[k] > room[columns.target[k]]:
                    pairs.value[e] = 0.0
                    break
        for k in range(columns.start[u], columns.start[u + 1]):
            taken[columns.target[k]] = 0.0


def _dominant_values(program: Program, margin: float = 0.0) -> Ints:
    """Take what is weightless and never harmful; leave what is worthless and never needed."""
    rows, owner = program.rows, entry_rows(program.rows)
    capped, floored = np.isfinite(program.upper)[owner], np.isfinite(program.lower)[owner]
    costs = np.bincount(rows.indices, np.where(rows.data > 0, capped, floored), program.size) > 0
    helps = np.bincount(rows.indices, np.where(rows.data > 0, floored, capped), program.size) > 0
    least, most = program.gain_range()
    return np.where(~helps & (most <= -margin), 0, np.where(~costs & (least >= margin), 1, FREE))
