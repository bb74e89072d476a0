"""Read a model's objective into a `Goal`, with what rounding may have lost on the way."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from pyomo.core import Objective, maximize

from ...normal.gates import Domains
from ...records.floats import EXACT_SUM, LARGEST
from ...records.polynomial import terms_of
from ...records.source import RoundingError, common_step, signed_totals
from ...support.arrays import EPSILON, entry_rows, sp
from ...support.errors import UnsupportedModelError
from .draft import Goal, NeedsRewriting
from .evaluation import NotQuadratic, refusal
from .expressions import Reader
from .terms import Terms, accurate_sum


def read_objective(model: Any, reader: Reader) -> tuple[Any, Terms]:
    """The active objective, or None, and its terms."""
    objectives, terms = list(model.component_data_objects(Objective, active=True)), Terms()
    if len(objectives) > 1:
        raise UnsupportedModelError(
            f"{objectives[0].name} and {objectives[1].name} are both active objectives. "
            "Deactivate all but one."
        )
    if not objectives:
        return None, terms
    try:
        reader.add(objectives[0], 1.0, terms)
    except (NotQuadratic, OverflowError) as found:
        raise refusal("Objective", objectives[0], found) from None
    return objectives[0], terms


def collect_goal(owner: Any, terms: Terms, reader: Reader, domains: Domains) -> Goal:
    """Collect like terms. If it matters whether some of them cancel, do that without rounding."""
    goal = _collected(owner, terms, reader, domains)
    _check_numbers(goal, reader)
    if terms.higher or (goal.error.roundings and _may_vanish(goal, terms, domains)):
        exact = Terms()
        try:
            exact.add_monomials(terms_of(reader.exactly(owner).value), 1.0)
        except (NotQuadratic, OverflowError) as found:
            raise refusal("Objective", owner, found) from None
        if exact.higher:
            raise NeedsRewriting
        exact.fractional |= terms.fractional
        exact.squares = terms.squares
        goal = _collected(owner, exact, reader, domains)
    return goal


def _collected(owner: Any, terms: Terms, reader: Reader, domains: Domains) -> Goal:
    size, weights = len(domains.lower), domains.weights
    columns, firsts, seconds = (
        np.array(part, dtype=np.int32) for part in (terms.columns, terms.firsts, terms.seconds)
    )
    numbers, values, benefits = (
        np.array(part, dtype=float) for part in (terms.numbers, terms.values, terms.benefits)
    )
    pairs = sp.csr_array((benefits, (firsts, seconds)), shape=(size, size))
    repeats = len(benefits) > pairs.nnz
    if terms.blocks:
        pairs = pairs + terms.block_matrix(size, f"objective {owner.name}")
    pairs.eliminate_zeros()

    with np.errstate(invalid="ignore", over="ignore"):  # such numbers are refused later, by name
        parts = [numbers, values * weights[columns], benefits * weights[firsts] * weights[seconds]]
        totals = sum(map(signed_totals, parts), terms.block_totals(weights))
    in_blocks = [column for _, *sides in terms.blocks for side in sides for column in side.columns]
    summed = [columns, firsts if repeats else firsts[:0], np.array(in_blocks, dtype=np.int32)]
    longest_sum = sum(int(np.bincount(part).max(initial=0)) for part in summed)
    folded = int(np.count_nonzero(domains.settled & (weights != 0)))
    whole = not terms.fractional and all(
        np.array_equal(part, np.rint(part)) for part in (numbers, values, benefits, weights)
    )
    exact = whole and totals.sum() < EXACT_SUM and not terms.higher
    roundings = 0 if exact else reader.roundings + longest_sum + folded
    step = float(whole)
    if whole and not (exact or terms.blocks or terms.higher):
        step = common_step(values, benefits) or step
    return Goal(
        owner,
        "min" if owner is None or owner.sense != maximize else "max",
        pairs,
        np.bincount(columns, values, size).astype(float),
        accurate_sum(terms.numbers),
        RoundingError(roundings, 0.0 if exact else float(totals.min()), step),
        len(numbers) + len(values) + len(benefits) + len(in_blocks),
        terms.squares,
    )


def _may_vanish(goal: Goal, terms: Terms, domains: Domains) -> bool:
    """Whether rounding may decide the fate of a variable that is not known to lie in [0, 1]."""
    other = ~(domains.binary | domains.settled)
    if not other.any():
        return False
    _, *in_products = terms.mentioned()
    if any((other & ~goal.in_pairs)[columns].any() for columns in in_products):
        return True
    written = np.bincount(np.array(terms.columns, dtype=np.int32), np.abs(terms.values), len(other))
    return bool(np.any(other & (np.abs(goal.linear) < EPSILON * goal.error.roundings * written)))


def _check_numbers(goal: Goal, reader: Reader) -> None:
    pairs, title = goal.pairs, "O" + goal.name[1:]
    if len(bad := np.flatnonzero(~(np.abs(pairs.data) <= LARGEST))):
        columns = entry_rows(pairs)[bad[0]], pairs.indices[bad[0]]
        raise reader.variables.bad_number(title, pairs.data[bad[0]], columns)
    if len(bad := np.flatnonzero(~(np.abs(goal.linear) <= LARGEST))):
        raise reader.variables.bad_number(title, goal.linear[bad[0]], bad[:1])
    if math.isnan(goal.constant) or abs(goal.constant) > LARGEST:
        raise reader.variables.bad_number(title, goal.constant, ())
