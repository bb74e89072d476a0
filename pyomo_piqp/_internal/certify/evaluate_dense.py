"""The evaluator for a linear objective under a few rows, which are kept as dense columns.

For any duals y, and with each row's limit b on the side that its dual's sign picks,

    c'x  <=  y'b + sum over j of the largest (c_j - y'a_j) x_j that x_j's bounds allow.

This is Neumaier and Shcherbina's safe LP bound (2004), with a margin for its own rounding errors.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..runtime.arrays import EPSILON, FREE, Bytes, Floats, FloatTable, Ints
from ..runtime.compiler import helper
from ..runtime.short_vectors import dot, padded_length
from ..structure.program import Program


class DenseColumns(NamedTuple):
    """A linear program with one more row, which counts the chosen binaries.

    Each row is scaled by a power of two, which is exact, so that its largest entry is about 1.
    """

    table: FloatTable  # for each column: its entries in the rows, then its gain, then padding
    lower: Floats  # of the rows. Whoever evaluates a node sets those of the count
    upper: Floats
    magnitudes: Floats  # the sum of each row's absolute entries, and last the objective's
    relative_error: float  # of the longest chain of additions in a bound


def dense_columns(program: Program) -> DenseColumns:
    """Return the columns of a program without pairs."""
    rows = np.vstack([program.rows.toarray(), ~program.is_continuous])
    exponents = np.frexp(np.abs(rows).max(axis=1, initial=0))[1] - 1
    rows = np.ldexp(rows, -exponents[:, None])
    table = np.zeros((program.size, padded_length(len(rows) + 1)))
    table[:, : len(rows)] = rows.T
    table[:, len(rows)] = program.linear
    return DenseColumns(
        table=table,
        lower=np.ldexp(np.append(program.lower, 0.0), -exponents),
        upper=np.ldexp(np.append(program.upper, program.size), -exponents),
        magnitudes=np.append(np.abs(rows).sum(axis=1), program.magnitude),
        relative_error=EPSILON * (2 * program.size + 2 * len(rows) + 32),
    )


@helper
def bound_of_rows(columns: DenseColumns, duals: Floats, settled: Floats, weights: Floats) -> float:
    """Return the part of the bound that is due to the limits, the settled columns and rounding.

    `settled` is the sum of the columns that are fixed at 1 and not passed to `bound_of_columns`,
    with the objective's constant. This fills in the `weights` that turn a column into its reduced
    cost. A dual that has no finite limit on its side counts as zero.
    """
    bound = settled[len(duals)]
    magnitude = columns.magnitudes[len(duals)]
    for row in range(len(duals)):
        limit = columns.upper[row] if duals[row] > 0 else columns.lower[row]
        if abs(limit) < np.inf and abs(duals[row]) < np.inf:
            bound += duals[row] * (limit - settled[row])
            magnitude += abs(duals[row]) * (abs(limit) + columns.magnitudes[row])
            weights[row] = -duals[row]
        else:
            weights[row] = 0.0
    weights[len(duals)] = 1.0
    return float(bound + columns.relative_error * magnitude)


@helper
def bound_of_columns(
    columns: DenseColumns,
    weights: Floats,
    variables: Ints,
    assignment: Bytes,
    reduced_costs: Floats,
) -> float:
    """Return the part of the bound that is due to some variables, and fill in their reduced costs.

    A variable whose number lies beyond the columns stands for a row, and adds nothing.
    """
    bound = 0.0
    for place in range(len(variables)):
        j = variables[place]
        if j < len(assignment):
            reduced_cost = dot(weights, columns.table[j])
            reduced_costs[place] = reduced_cost
            if assignment[j] == FREE:
                bound += max(reduced_cost, 0.0)
            else:
                bound += reduced_cost * assignment[j]
    return bound
