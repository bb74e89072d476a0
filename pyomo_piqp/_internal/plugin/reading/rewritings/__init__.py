"""Exact rewritings of a model that is not a 0-1 quadratic program as it stands.

Each changes a `System`, leaves the way back on its trail, and says whether it did anything.
"""

from __future__ import annotations

from . import constants, forbidden_pairs, gates, helpers, integer_bounds, integers, loose, totals
from .system import System

# After any of these has changed something, the earlier ones get another try.
ELIMINATIONS = (
    constants.apply,
    gates.apply,
    loose.apply,
    totals.apply,
    integer_bounds.apply,
    totals.apply_to_wide,
    gates.apply_to_partial,
)


def eliminate(system: System) -> None:
    """Take out, or narrow, all variables that are not binary, as far as that is possible."""
    while any(step(system) for step in ELIMINATIONS):
        pass


def make_quadratic(system: System) -> None:
    """Given binaries and small integers, leave binaries, linear rows and a quadratic objective."""
    integers.apply(system)
    forbidden_pairs.apply(system)
    helpers.apply(system)
