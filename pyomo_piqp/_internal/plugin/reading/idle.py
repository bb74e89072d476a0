"""A variable that is not binary, and whose coefficients are all zero, takes its value nearest 0.

It needs some value, or Pyomo could not evaluate the model.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...normal.gates import Domains
from .draft import Draft, Invert, nothing_to_invert


def apply(draft: Draft) -> tuple[Draft, Invert]:
    lower, upper, integer = draft.domains
    idle = draft.undecided & ~(draft.mattering | draft.domains.binary)
    value = np.clip(0, lower, upper)
    domains = Domains(np.where(idle, value, lower), np.where(idle, value, upper), integer)
    return replace(draft, domains=domains), nothing_to_invert
