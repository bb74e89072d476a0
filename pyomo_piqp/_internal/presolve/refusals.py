"""Say why a variable is left that cannot be written in binaries."""

from __future__ import annotations

import numpy as np

from ..normal.structure import listing
from ..support.arrays import Mask, selection
from ..support.errors import OTHER_SOLVER, UnsupportedModelError
from .model import MOST_VALUES, PolynomialModel
from .provenance import OBJECTIVE


def refusal_of(model: PolynomialModel, columns: Mask) -> UnsupportedModelError:
    """Name the variable in the most rows: the others may only be sums that hold it."""
    column = int(np.where(columns, model.rows.uses(model.size), -1).argmax())
    name, (lower, upper, integer) = model.provenance.name(~column), model.domains
    if integer[column]:
        return UnsupportedModelError(
            f"{name} is a general integer variable in [{lower[column]:g}, {upper[column]:g}], and "
            f"at most {MOST_VALUES:,} values are supported. If it cannot really range so far, "
            f"state its true bounds. Otherwise: {OTHER_SOLVER}"
        )
    return UnsupportedModelError(
        f"{name} is a continuous variable whose value does not follow from the whole-numbered "
        f"ones: {_obstacle(model, column)}. {OTHER_SOLVER}"
    )


def _obstacle(model: PolynomialModel, column: int) -> str:
    rows, own = model.rows, selection(model.size, [column])
    terms, name = rows.holding(own), model.provenance.name

    def named(numbers: Mask) -> str:
        return listing(rows.owners[numbers], lambda k: name(model.sources[k]))

    if (products := terms & (rows.degrees > 1)).any():
        return f"it is in a product in {named(products)}"
    if np.any(model.objective.holding(own) & (model.objective.degrees > 1)):
        return f"no equality defines it, and it is in a product in {name(OBJECTIVE)}"
    others = rows.holding(model.continuous & ~own)
    equalities = terms & (model.lower == model.upper)[rows.owners]
    if (shared := others & np.isin(rows.owners, rows.owners[equalities])).any():
        return f"it shares {named(shared)} with {listing(~rows.factor(0)[shared], name)}"
    locking, locks = model.locking(rows) & terms, model.locks(rows)[:, column]
    gain = float((model.sign * model.objective.values)[model.objective.holding(own)].sum())
    side = int(gain > 0)  # the way that the objective wants it to move
    if not gain or equalities.any():
        return f"it is free to move within {named(terms)}"
    if locks[side] > 1:
        return f"it is the {('largest', 'least')[side]} of what {named(locking[side])} allow"
    if locks[side] == 0:
        return "nothing limits it, so the objective may be unbounded"
    bound = model.domains[side][column]
    return f"either {named(locking[side])} or its own bound of {bound:g} may be what stops it"
