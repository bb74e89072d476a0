"""How much work a default solve may do, and how the stages share it."""

from __future__ import annotations

import numpy as np

from ..normal.program import Program
from .costs import SECOND

BASE, PER_PAIR, PER_VARIABLE = 0.1 * SECOND, 1300.0, 33e3  # the allowance
UNGUIDED = 0.55 * SECOND  # more, when no ratio settles most items
FULL_SIZE = 100  # a smaller program needs less search, which short scripts notice

# Of the allowance:
RELAXATION, ROUNDING, ROOF_DUAL = 0.05, 0.05, 0.08
WARM_ROOF_DUAL = ROOF_DUAL / 4  # from the split of a neighbouring budget
# Of the long allowance:
PLANES, TREEWIDTH, COUNTING, TIGHT_FIXING, TIGHT_TREE = 0.08, 0.7, 0.1, 2.0, 5.0
GUIDED_SEARCH, SEARCH, LEAST_SEARCH = 0.16, 0.9, 0.15
# Of what is left of the work for a tight bound, in each round:
TIGHT_PLANES, TIGHT_ROOF_DUAL = 0.3, 0.09
ROOT = 0.4  # of the tree's work, at most, for the eigenvalue bound at its root
NEAR_TIES, LEAST_NEAR_TIES = 4.0, 3 * SECOND  # of the work of a proof that rounding left open
ENDLESS = 1e15  # weeks of work, from which small amounts can still be subtracted
FEASIBILITY_TREE = 2 * SECOND  # at effort 1, where HiGHS's verdict on the rows does not count
UNAIDED_TREE = 60 * SECOND  # where another solver's proof does not count, if no time limit is set
CONFLICT = 3 * SECOND  # for an irreducible set of rows that cannot hold
LISTING = 0.4  # of the work of a default solve's proof, for better alternatives
POOL = 0.4  # of the work that the search and the tree took, for ten alternatives
LEAST_POOL = 0.06  # of the search's full work: what counts as taken if both ended at once
SEARCH_BESIDE_REMOTE = 0.03  # of the time, while workers have the tree
SEARCH_BESIDE_TREE = 0.12  # of the tree's work, while a gap that was asked for is open

# The tree in a default solve. With one budget it pays only where it is likely to finish.
GUIDED_TREE, GUIDED_SIZE, LEAST_TREE = 0.16 * SECOND, 200, 0.02 * SECOND
TIGHT_GUIDED_TREE, TIGHT_GUIDED_SIZE = 1.0 * SECOND, 300
TREE, TREE_PER_SQUARE = 0.3 * SECOND, 600.0
MOST_BRANCHED = 180  # variables; with more, a short tree adds nothing to its root
MOST_TREE_SIZE, MOST_LINEAR_SIZE = 1200, 60  # variables; the second for an objective without pairs
MOST_ROWS_TIMES_SIZE = 40_000  # with more, the eigenvalue bound ignores rows and says little


def allowance(program: Program) -> float:
    """The measure of a default solve's work."""
    return BASE + PER_PAIR * program.pairs.nnz + PER_VARIABLE * program.size


def is_guided(program: Program) -> bool:
    """With one budget and unequal weights, the ratio of gain to weight settles most items."""
    weights = program.rows.data
    return program.is_piqp and program.row_count == 1 and bool(np.any(weights != weights[:1]))


def long_allowance(program: Program) -> float:
    """Without that guide even a small problem needs a long search, and is worth an exact method."""
    return allowance(program) + (0.0 if is_guided(program) else UNGUIDED)


def search_work(program: Program) -> float:
    """At effort 1, for all chains together."""
    smallness = min(max((program.size / FULL_SIZE) ** 2, LEAST_SEARCH), 1.0)
    return smallness * (GUIDED_SEARCH if is_guided(program) else SEARCH) * long_allowance(program)


def proof_work(program: Program, tight: bool) -> float:
    """For the tree, when no gap is asked for."""
    size = program.size
    if not size:
        return 0.0
    if is_guided(program):
        work = GUIDED_TREE * min(GUIDED_SIZE / size, 1.0) ** 3
        if tight:
            longer = TIGHT_GUIDED_TREE * min(TIGHT_GUIDED_SIZE / size, 1.0) ** 3
            return longer + TIGHT_FIXING * allowance(program)
        return work if work >= LEAST_TREE else 0.0
    if not program.pairs.nnz and size > MOST_LINEAR_SIZE:
        return 0.0
    work = TREE + TREE_PER_SQUARE * size**2
    if tight:
        return work + TIGHT_TREE * long_allowance(program)
    suits = size <= MOST_TREE_SIZE and size * program.row_count <= MOST_ROWS_TIMES_SIZE
    return work if suits else 0.0
