"""What a node of the knapsack tree may branch on, as its tableau shows it."""

from __future__ import annotations

from ...certify.evaluate_dense import DenseColumns
from ...runtime.arrays import FREE, Bytes, Floats
from ...runtime.compiler import helper
from ...runtime.short_vectors import add_squares
from .dual_simplex import NONE
from .tableau import Tableau


class ChoiceTuning:
    whole = 1e-9  # distance from 0 or 1, which counts as none
    least_cost = 0.1  # of the gap. It is added to each reduced cost, so that none is zero


@helper
def is_free_column(variable: int, assignment: Bytes) -> bool:
    """Return whether a variable is one of the columns that `assignment` covers, and is free."""
    return bool(variable < len(assignment) and assignment[variable] == FREE)


@helper
def loss_of(tableau: Tableau, line: int) -> float:
    """Return by how much the evaluated bound falls if a line's column leaves its value."""
    return float(max(-tableau.directions[line] * tableau.reduced_costs[line], 0.0))


@helper
def costliest_line(tableau: Tableau, assignment: Bytes) -> tuple[int, float]:
    """Return the line of the free column with the largest loss, or `NONE`, and that loss."""
    best = NONE
    largest = 0.0
    for line in range(len(tableau.nonbasic)):
        is_better = best == NONE or loss_of(tableau, line) > largest
        if is_better and is_free_column(tableau.nonbasic[line], assignment):
            best = line
            largest = loss_of(tableau, line)
    return best, largest


@helper
def free_basic_row(tableau: Tableau, assignment: Bytes) -> tuple[int, bool]:
    """Return the row of some free column, or `NONE`, and whether any such column is fractional."""
    found = NONE
    for row in range(len(tableau.basic)):
        if is_free_column(tableau.basic[row], assignment):
            found = row
            if ChoiceTuning.whole < tableau.values[row] < 1 - ChoiceTuning.whole:
                return found, True
    return found, False


@helper
def stiffest_row(tableau: Tableau, assignment: Bytes, gap: float, row: int, give: Floats) -> int:
    """Return the row of the fractional column that is hardest to round, or else the given `row`.

    A basic variable gives way easily if its row has large entries t in lines with small reduced
    costs d. So the column with the largest  x (1 - x) / sum(t^2 / d)  is taken. On Chu and
    Beasley's knapsacks, that needs about 0.6 of the nodes that the most fractional column does.
    """
    objective = len(tableau.basic)
    for place in range(len(give)):
        give[place] = 0.0
    for line in range(len(tableau.nonbasic)):
        if tableau.spans[line] > 0:
            cost = ChoiceTuning.least_cost * gap - tableau.lines[line, objective]
            add_squares(give, 1 / cost, tableau.lines[line])
    best_score = 0.0
    for other in range(len(tableau.basic)):
        value = tableau.values[other]
        score = (value * (1 - value) - ChoiceTuning.whole) / give[other]
        if score > best_score and is_free_column(tableau.basic[other], assignment):
            row = other
            best_score = score
    return row


@helper
def relaxed_count(tableau: Tableau, columns: DenseColumns, size: int) -> float:
    """Return the number of chosen items in the LP's solution."""
    last = len(tableau.basic) - 1
    for row in range(len(tableau.basic)):
        if tableau.basic[row] == size + last:
            return float(tableau.values[row])
    for line in range(len(tableau.nonbasic)):
        if tableau.nonbasic[line] == size + last and tableau.directions[line] > 0:
            return float(columns.lower[last])
    return float(columns.upper[last])
