"""Say why a variable is left that cannot be written in binaries."""

from __future__ import annotations

import numpy as np

from ...normal.structure import listing
from ...support.arrays import Mask, selection
from ...support.errors import OTHER_SOLVER, UnsupportedModelError
from .rewritings.system import MOST_VALUES, System


def refusal_of(system: System, columns: Mask) -> UnsupportedModelError:
    """Name the variable in the most rows: the others may only be totals of it."""
    column = int(np.where(columns, system.uses(system.rows), -1).argmax())
    name, (lower, upper, integer) = system.trail.name(column), system.domains
    if integer[column]:
        return UnsupportedModelError(
            f"{name} is a general integer variable in [{lower[column]:g}, {upper[column]:g}], and "
            f"at most {MOST_VALUES:,} values are supported. If it cannot really range so far, "
            f"state its true bounds. Otherwise: {OTHER_SOLVER}"
        )
    return UnsupportedModelError(
        f"{name} is a continuous variable whose value does not follow from the whole-numbered "
        f"ones: {_obstacle(system, column)}. {OTHER_SOLVER}"
    )


def _obstacle(system: System, column: int) -> str:
    rows, own = system.rows, selection(system.size, [column])
    terms, name = rows.holding(own), system.trail.name

    def named(numbers: Mask) -> str:
        return listing(rows.owners[numbers], lambda k: system.owners[k].name)

    if (products := terms & (rows.degrees > 1)).any():
        return f"it is in a product in {named(products)}"
    if np.any(system.goal.holding(own) & (system.goal.degrees > 1)):
        return f"no equality defines it, and it is in a product in {system.trail.objective.name}"
    others = rows.holding(system.undecided & ~system.domains.integer & ~own)
    equalities = terms & (system.lower == system.upper)[rows.owners]
    if (shared := others & np.isin(rows.owners, rows.owners[equalities])).any():
        return f"it shares {named(shared)} with {listing(rows.factor(0)[shared], name)}"
    resisting, resistance = system.resisting() & terms, system.resistance()[:, column]
    pull = float((system.sign * system.goal.values)[system.goal.holding(own)].sum())
    side = int(pull > 0)  # the way that the objective pushes it
    if not pull or equalities.any():
        return f"it is free to move within {named(terms)}"
    if resistance[side] > 1:
        return f"it is the {('largest', 'least')[side]} of what {named(resisting[side])} allow"
    if resistance[side] == 0:
        return "nothing limits it, so the objective may be unbounded"
    bound = system.domains[side][column]
    return f"either {named(resisting[side])} or its own bound of {bound:g} may be what stops it"
