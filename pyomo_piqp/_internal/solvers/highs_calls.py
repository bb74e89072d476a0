"""The one way into HiGHS. It imports nothing heavy, so that a second process starts quickly."""

from __future__ import annotations

import math
import os
import pickle
import sys
from collections.abc import Callable, Mapping
from typing import Any

import highspy
import numpy as np

from ..runtime.costs import Cost
from .mip import Mip

# HiGHS 1.16's presolve by enumeration loses the optimum of about one small model in 400, however
# well it is scaled. This is its bit in the option `presolve_rule_off`.
ENUMERATION_RULE = 1 << 16
PROBING_RULE = 1 << 15
MAX_ROOT_ROUNDS = "max_root_rounds"  # our own option, since a node limit does not limit the root
NO_HEURISTICS = {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
}
# Each entry, row and column. HiGHS looks at its interrupt in each round of cuts, and at each node.
CALL_COST = Cost(3e6, 6000.0)
ROOT_LOOK_COST = Cost(2e5, 1500.0)
NODE_LOOK_COST = Cost(2e5, 200.0)
ENDINGS = {
    highspy.HighsModelStatus.kOptimal: "optimal",
    highspy.HighsModelStatus.kInfeasible: "infeasible",
    highspy.HighsModelStatus.kTimeLimit: "time_limit",
    highspy.HighsModelStatus.kIterationLimit: "iteration_limit",
}

Send = Callable[[str, Any], None]  # "point" with a mask, "bound" with a number, or "ending"


def size_of(mip: Mip) -> int:
    """Return a MIP's entries, rows and columns together, by which the work of HiGHS is counted."""
    return len(mip.rows.data) + len(mip.upper) + len(mip.gains)


class HighsCall:
    """One instance of HiGHS, with a MIP or an LP in it. It runs on one thread, and in silence."""

    def __init__(self, mip: Mip, options: Mapping[str, Any], seconds: float = math.inf) -> None:
        self.api = highspy.Highs()
        self.binaries = mip.binaries
        self.checkpoints = mip.checkpoints
        self.size = size_of(mip)
        self.work = CALL_COST.fixed + CALL_COST.each * self.size  # of its branch and bound so far
        self.is_behind = False  # whether it has missed a checkpoint
        self.is_cancelled = False
        own = {"output_flag": False, "threads": 1, "time_limit": float(seconds)}
        self.has_failed = False  # whether HiGHS has rejected a call, and so holds another model
        settings = {**own, **options}
        self.root_rounds_left = settings.pop(MAX_ROOT_ROUNDS, math.inf)
        for name, value in settings.items():
            self.check(self.api.setOptionValue(name, value))
        size = len(mip.gains)
        status = self.api.passModel(
            size, len(mip.upper), len(mip.rows.data), int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMinimize), 0.0, -mip.gains, mip.least, mip.most, mip.lower,
            mip.upper, mip.rows.indptr.astype(np.int32), mip.rows.indices.astype(np.int32),
            mip.rows.data, (np.arange(size) < mip.binaries).astype(np.int32),
        )  # fmt: skip
        self.check(status)
        if mip.start is not None:
            start = highspy.HighsSolution()
            start.col_value = mip.start
            self.api.setSolution(start)

    def check(self, status: Any) -> None:
        """Take note of a call's status. HiGHS raises nothing, and would solve what it has."""
        self.has_failed |= status == highspy.HighsStatus.kError

    @property
    def ending(self) -> str:
        if self.has_failed:
            return "stopped"
        return ENDINGS.get(self.api.getModelStatus(), "behind" if self.is_behind else "stopped")

    @property
    def pivots(self) -> int:
        """The simplex iterations of the last run."""
        return int(max(self.api.getInfoValue("simplex_iteration_count")[1], 0))

    def best_point(self) -> Any:
        """Return a mask of the binaries of the best point, or None if there is no point."""
        found = self.api.getSolution()
        return self._selection(found.col_value) if found.value_valid else None

    def cancel(self) -> None:
        """Ask a run on another thread to end."""
        self.is_cancelled = True
        self.api.cancelSolve()

    def count_look(self, event: Any) -> None:
        """Add the work that goes with one look of HiGHS at its interrupt."""
        cost = NODE_LOOK_COST if event.data_out.mip_node_count else ROOT_LOOK_COST
        self.work += cost.fixed + cost.each * self.size

    def run_reporting(self, send: Send) -> None:
        """Solve the MIP. Send each better point and bound as it comes, and the ending last."""
        api = self.api
        latest = math.inf

        def send_point(event: Any) -> None:
            send("point", self._selection(event.data_out.mip_solution))

        def send_bound(lower_bound: float) -> None:
            nonlocal latest
            if -math.inf < -lower_bound < latest:
                latest = -float(lower_bound)
                send("bound", latest)

        def look(event: Any) -> None:
            send_bound(event.data_out.mip_dual_bound)
            self.root_rounds_left -= not event.data_out.mip_node_count
            self.count_look(event)
            self.is_behind |= any(
                self.work > work and latest >= bound for work, bound in self.checkpoints
            )
            if self.root_rounds_left < 0 or self.is_behind:
                event.interrupt()

        api.setOptionValue("presolve_rule_off", ENUMERATION_RULE)
        api.cbMipImprovingSolution.subscribe(send_point)
        api.cbMipInterrupt.subscribe(look)
        if self.has_failed:
            send("ending", self.ending)
            return
        api.run()
        if (x := self.best_point()) is not None:
            send("point", x)
        if (info := api.getInfo()).valid and self.ending in ("optimal", "time_limit"):
            send_bound(info.mip_dual_bound)
        send("ending", self.ending)

    def _selection(self, values: Any) -> Any:
        return np.array(values)[: self.binaries] > 0.5


def serve() -> None:
    """Run in the second process: read each MIP with its options, and write what HiGHS says."""
    output = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # HiGHS has some prints of its own

    def send(kind: str, content: Any) -> None:
        pickle.dump((kind, content), output)
        output.flush()

    send("ready", None)
    while True:  # until the parent ends this process, or closes its input
        HighsCall(*pickle.load(sys.stdin.buffer)).run_reporting(send)
