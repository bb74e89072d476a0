"""The dual simplex method on a dense tableau, with the bound-flipping ratio test.

The basic variable that is furthest outside its bounds leaves. As its dual grows, the reduced costs
of the nonbasic variables reach zero one after the other. Each such variable flips to its other
bound while that is not enough to mend the leaving one, and the first that is enough enters
(Kostina, 2002). The objective falls all the way, so the method stops as soon as it reaches a goal.

It only proposes duals. No pruning rests on its arithmetic.
"""

from __future__ import annotations

from typing import NamedTuple

from ...certify.evaluate_dense import DenseColumns
from ...runtime.arrays import FREE, Bytes, Floats, Ints
from ...runtime.compiler import helper
from ...runtime.costs import Cost
from ...runtime.short_vectors import add_multiple, set_multiple
from .tableau import Tableau, flip

NONE = -1  # in place of a row or a line

PIVOT_COST = 100.0
LINE_COST = Cost(3.0, 0.2)  # each entry, in a pivot
SCAN_COST = 0.7  # of one candidate, in the search for the next to flip


class SimplexTuning:
    violation = 1e-10  # of a scaled row or a column, which counts as none
    min_pivot = 1e-9  # a smaller entry is taken for rounding noise
    least_cost = 1e-14  # of the objective's magnitude. It lets the largest pivot win a tie at zero


class EnteringLines(NamedTuple):
    """Scratch for the lines that may enter, with the dual step at which each would."""

    lines: Ints
    steps: Floats


@helper
def reoptimise(
    tableau: Tableau,
    columns: DenseColumns,
    assignment: Bytes,
    goal: float,
    max_pivots: int,
    candidates: EnteringLines,
    duals: Floats,
) -> float:
    """Pivot until the LP is solved, or its value is below `goal`. Return the work that it took.

    It fills in the `duals` of the rows. The tableau stays dual feasible, however this ends.
    """
    least_cost = SimplexTuning.least_cost * columns.magnitudes[len(duals)]
    line_cost = LINE_COST.fixed + LINE_COST.each * len(tableau.values)
    work = 0.0
    row = NONE
    sign = 0.0
    step = 0.0
    for _ in range(max_pivots):
        row, shortfall = _leaving_row(tableau, columns, assignment)
        if row == NONE:
            break
        sign = 1.0 if shortfall > 0 else -1.0
        count = _list_candidates(tableau, row, sign, least_cost, candidates)
        room = tableau.values[len(duals)] - goal
        entering, step, flips = _ratio_test(tableau, row, shortfall, room, candidates, count)
        work += PIVOT_COST + line_cost * len(tableau.nonbasic) + SCAN_COST * flips * count
        if entering == NONE:
            break
        bound = tableau.values[row] + shortfall
        for place in range(flips):
            flip(tableau, candidates.lines[place])
        least, most = _bounds_of(tableau.basic[row], columns, assignment)
        start = _position_of(tableau, entering, columns, assignment)
        _pivot(tableau, row, sign, entering, abs(bound - tableau.values[row]), start)
        tableau.spans[entering] = most - least
        row = NONE
    _read_duals(tableau, len(assignment), row, sign, step, duals)
    return work


@helper
def _bounds_of(variable: int, columns: DenseColumns, assignment: Bytes) -> tuple[float, float]:
    if variable >= len(assignment):
        row = variable - len(assignment)
        return columns.lower[row], columns.upper[row]
    if assignment[variable] == FREE:
        return 0.0, 1.0
    return float(assignment[variable]), float(assignment[variable])


@helper
def _position_of(tableau: Tableau, line: int, columns: DenseColumns, assignment: Bytes) -> float:
    least, most = _bounds_of(tableau.nonbasic[line], columns, assignment)
    return least if tableau.directions[line] > 0 else most


