"""Where an LP is the better bound, HiGHS's own branch and bound does the proof, in this process."""

from __future__ import annotations

import numpy as np

from ..normal.program import Program
from ..running import costs
from ..running.highs import NEGLIGIBLE, Mip, bound_doubt, find_point, objective_unit
from ..running.ledger import Ledger
from ..support.arrays import Floats, Mask, Matrix, entry_rows, sp
from .feasibility import MOST_NODES

FEW_PAIRS = 3  # per variable
MANY_ROWS = 64
MOST_PAIRS = 500_000  # with more, the LP alone would take hours


def prefers_highs(program: Program) -> bool:
    """For a linear objective, and a sparse one under many rows."""
    sparse = program.pairs.nnz <= min(FEW_PAIRS * program.size, MOST_PAIRS)
    return not program.pairs.nnz or (sparse and program.row_count > MANY_ROWS)


def fits_highs(program: Program) -> bool:
    return bool(program.pairs.nnz <= MOST_PAIRS)


def solve_linearised(program: Program, ledger: Ledger) -> None:
    """Give each pair a variable y = x_i * x_j, and solve until the ledger's goal is met."""
    if not ledger.clock.allows(costs.LP_ENTRY * (program.rows.nnz + 4 * program.pairs.nnz)):
        return
    gains = np.concatenate([program.linear, program.pairs.data])
    largest = float(np.abs(gains).max(initial=0))
    unit = objective_unit(largest, program.integral)
    trusted = np.where(np.abs(gains) < NEGLIGIBLE * largest, 0, gains)
    offset = program.constant + float(np.maximum(gains - trusted, 0).sum())

    def offer(found: Mask) -> None:
        ledger.offer(program, found[: program.size])

    def certify(claimed: float) -> None:
        bound = offset + unit * (claimed + bound_doubt(claimed, largest / unit))
        if bound >= ledger.value and np.isfinite(bound):
            ledger.certify(program, bound)

    with ledger.stage("highs"):
        mip = Mip(trusted / unit, *_linearised_rows(program), program.size, ledger.clock)
        gap = 0.0
        if (x := ledger.incumbent(program)) is not None:
            both = x[entry_rows(program.pairs)] & x[program.pairs.indices]
            mip.start_from(np.concatenate([x, both]).astype(float))
            gap = (ledger.goal - ledger.cutoff) / unit
        try:
            mip.solve(gap, offer, certify)
        finally:  # also after Ctrl-C
            if (found := mip.point()) is not None:
                offer(found)
            certify(mip.bound())
        if mip.infeasible and ledger.x is None:
            rows = program.rows, program.lower, program.upper
            if find_point(*rows, MOST_NODES, ledger.clock)[1]:
                ledger.refute()


def _linearised_rows(program: Program) -> tuple[Matrix, Floats, Floats]:
    """y <= x_i and y <= x_j for a benefit, and y >= x_i + x_j - 1 for a cost."""
    pairs, count = program.pairs, program.pairs.nnz
    items, y = sp.eye_array(program.size, format="csr"), sp.eye_array(count, format="csr")
    first, second, pays = items[entry_rows(pairs)], items[pairs.indices], pairs.data > 0
    gains, losses = np.flatnonzero(pays), np.flatnonzero(~pays)
    blocks = [
        [program.rows, sp.csr_array((program.row_count, count))],
        [-first[gains], y[gains]],
        [-second[gains], y[gains]],
        [(first + second)[losses], -y[losses]],
    ]
    limits = np.concatenate([np.zeros(2 * len(gains)), np.ones(len(losses))])
    return (
        sp.vstack([sp.hstack(line, format="csr") for line in blocks], format="csr"),
        np.append(program.lower, limits - np.inf),
        np.append(program.upper, limits),
    )
