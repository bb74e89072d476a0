"""What each step costs, in units of about a nanosecond of one core.

Work is counted and never timed, so that an answer does not depend on the machine. Each formula
counts a step's operations of a few kinds. `python -m benchmarks costs` measures those kinds.
"""

from __future__ import annotations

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


def evaluation(source: Source) -> float:
    return TERM * source.evaluation_terms


def exact_evaluation(source: Source) -> float:
    return 10 * TERM * (source.evaluation_terms or source.problem.B.nnz)


def exact_table(variables: int, rows: int) -> float:
    return ENTRY * 2**variables * (2 * variables + 10 * rows)
