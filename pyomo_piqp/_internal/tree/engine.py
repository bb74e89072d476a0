"""What the tree needs from a way of bounding its nodes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from ..certify.node import Node
from ..methods import Method, Role
from ..relaxations.roof_dual import RoofDual
from ..runtime.clock import Clock
from ..structure.program import Program
from .branching import Stack, TreeProgram


class RootSetting(NamedTuple):
    """What an engine is given when it is made."""

    program: Program
    roof: Callable[[], RoofDual]  # computes the roof dual when it is first needed
    work: float  # the most that its root may take
    clock: Clock


class Engine(Method):
    """Bounds the nodes of one program's tree. Each worker of the tree gets a state of its own."""

    role = Role.TREE
    family = "tree"
    step_work = 0.0  # the most that `explore` may do beyond what it is asked for
    warm_bytes = 0  # of one warm start; 0 if nodes are too quick to be worth putting in order
    first_turn = turn = 1.6e8  # work, while other engines wait
    max_workers, slices = (
        8,
        1.0,
    )  # whatever the threads, so that they change no result; in one round
    competes = False  # whether only the better root goes on, of its own and another such engine's
    handicap = 1.0  # times its root's gap in that comparison, for slow nodes
    suffices = False  # whether the engines after it have nothing to add, on this program
    has_quick_nodes = False  # whether even a short tree on a large program beats its root
    is_deepened = False  # whether smaller trees should go ahead of its own. See `deepening.py`
    has_known_root = False  # whether one of the relaxations has already given its root's bound

    @classmethod
    def if_affordable(cls, root: RootSetting) -> Engine | None:
        """Return an engine for a program on which it can run, unless its root takes too long."""
        raise NotImplementedError

    @staticmethod
    def kernels_for(program: Program) -> list[Any] | None:
        """Return the kernels to compile ahead, or None to leave that to the later engines."""
        return None

    def carried_over(self, program: Program, smaller: Program, state: Any) -> Engine | None:
        """One that starts where the root of `program` ended, if a restart pays for this engine."""
        return None

    def new_state(self) -> Any:
        raise NotImplementedError

    def explore(
        self, program: TreeProgram, stack: Stack, node: Node, state: Any, until: float
    ) -> None:
        """Work on the stack until it is empty, its work reaches `until`, or its root branches."""
        raise NotImplementedError

    def warm_start(self, state: Any, slot: int) -> Any:
        """What the entries with this slot start from. It pickles, and may be a view of `state`."""
        return ()

    def start_from(self, state: Any, warm: Any) -> None:
        """Copy a warm start into the first slot."""
