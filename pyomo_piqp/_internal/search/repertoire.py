"""Which kinds of move suit a program, the most promising first."""

from __future__ import annotations

import numpy as np

from ..bounds.cut import Cut
from ..normal.kinds import NONE, Kind
from ..records.encoding import HELPER, Encoding
from ..running.clock import Clock
from ..support.arrays import unit_rows
from .clusters import Clusters
from .conflicts import Conflicts, kept_conflicts
from .core import Landscape, Point
from .cores import Cores
from .flips import Flips, RepairChains
from .groups import Groups
from .move import Move
from .steps import Steps

LEAST_GROUPED = 0.3  # of the variables
LEAST_GATES, MOSTLY_GATES = 0.02, 0.5  # likewise; the other moves trip over gates
FEW_GROUPS = 8  # with more, and no variable outside them, cores only hurt
MANY_SHORT_ROWS = 8  # entries per variable; cores then spend their time on folding the rows
SPARSE_DEGREE = 60  # pairs per variable, up to which a flip is cheap enough for annealing


def moves_for(
    landscape: Landscape, cut: Cut, starts: list[Point], encoding: Encoding, clock: Clock
) -> list[Move]:
    program = landscape.program
    own, gates = encoding.of_columns(program.items), len(program.gates.columns)
    follows = gates > 0 and (gates >= LEAST_GATES * program.size or HELPER in own.variable)
    if not (follows or own.has_digits):
        return _for_rows(landscape, cut, starts, clock)
    steps = Steps(landscape, encoding, starts[0], clock)
    if gates >= MOSTLY_GATES * program.size:
        return [steps]
    return [steps, *_for_rows(landscape, cut, starts, clock)]


def _for_rows(landscape: Landscape, cut: Cut, starts: list[Point], clock: Clock) -> list[Move]:
    program = landscape.program
    kinds, rows, size = program.kinds, program.rows, program.size
    conflicts, grouped = kept_conflicts(program), np.mean(kinds.group != NONE)
    structured = conflicts | (kinds.of_row == Kind.CHOOSE_ONE)
    structured[kinds.group_rows] = structured[kinds.label_rows] = True
    is_unit = unit_rows(rows)
    is_short = np.ones(program.row_count, dtype=np.bool_)
    is_short[landscape.order[: landscape.dense_count]] = False
    unstructured = is_short & ~structured
    rugged = np.any(program.pairs.data < 0) and program.neighbours.nnz <= SPARSE_DEGREE * size

    moves: list[Move] = []
    if grouped >= LEAST_GROUPED:
        moves.append(Groups(landscape, starts[0], clock))
    if np.delete(conflicts, kinds.group_rows).any() and Kind.CHOOSE_ONE not in kinds.of_row:
        moves.append(Conflicts(landscape, starts[0], clock))
    if not program.row_count or unstructured.any() or (rugged and not moves):
        moves.append(Flips(landscape, starts[0], clock))
    if not program.row_count:
        moves.append(Clusters(landscape, starts[0], clock))
    if (is_unit & unstructured).any() or (
        moves and grouped < 1 and Kind.CHOOSE_ONE in kinds.of_row
    ):
        moves.append(RepairChains(landscape, starts[0], clock))
    specialised = grouped == 1 and len(kinds.group_rows) > FEW_GROUPS
    crowded = landscape.sparse.nnz > MANY_SHORT_ROWS * size
    if not moves or not (specialised or crowded or (rugged and not program.row_count)):
        moves.append(Cores(landscape, cut, starts, clock))
    return moves