@helper
def _leaving_row(tableau: Tableau, columns: DenseColumns, assignment: Bytes) -> tuple[int, float]:
    """Return the most violated row, and by how much its variable must rise, or else fall."""
    worst = NONE
    shortfall = SimplexTuning.violation
    for row in range(len(tableau.basic)):
        least, most = _bounds_of(tableau.basic[row], columns, assignment)
        value = tableau.values[row]
        change = min(max(value, least), most) - value
        if abs(change) > abs(shortfall):
            worst = row
            shortfall = change
    return worst, shortfall


@helper
def _list_candidates(
    tableau: Tableau, row: int, sign: float, least_cost: float, candidates: EnteringLines
) -> int:
    """List the lines that move a row's variable in the direction of `sign`. Return their count."""
    lines = tableau.lines
    objective = len(tableau.basic)
    count = 0
    for line in range(len(lines)):
        rate = sign * lines[line, row]
        candidates.lines[count] = line
        candidates.steps[count] = max(-lines[line, objective], least_cost) / rate
        # The line stays only if it is counted. An `if` here would be mispredicted half of the time.
        count += (rate > SimplexTuning.min_pivot) & (tableau.spans[line] > 0)
    return count


@helper
def _ratio_test(
    tableau: Tableau, row: int, shortfall: float, room: float, candidates: EnteringLines, count: int
) -> tuple[int, float, int]:
    """Return the line that enters, the dual step, and how many of the first candidates flip.

    No line enters if the step lowers the objective by more than `room`.
    """
    shortfall = abs(shortfall)
    step = 0.0
    for flips in range(count):
        nearest = flips
        next_step = candidates.steps[flips]
        for place in range(flips + 1, count):
            if candidates.steps[place] < next_step:
                nearest = place
                next_step = candidates.steps[place]
        line = candidates.lines[nearest]
        candidates.lines[nearest] = candidates.lines[flips]
        candidates.steps[nearest] = candidates.steps[flips]
        candidates.lines[flips] = line
        room -= shortfall * (next_step - step)
        step = next_step
        if room < 0:
            return NONE, step, flips
        shortfall -= abs(tableau.lines[line, row]) * tableau.spans[line]
        if shortfall <= SimplexTuning.violation:
            return line, step, flips
    return NONE, step + 2 * room / shortfall, count  # the LP is infeasible, so any step is possible


@helper
def _pivot(
    tableau: Tableau, row: int, sign: float, entering: int, shortfall: float, start: float
) -> None:
    """Exchange a row's variable for a line's, which moves from `start` until the row is mended."""
    pivot_line = tableau.lines[entering]
    inverse = 1 / (sign * pivot_line[row])
    pivot_line[row] = tableau.directions[entering]
    set_multiple(pivot_line, inverse, pivot_line)
    tableau.values[row] = start
    add_multiple(tableau.values, shortfall, pivot_line)
    own_entry = pivot_line[row]
    pivot_line[row] += sign  # so that the one update also clears each other line's old entry
    for line in range(len(tableau.lines)):
        if line != entering:
            add_multiple(tableau.lines[line], -sign * tableau.lines[line, row], pivot_line)
    pivot_line[row] = own_entry
    leaving = tableau.basic[row]
    tableau.basic[row] = tableau.nonbasic[entering]
    tableau.nonbasic[entering] = leaving
    tableau.directions[entering] = sign


@helper
def _read_duals(
    tableau: Tableau, size: int, row: int, sign: float, step: float, duals: Floats
) -> None:
    """Fill in the duals as they are after a step in this row, unless the row is `NONE`."""
    objective = len(duals)
    for place in range(len(duals)):
        duals[place] = 0.0
    for line in range(len(tableau.nonbasic)):
        if tableau.nonbasic[line] >= size:
            rate = tableau.lines[line, objective]
            if row != NONE:
                rate += step * sign * tableau.lines[line, row]
            duals[tableau.nonbasic[line] - size] = rate * tableau.directions[line]
    if row != NONE and tableau.basic[row] >= size:
        duals[tableau.basic[row] - size] = -step * sign
