"""Limits under which a run of HiGHS's branch and bound takes about a given amount of work.

A node limit alone does not do that. It counts neither the first LP, nor the rounds of cuts at the
root, nor strong branching and restarts. A time limit would make the answer depend on the machine.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from ..runtime.costs import Cost
from ..runtime.sparse import Matrix
from .highs_calls import MAX_ROOT_ROUNDS

# Without the strong branching and the restarts that no node limit counts.
BRISK = {"mip_pscost_minreliable": 0, "mip_allow_restart": False}
MAX_NODES = 2**30  # what the option of HiGHS takes
NODE_COST = Cost(1e6, 1000.0)  # each entry
ROUND_COST = 1.5e4  # of one entry, in a round of cuts at the root
FIRST_LP_COST = 3.0  # of each row, for each entry: about one pivot a row
SMALL = 2000  # entries. On so few, all that no limit counts is quick


class Limits(NamedTuple):
    nodes: int
    settings: dict[str, Any]


def limits_for(rows: Matrix, work: float) -> Limits:
    """Return the limits for a MIP's rows. If its first LP is too much, it is only presolved."""
    if FIRST_LP_COST * rows.shape[0] * rows.nnz > work:
        return Limits(0, {})
    nodes = int(min(work / (NODE_COST.fixed + NODE_COST.each * rows.nnz) + 1, MAX_NODES))
    if rows.nnz <= SMALL:
        return Limits(nodes, {})
    return Limits(nodes, {**BRISK, MAX_ROOT_ROUNDS: work / (ROUND_COST * rows.nnz) + 1})
