"""What each step costs, in units of about a nanosecond of one core.

Work is counted and never timed, so that an answer does not depend on the machine. Each formula
counts a step's operations of a few kinds. `python -m benchmarks costs` measures those kinds.
"""

from __future__ import annotations

from ..normal.program import Program
from ..records.source import Source

SECOND = 1e9

CALL = 2500.0  # one call of NumPy or SciPy on small arrays, with the Python around it
ENTRY = 1.0  # one entry of a sparse product, or one element of a NumPy pass
LANE = 0.25  # one element of a compiled loop that vectorises
FLOP = 0.045  # one multiply-add of a dense matrix product
SORTED = 50.0  # one element of a sort
TERM = 1000.0  # one term of a Pyomo expression, walked in Python
LP_CALL = 1e6  # one small LP in HiGHS
LP_ENTRY = 300.0  # one entry of an LP, before HiGHS first looks at its clock
LEVELLING = 9 * ENTRY  # one pair in a sweep of the cut
MIP_ROOT = 300 * LP_CALL  # the cuts and heuristics of HiGHS, on a small model without an easy point
BAG, CELL, CONVOLUTION = 18 * CALL, 4 * ENTRY, 1.2 * LANE  # of the tree decomposition's tables

# The paper's steps


def fixed_point_round(program: Program, dual_steps: int) -> float:
    return 2 * ENTRY * program.pairs.nnz + dual_steps * (12 * CALL + 5 * ENTRY * program.rows.nnz)


def conic_set_up(program: Program, imported: bool) -> float:
    """What cvxpy and Clarabel do before they can be interrupted."""
    return 20 * (LP_CALL + TERM * program.pairs.nnz) + (0.0 if imported else SECOND)


def greedy_fill(program: Program) -> float:
    return 4 * ENTRY * program.pairs.nnz


def repaired_draw(program: Program) -> float:
    passes = 2 * greedy_fill(program) + 30 * ENTRY * program.rows.nnz
    return 120 * CALL + 4 * SORTED * program.size + passes


def heavy_set(program: Program) -> float:
    return 5 * ENTRY * (program.rows.nnz + program.pairs.nnz // 4)


# Bounds and proofs


def wide_lp(columns: int) -> float:
    return 2 * LANE * columns**2


def sweep(program: Program) -> float:
    return LEVELLING * program.pairs.nnz + 5 * ENTRY * program.size


def roof_dual_check(program: Program) -> float:
    work = 40 * CALL + sweep(program) + 2 * SORTED * program.size
    if program.row_count > 1:
        work += LP_CALL + 2 * TERM * program.rows.nnz
    return work


def planes_step(program: Program, sweeps: int) -> float:
    return 80 * CALL + (sweeps + 1) * LEVELLING * program.pairs.nnz + 3 * SORTED * program.size


def probe_round(program: Program, sweeps: int) -> float:
    return 60 * CALL + (sweeps + 0.5) * LEVELLING * program.pairs.nnz + 2 * SORTED * program.size


def counting(program: Program) -> float:
    return 30 * ENTRY * program.pairs.nnz + SORTED * program.size


def gilmore_lawler(program: Program, dualising: bool) -> float:
    groups, labels = len(program.kinds.group_rows), len(program.kinds.label_rows)
    assigning = groups**2 * labels / 2 if dualising else 0
    return ENTRY * program.size * (3 * program.size + assigning)


def shrinking(program: Program) -> float:
    return 800 * CALL + 60 * ENTRY * program.pairs.nnz


def certificate(size: int) -> float:
    """A few Cholesky factors, for the eigenvalue bound."""
    return 3 * size**2 * (4 * ENTRY + 0.55 * FLOP * size)


def relaxation_step(rank: int, sides: int, mccormick: bool) -> tuple[float, float, float]:
    """The fixed part, and those per variable and per pair of variables."""
    per_pair = 0.5 * FLOP * rank
    if mccormick:
        per_pair = 2 * per_pair + 2 * LANE
    return CALL, rank * (12 * LANE + 2.5 * FLOP * sides) + 2 * LANE * sides + 30 * ENTRY, per_pair


def propagation(program: Program) -> float:
    """With laying the rows out, and two dives."""
    return 250 * CALL + 4 * SORTED * program.rows.nnz


def small_mip(program: Program) -> float:
    """A few nodes of HiGHS."""
    return 10 * LP_CALL + 30 * TERM * program.rows.nnz


def handoff(program: Program) -> float:
    """Building another solver's model and passing it on."""
    return 20 * LP_CALL + 8 * TERM * (program.pairs.nnz + program.rows.nnz)


# The search


def finding_ties(program: Program) -> float:
    return 10 * ENTRY * program.pairs.nnz


def folding(program: Program, items: int, variables: int) -> float:
    """Choosing a core of this many items, and folding them into this many variables."""
    entries = 30 * program.size + 4 * items * program.pairs.nnz / program.size
    return 100 * CALL + ENTRY * entries + 2.8 * LANE * variables**2


def folding_rows(rows: int, entries_in_core: int) -> float:
    return 120 * CALL + 20 * ENTRY * rows + 2 * SORTED * entries_in_core


def tabu_move(size: int, dense: int, sparse: int, shared: float, breadth: int) -> float:
    """`shared` counts the entries in the sparse rows of an average variable."""
    scan = ENTRY * (24 + 5 * dense + 2.5 * shared) + LANE * size * (1 + 0.16 * dense)
    return ENTRY * (60 + 12 * shared) + LANE * (2.4 * size + 0.8 * sparse) + (breadth + 1) * scan


def closing(program: Program) -> float:
    """Checking and returning the result."""
    return 5 * ENTRY * program.pairs.nnz


# The user's own data


def evaluation(source: Source) -> float:
    return TERM * source.evaluation_terms


def exact_evaluation(source: Source) -> float:
    return 10 * TERM * (source.evaluation_terms or source.problem.B.nnz)


def exact_table(variables: int, rows: int) -> float:
    return ENTRY * 2**variables * (2 * variables + 10 * rows)
