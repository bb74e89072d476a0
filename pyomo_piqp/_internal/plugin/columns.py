"""Write a plan in the columns of `extract`, if it was found on another reading of the model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..model.model import Point
from ..model.solution import Member, Solution
from ..structure.mixed.digits import exported_x
from ..structure.mixed.normalisation import mixed_program
from .reading.reading import Reading

OTHER_COLUMNS = (
    "This plan lies outside the variables' bounds as the model has them now, or presolve rules it "
    "out there. To load it, first give the model this budget, and then call extract."
)


def in_columns_of(
    plain: Reading | None, reading: Reading, solution: Solution, points: Sequence[Point]
) -> Solution:
    """Return the solution with x in the columns of `plain`, if those can hold its points."""
    if plain is None:
        return solution
    program = None if plain.model.grid is None else mixed_program(plain.model)
    pool = []
    for point, member in zip(points, solution.pool):
        values = reading.values(point)
        x = plain.selection_of(values)
        if x is None or not plain.reproduces(x, values):
            return replace(solution, notes=(*solution.notes, OTHER_COLUMNS))
        pool.append(Member(exported_x(program, plain.model.grid, Point(x)), member.objective))
    return replace(solution, x=pool[0].x if pool else None, pool=tuple(pool))
