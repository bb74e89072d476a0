"""An integer takes the bounds that its rows imply, if it has too many values or two are left."""

from __future__ import annotations

import numpy as np

from .system import FALL, RISE, System

TOLERANCE = 1e-9  # a limit of 2.9999999999 allows 3
MOST_ROUNDS = 50  # rows that cannot hold may raise each other's bounds for ever


def apply(system: System) -> bool:
    rows, (lower, upper, integer) = system.rows, system.domains
    terms = np.flatnonzero(rows.holding(system.others & integer) & (rows.degrees == 1) & rows.sure)
    if not len(terms) or system.trail.narrowings >= MOST_ROUNDS:
        return False
    resisting, implied = system.resisting()[:, terms], np.array([lower, upper])
    columns, owners, offers = rows.factor(0)[terms], rows.owners[terms], []
    for side, direction, tightest in ((FALL, -1, np.maximum), (RISE, 1, np.minimum)):
        at_upper = direction * rows.values[terms] > 0
        limits = np.where(at_upper, system.upper[owners], system.lower[owners])
        usable = resisting[side] & np.isfinite(limits)
        ranges, errors = system.solved_ranges(terms, np.where(usable, limits, 0.0))
        reach = np.floor(direction * ranges[side] + errors[side] + TOLERANCE)
        reach = np.where(usable, reach, np.inf)
        offers.append(direction * reach)
        tightest.at(implied[side], columns, offers[side])
    changed = (implied != [lower, upper]) & (system.wide | (implied[RISE] <= implied[FALL] + 1))
    narrowed = np.flatnonzero(changed.any(axis=0))
    if not len(narrowed):
        return False
    decisive = (changed[:, columns] & (implied[:, columns] == offers)).any(axis=0)
    system.trail.premises.append((columns[decisive], owners[decisive]))
    system.trail.narrowings += 1
    # If no value is left, any will do: the rows remain, and cannot hold.
    lower[narrowed] = np.minimum(implied[FALL], upper)[narrowed]
    upper[narrowed] = np.maximum(implied[RISE], lower)[narrowed]
    binary = narrowed[system.domains.binary[narrowed]]
    system.trail.note_columns("binary, since their rows leave only 0 and 1", binary)
    system.collect()
    return True
