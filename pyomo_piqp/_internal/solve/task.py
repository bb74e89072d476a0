"""What the plan gives turns to, and what those tasks have in common."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from ..heuristics.search_space import SearchSpace
from ..ledger.ledger import Ledger
from ..methods import Method
from ..relaxations.on_demand import relaxations_of
from ..runtime.budget import Budget
from ..solvers.mip import Checkpoint
from ..structure.allowance import long_allowance
from ..structure.program import Program
from .memory import Memory


@dataclass
class Workspace:
    """What the tasks of one solve share."""

    program: Program  # what presolve and fixing have left
    ledger: Ledger
    memory: Memory = field(default_factory=Memory)
    proves: bool = False  # whether to go on until the gap asked for is met
    fixes: bool = False  # whether another solver gets what is left
    hands_over: bool = False  # whether we call that solver ourselves
    checkpoints: tuple[Checkpoint, ...] = ()  # for HiGHS, from the trial of our tree
    bound_share: float = 1.0  # of the work that a default solve gives to trees and projected LPs
    attempt: tuple[int, ...] = ()  # numbers that give its searches seeds of their own

    def __post_init__(self) -> None:
        self.gap_budget = Budget(self.ledger.clock, math.inf)  # for the gap asked for
        self.has_outrun_solver = False  # whether HiGHS has given up at a checkpoint
        self._space: SearchSpace | None = None

    def shrink_to(self, smaller: Program) -> None:
        """Go on with a smaller program, which holds an optimum unless the incumbent is one."""
        if smaller is not self.program:
            relaxations_of(self.program).release_lp()
            self.program = smaller

    def search_space(self, program: Program) -> SearchSpace:
        """Return a program as all searches lay it out."""
        if self._space is None or self._space.program is not program:
            self._space = SearchSpace(program)
        return self._space


class Task:
    """Works in turns. It reports to the ledger, and asks its clock in any loop that can be long."""

    is_exact = False  # whether it closes any gap, given time. One such task runs at a time
    can_pause = True  # or else its one turn has any length

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self.ledger = workspace.ledger
        self.options = workspace.ledger.options
        self.turns = 0
        self.is_finished = False  # whether further turns would bring nothing

    def share(self) -> float:
        """Return the work of its turn in a default solve."""
        raise NotImplementedError

    def late_share(self) -> float:
        """Return the work of a last turn, where a default solve has left a wide gap."""
        return 0.0

    def weight(self) -> float:
        """Return its least claim on the work that goes into a gap asked for, or 0 for none."""
        return 0.0

    def run(self, work: float) -> float:
        """Do about so much work, and return what it has spent."""
        raise NotImplementedError

    def close(self) -> None:
        """Tidy up, however the solve ends."""


class Component(Method, Task):
    """A method that is a task of its own, unlike a heuristic or a tree's engine."""

    portion = 0.0  # of the long allowance, for its turn in a default solve
    is_patient = False  # whether it often gains after turns that gained nothing
    waits_for_answer = False  # whether it wants one more turn, once the searches have had theirs
    keeps_columns = True  # whether what it leaves has all columns that are not fixed

    def share(self) -> float:
        return self.portion * long_allowance(self.workspace.program)
