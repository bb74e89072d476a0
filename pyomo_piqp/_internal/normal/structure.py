"""Tell a PIQP from a general problem, and name what makes the difference."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..support.arrays import entry_rows, load_range
from .program import Program

NAMED = 3  # components named in one sentence; the rest are counted


@dataclass(frozen=True)
class Names:
    """What the user calls the parts of the problem."""

    variable: Callable[[int], str] = "x[{}]".format
    row: Callable[[int], str] = "row {}".format
    objective: str = "the objective"
    # All that some rows rest on, if the problem's rows are not simply the user's.
    together: Callable[[list[int]], list[str]] | None = None

    def rows(self, numbers: list[int]) -> list[str]:
        return self.together(numbers) if self.together else list(map(self.row, numbers))

    def portable(self, variables: int, rows: int) -> Names:
        """The same names without the model behind them, for other processes."""
        row = list(map(self.row, range(rows))).__getitem__
        together = self.together and partial(_with_definitions, row)
        return Names(
            list(map(self.variable, range(variables))).__getitem__, row, self.objective, together
        )


def _with_definitions(row: Callable[[int], str], numbers: list[int]) -> list[str]:
    return [*dict.fromkeys(map(row, numbers)), "the rows that define their variables"]


def listing(numbers: Sequence[int], name: Callable[[int], str], shown: int = NAMED) -> str:
    more = f" and {len(numbers) - shown} more" if len(numbers) > shown else ""
    return ", ".join(name(int(number)) for number in numbers[:shown]) + more


def departures(program: Program, names: Names) -> list[str]:
    """One sentence for each way in which a freshly normalised program is not a PIQP."""
    least, most = load_range(program.rows)
    capped, floored = program.upper < most, program.lower > least
    # A row on one variable only fixes it, and a negated budget is still a budget.
    wide = np.diff(program.rows.indptr) > 1
    mixed = wide & (least < 0) & (most > 0) & (capped | floored)
    demanding = wide & ~mixed & ((floored & (most > 0)) | (capped & (least < 0)))
    bad_pairs = np.flatnonzero(program.pairs.data < 0)
    first = entry_rows(program.pairs) if len(bad_pairs) else bad_pairs

    def pair(k: int) -> str:
        return f"{names.variable(int(first[k]))}*{names.variable(int(program.pairs.indices[k]))}"

    penalises = f"{names.objective} has terms that count against it (negative benefits)"
    findings = [
        (penalises, bad_pairs, pair),
        (penalises, np.flatnonzero(program.linear < 0), names.variable),
        ("an equality or an at-least row is not a budget", np.flatnonzero(demanding), names.row),
        ("a row with coefficients of both signs is not a budget", np.flatnonzero(mixed), names.row),
    ]
    return [f"{what}: {listing(list(at), name)}" for what, at, name in findings if len(at)]
