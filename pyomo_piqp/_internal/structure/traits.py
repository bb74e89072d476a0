"""Traits of a program, by which each method judges how promising it is."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..model.encoding import AUXILIARY
from ..runtime.arrays import Ints, Mask, selection
from ..runtime.sparse import whole_rows
from .kinds import NONE, Kind
from .program import Program, kept_with_program

MAX_BRANCHED = 180  # variables, up to which a short tree of ours adds something to its root
MIN_LP_DEGREE = 3  # pairs per variable, for which the LP is always worth solving
LP_DEGREE_PER_VARIABLE = 0.02  # a larger program may have more, since other bounds weaken too
MAX_LP_DEGREE = 30
LONG_SHARE = 0.2  # a row with more of the variables than this is long
DENSE_LENGTH = 40  # a longer row is quicker as a vector too, as long as such rows are few
FEW_DENSE_ROWS = 8
MAX_DENSE_ROWS = 64  # a search looks at each of them in every move
MIN_GROUPED = 0.3  # of the variables, for moves on groups to reach enough of the model
LONGEST_CLIQUE = 64  # a longer conflict is penalised, since its pairs would be too many
MAX_CONFLICT_PAIRS = 3e7  # that a search writes out as a conflict graph
SPARSE_DEGREE = 60  # pairs per variable, up to which a flip is cheap enough for annealing
MOSTLY_DEFINED = 0.5  # of the variables; then heuristics that flip defined ones get nowhere
MAX_PLAIN_DIGITS = 0.5  # of the columns, for the digits of integers
MANY_DEPENDENT = 0.3  # of the columns; a few dependent binaries hardly hinder any heuristic


class RowOrder(NamedTuple):
    rows: Ints  # the longest first
    dense_count: int  # so many of the first are quicker as vectors


def is_guided(program: Program) -> bool:
    """Return whether it has one budget with unequal weights, whose ratios settle most items."""
    weights = program.rows.data
    return program.is_piqp and program.row_count == 1 and bool(np.any(weights != weights[:1]))


@kept_with_program
def suits_lp(program: Program) -> bool:
    """Return whether the LP relaxation is worth solving.

    McCormick's bound gets weak as the pairs per variable grow, and soonest among groups alone. The
    roof dual gives the same bound for one budget or none. It also does for a linear objective under
    a few long rows, to which cuts add nothing.
    """
    size = program.size
    pairs = program.pairs.nnz
    if pairs > min(max(LP_DEGREE_PER_VARIABLE * size, MIN_LP_DEGREE), MAX_LP_DEGREE) * size:
        return False
    if not program.row_count or is_guided(program):
        return False
    if not pairs and program.row_count <= MAX_DENSE_ROWS:
        return not has_few_long_rows(program)
    kinds = program.kinds
    has_other_rows = program.row_count > len(kinds.group_rows) + len(kinds.label_rows)
    return pairs <= MIN_LP_DEGREE * size or has_other_rows


def has_few_long_rows(program: Program) -> bool:
    """Return whether its rows are few, and hold more than half of the variables on average."""
    if not 0 < program.row_count <= MAX_DENSE_ROWS:
        return False
    return not is_narrow(program, program.rows.nnz / program.row_count)


def is_narrow(program: Program, length: float | Ints) -> Mask:
    """Return whether a row of this length leaves out at least half of the variables."""
    return np.less_equal(2 * length, program.size)


def long_rows(program: Program) -> Mask:
    """Return the rows that hold a large share of the variables, as a budget does."""
    is_long: Mask = np.diff(program.rows.indptr) > max(LONG_SHARE * program.size, 3)
    return is_long


@kept_with_program
def row_order(program: Program) -> RowOrder:
    """Return the order in which a search keeps the rows."""
    lengths = np.diff(program.rows.indptr)
    long = int(long_rows(program).sum())
    few = int((lengths > DENSE_LENGTH).sum())
    dense_count = few if long < few <= FEW_DENSE_ROWS else min(long, MAX_DENSE_ROWS)
    return RowOrder(np.argsort(-lengths, kind="stable"), dense_count)


@kept_with_program
def is_rugged(program: Program) -> bool:
    """Return whether the objective is sparse and has costly pairs, which suits annealing."""
    is_sparse = 2 * program.pairs.nnz <= SPARSE_DEGREE * program.size
    return is_sparse and bool(np.any(program.pairs.data < 0))


@kept_with_program
def grouped_share(program: Program) -> float:
    """Return the share of the variables that are in groups, or 0 if those are too few to matter."""
    share = float(np.mean(program.kinds.group != NONE))
    return share if share >= MIN_GROUPED else 0.0


@kept_with_program
def is_in_groups(program: Program) -> bool:
    """Return whether it has pairs, and each variable is in a choose-one group of whole numbers."""
    kinds = program.kinds
    if not program.pairs.nnz or NONE in kinds.group:
        return False
    is_exact = (kinds.of_row == Kind.CHOOSE_ONE) & whole_rows(program.rows)
    return bool(is_exact[kinds.group_rows].all())


@kept_with_program
def is_assignment(program: Program) -> bool:
    """Return whether it is in groups, and each variable has a label that can be taken once."""
    kinds = program.kinds
    if not is_in_groups(program) or NONE in kinds.label:
        return False
    is_once = (kinds.of_row <= Kind.CONFLICT) & whole_rows(program.rows)
    return bool(is_once[kinds.label_rows].all())


@kept_with_program
def short_conflicts(program: Program) -> Mask:
    """Return the shortest conflict rows, for as long as their pairs fit into the memory."""
    lengths = np.diff(program.rows.indptr)
    conflicts = np.flatnonzero(program.kinds.of_row == Kind.CONFLICT)
    conflicts = conflicts[np.argsort(lengths[conflicts], kind="stable")]
    fits = np.cumsum(lengths[conflicts].astype(float) ** 2) <= MAX_CONFLICT_PAIRS
    return selection(program.row_count, conflicts[fits | (lengths[conflicts] == 2)])


@kept_with_program
def has_conflict_graph(program: Program) -> bool:
    """Return whether it has conflicts other than groups, and no variable has to be chosen."""
    kinds = program.kinds
    has_any = np.delete(short_conflicts(program), kinds.group_rows).any()
    return bool(has_any and Kind.CHOOSE_ONE not in kinds.of_row)


@kept_with_program
def unstructured_rows(program: Program) -> Mask:
    """Return the short rows that are neither conflicts, nor groups, nor their labels."""
    kinds = program.kinds
    order = row_order(program)
    found = ~short_conflicts(program) & (kinds.of_row != Kind.CHOOSE_ONE)
    found[kinds.group_rows] = False
    found[kinds.label_rows] = False
    found[order.rows[: order.dense_count]] = False
    is_long = np.diff(program.rows.indptr) > DENSE_LENGTH
    if is_long.sum() <= MAX_DENSE_ROWS:
        found &= ~is_long
    return found


def suits_single_flips(program: Program) -> bool:
    """Return whether its difficulty lies in signs or loose rows, and not in groups or conflicts."""
    if not program.row_count or unstructured_rows(program).any():
        return True
    return is_rugged(program) and not (grouped_share(program) or has_conflict_graph(program))


def is_mostly_defined(program: Program) -> bool:
    """Return whether most variables only follow two others."""
    return len(program.defined.columns) >= MOSTLY_DEFINED * program.size


def is_mostly_plain(program: Program) -> bool:
    """Return whether it has few rows, no defined variable, and mostly binaries of the user's."""
    encoding = program.own_encoding
    if len(program.defined.columns) or AUXILIARY in encoding.variable:
        return False
    return encoding.digits.mean() <= MAX_PLAIN_DIGITS and program.row_count <= MAX_DENSE_ROWS


@kept_with_program
def has_many_dependents(program: Program) -> bool:
    """Return whether dependent variables stop a search that flips them like decisions."""
    dependents = program.dependents
    if dependents is None or dependents.columns.all():
        return False
    return bool(dependents.numbers.is_boxed.any() or dependents.columns.mean() >= MANY_DEPENDENT)


def is_min_max(program: Program) -> bool:
    """Return whether the objective is one dependent variable alone."""
    dependents = program.dependents
    if dependents is None or len(dependents.upper_bounds) > 1 or dependents.columns.all():
        return False
    return not (program.pairs.nnz or program.linear[~dependents.columns].any())


def has_free_columns(program: Program) -> bool:
    """Return whether a search may treat each column as a decision of its own."""
    return program.unions is None and not has_many_dependents(program)


@kept_with_program
def has_hindering_rows(program: Program) -> bool:
    """Return whether it has narrow rows that no move keeps, such as covers and partitions."""
    if not has_free_columns(program):
        return False
    is_kept = np.isin(program.kinds.of_row, (Kind.CONFLICT, Kind.PRECEDENCE))
    return bool(np.any(is_narrow(program, np.diff(program.rows.indptr)) & ~is_kept))
