"""A brief attempt of HiGHS at a MIP that may be easy. Unless it succeeds, it leaves no trace."""

from __future__ import annotations

import math

from ..runtime.arrays import Mask
from ..runtime.clock import Clock
from ..runtime.costs import SECOND
from . import short_mip
from .claims import OtherSolver
from .formulations import mccormick
from .highs_calls import HighsCall
from .highs_mip import HIGHS, run_here
from .mip import Checkpoint, Listener, Mip

MAX_EASY_ENTRIES = 6000  # with more, the root alone takes the work


class EasyTuning:
    work = 0.2 * SECOND  # as it is counted for any model. An easy one takes a tenth of that time
    nodes = 200


def solve_if_easy(mip: Mip, gap: float, listener: Listener, clock: Clock) -> str:
    """Solve as a `MipSolver` does, in this process. Pass on only an optimum and its bound."""
    options = short_mip.OPTIONS | {"mip_abs_gap": float(gap), "mip_max_nodes": EasyTuning.nodes}
    mip = mip._replace(checkpoints=(Checkpoint(EasyTuning.work, -math.inf),))
    points: list[Mask] = []
    bounds: list[float] = []
    held_back = Listener(points.append, bounds.append, listener.note)
    call = HighsCall(mip, options, clock.remaining)
    if run_here(call, held_back, clock, lambda: False) != "optimal" or not (points and bounds):
        return "stopped"
    listener.point(points[-1])
    listener.bound(bounds[-1])
    return "optimal"


EASY_HIGHS = OtherSolver(HIGHS, solve_if_easy, mccormick)
