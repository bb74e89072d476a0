"""What every heuristic, relaxation and tree says about itself, and how some of them are chosen.

`solve/method_list.py` lists the methods, and `solve/plan.py` decides when each role has its turn.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from enum import Enum, IntEnum, auto
from typing import Any

from .structure.program import Program

# The names of the methods whose results or means others use. Without one, those do without it too.
ROOF_DUAL = "cut"
UPPER_PLANES = "planes"
LP = "lp"
HIGHS_MIP = "highs"
FEASIBILITY = "feasibility"
BOXED_TREES = "boxed trees"


class Role(Enum):
    """What a method does in a solve."""

    SHORTCUT = auto()  # solves or shrinks a tiny or narrow program without any search
    BOUND = auto()  # a relaxation that every solve can afford
    QUICK_PROOF = auto()  # settles an easy program in a few nodes, before any search
    LOCAL_SEARCH = auto()
    DUAL_SEARCH = auto()  # a search that the rows' dual values steer
    IMPROVEMENT = auto()  # a search that solves LPs or smaller programs around the best point
    FEASIBILITY = auto()  # finds a first point, or proves that there is none
    STRONG_BOUND = auto()  # a relaxation that takes about as long as a search
    FIXING = auto()
    TREE = auto()
    OTHER_SOLVER = auto()
    MIXED = auto()  # works on a model with continuous columns, as a whole
    MIXED_FIXING = auto()


class Promise(IntEnum):
    """How well a method is expected to do on a program, among those of its role."""

    POOR = 0  # it can run, but nothing suggests that it pays
    FAIR = 1  # it is worth a turn if nothing else is
    GOOD = 2
    EXCELLENT = 3  # it was made for this structure
    DECISIVE = 4  # it is likely to leave nothing for any other


class Method:
    """A class that finds points or bounds. It knows no other method."""

    name: str  # in the log, and in the option `without`
    role: Role
    family: str | None = None  # a further name, with which `without` takes it out with its like
    needs: tuple[str, ...] = ()  # the names of the results without which it cannot run
    takes_boxed_columns = False  # whether it is correct on columns that lie anywhere in [0, 1]

    @staticmethod
    def can_run(program: Program) -> bool:
        """Return whether it is correct on this program, and fits into the memory."""
        return True

    @staticmethod
    def promise(program: Program) -> Promise:
        """Return how promising it is on a program on which it can run."""
        return Promise.GOOD


class Methods:
    """The methods of one solve: all that are listed, less those that the user has taken out."""

    def __init__(self, listed: Sequence[type[Method]], without: Collection[str] = ()) -> None:
        self._listed = listed
        self._without = frozenset(without)

    def allows(self, name: str) -> bool:
        return name not in self._without

    def of(self, role: Role) -> list[Any]:
        """Return the methods of a role that may run, in the order of the list."""
        return [kind for kind in self._listed if kind.role is role and self._is_allowed(kind)]

    def promising(self, role: Role, program: Program, least: Promise = Promise.GOOD) -> list[Any]:
        """Return those of them that can run on a program, and promise at least so much."""
        return [kind for kind in self.of(role) if is_promising(kind, program, least)]

    def most_promising(
        self,
        role: Role,
        program: Program,
        least: Promise = Promise.POOR,
        promise: Callable[[Any], Promise | None] | None = None,
    ) -> list[Any]:
        """Return those of them that promise most. Another measure of `promise` may reject some."""
        promises = {
            kind: kind.promise(program) if promise is None else promise(kind)
            for kind in self.of(role)
            if _can_run(kind, program)
        }
        best = max([least, *(each for each in promises.values() if each is not None)])
        return [kind for kind, each in promises.items() if each == best]

    def promising_or_stand_ins(self, role: Role, program: Program) -> list[Any]:
        """Return the promising methods. If all those were taken out, return the others."""
        if found := self.promising(role, program):
            return found
        taken_out = [
            kind for kind in self._listed if kind.role is role and not self._is_allowed(kind)
        ]
        if any(is_promising(kind, program) for kind in taken_out):
            return self.promising(role, program, Promise.POOR)
        return []

    def _is_allowed(self, kind: type[Method]) -> bool:
        return self._without.isdisjoint([kind.name, kind.family, *kind.needs])


def is_promising(kind: type[Method], program: Program, least: Promise = Promise.GOOD) -> bool:
    """Return whether a method can run on a program, and promises at least so much."""
    return _can_run(kind, program) and kind.promise(program) >= least


def _can_run(kind: type[Method], program: Program) -> bool:
    return (kind.takes_boxed_columns or not program.continuous_count) and kind.can_run(program)
