"""Which kinds of move suit a program, the most promising first."""

from __future__ import annotations

import numpy as np

from ..bounds.roof_dual import RoofDual
from ..normal.kinds import NONE, Kind
from ..records.encoding import AUXILIARY, Encoding
from ..running.clock import Clock
from ..support.arrays import unit_rows
from .clusters import Clusters
from .conflicts import Conflicts, kept_conflicts
from .core import Point, SearchSpace
from .cores import Cores
from .flips import Flips, RepairChains
from .groups import Groups
from .heuristic import Heuristic
from .steps import Steps

LEAST_GROUPED = 0.3  # of the variables
LEAST_GATES, MOSTLY_GATES = 0.02, 0.5  # likewise; the other moves trip over gates
FEW_GROUPS = 8  # with more, and no variable outside them, cores only hurt
MANY_SHORT_ROWS = 8  # entries per variable; cores then spend their time on folding the rows
SPARSE_DEGREE = 60  # pairs per variable, up to which a flip is cheap enough for annealing


def moves_for(
    space: SearchSpace, roof: RoofDual, starts: list[Point], encoding: Encoding, clock: Clock
) -> list[Heuristic]:
    program = space.program
    own, gates = encoding.of_columns(program.items), len(program.defined.columns)
    follows = gates > 0 and (gates >= LEAST_GATES * program.size or AUXILIARY in own.variable)
    if not (follows or own.has_digits):
        return _for_rows(space, roof, starts, clock)
    steps = Steps(space, encoding, starts[0], clock)
    if gates >= MOSTLY_GATES * program.size:
        return [steps]
    return [steps, *_for_rows(space, roof, starts, clock)]


def _for_rows(
    space: SearchSpace, roof: RoofDual, starts: list[Point], clock: Clock
) -> list[Heuristic]:
    program = space.program
    kinds, rows, size = program.kinds, program.rows, program.size
    conflicts, grouped = kept_conflicts(program), np.mean(kinds.group != NONE)
    structured = conflicts | (kinds.of_row == Kind.CHOOSE_ONE)
    structured[kinds.group_rows] = structured[kinds.label_rows] = True
    is_unit = unit_rows(rows)
    is_short = np.ones(program.row_count, dtype=np.bool_)
    is_short[space.order[: space.dense_count]] = False
    unstructured = is_short & ~structured
    rugged = np.any(program.pairs.data < 0) and program.neighbours.nnz <= SPARSE_DEGREE * size

    moves: list[Heuristic] = []
    if grouped >= LEAST_GROUPED:
        moves.append(Groups(space, starts[0], clock))
    if np.delete(conflicts, kinds.group_rows).any() and Kind.CHOOSE_ONE not in kinds.of_row:
        moves.append(Conflicts(space, starts[0], clock))
    if not program.row_count or unstructured.any() or (rugged and not moves):
        moves.append(Flips(space, starts[0], clock))
    if not program.row_count:
        moves.append(Clusters(space, starts[0], clock))
    if (is_unit & unstructured).any() or (
        moves and grouped < 1 and Kind.CHOOSE_ONE in kinds.of_row
    ):
        moves.append(RepairChains(space, starts[0], clock))
    specialised = grouped == 1 and len(kinds.group_rows) > FEW_GROUPS
    crowded = space.sparse.nnz > MANY_SHORT_ROWS * size
    if not moves or not (specialised or crowded or (rugged and not program.row_count)):
        moves.append(Cores(space, roof, starts, clock))
    return moves
