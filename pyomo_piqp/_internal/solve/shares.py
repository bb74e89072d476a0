"""How much work the search and the tree get in a default solve."""

from __future__ import annotations

from ..runtime.costs import SECOND
from ..structure.allowance import allowance, long_allowance, smallness
from ..structure.program import Program
from ..structure.traits import MAX_BRANCHED, is_guided, suits_lp

MIN_SMALLNESS = 0.15  # of the search that a program of full size gets

# Shares of the long allowance.
GUIDED_SEARCH = 0.14
SEARCH = 0.9
TIGHT_FIXING = 2.0
TIGHT_TREE = 5.0

# With one budget, a tree pays only where it is likely to finish. Above these sizes its work falls.
GUIDED_TREE = 0.16 * SECOND
GUIDED_SIZE = 200
TIGHT_GUIDED_TREE = 1.0 * SECOND
TIGHT_GUIDED_SIZE = 300
MIN_TREE = 0.02 * SECOND  # less would not bound its root

TREE = 0.3 * SECOND
TREE_PER_SQUARE = 600.0  # of the number of variables, since the SDP bound's matrices are dense
DEEPENED_TREE = 0.16 * SECOND  # whose bound falls from the start, at any size
MAX_TREE_SIZE = 1200
MAX_LINEAR_SIZE = 60  # for an objective without pairs, unless cuts help the tree
MAX_ROWS_TIMES_SIZE = 40_000  # with more, the SDP bound ignores rows and says little
ENDLESS = 1e15  # weeks of work, from which small amounts can still be subtracted


def search_work(program: Program) -> float:
    """Return the work of a search at effort 1, for all workers together."""
    share = GUIDED_SEARCH if is_guided(program) else SEARCH
    return smallness(program, MIN_SMALLNESS) * share * long_allowance(program)


def deepened_work(program: Program, tight: bool) -> float:
    """Return the work of a tree that lowers its bound level by level, when no gap is asked for."""
    return DEEPENED_TREE + (TIGHT_TREE * long_allowance(program) if tight else 0.0)


def proof_work(program: Program, tight: bool) -> float:
    """Return the work of the tree when no gap is asked for."""
    size = program.size
    if not size:
        return 0.0
    if is_guided(program):
        if tight:
            longer = TIGHT_GUIDED_TREE * min(TIGHT_GUIDED_SIZE / size, 1.0) ** 3
            return longer + TIGHT_FIXING * allowance(program)
        work = GUIDED_TREE * min(GUIDED_SIZE / size, 1.0) ** 3
        return work if work >= MIN_TREE else 0.0
    if not program.pairs.nnz and size > (MAX_BRANCHED if suits_lp(program) else MAX_LINEAR_SIZE):
        return 0.0
    work = TREE + TREE_PER_SQUARE * size**2
    if tight:
        return work + TIGHT_TREE * long_allowance(program)
    suits = size <= MAX_TREE_SIZE and size * program.row_count <= MAX_ROWS_TIMES_SIZE
    return work if suits else 0.0
