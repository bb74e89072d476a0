"""What `sensitivity` returns. Both classes are immutable and picklable."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...model import plots
from ...model.solution import Solution, Status

Name = str | int  # of a variable, or for arrays its index

SHOWN = 5  # decisions in each part of a summary
NAMES_SHOWN = 3  # of those that a reversal adds or drops


@dataclass(frozen=True, eq=False)
class Reversal:
    """The best plan that was found with one decision reversed.

    Attributes:
        loss: by how much its objective is worse than the plan's, so never negative. It is infinite
            if the reversal is proven to be impossible, and None if no such plan was found.
        least_loss: a proven limit. No plan with this decision reversed loses less.
        added: the binaries that it sets to 1 and the plan does not, perhaps with the decision.
        dropped: those that it sets to 0.
    """

    __module__ = "pyomo_piqp"

    loss: float | None
    least_loss: float
    added: tuple[Name, ...]
    dropped: tuple[Name, ...]
    _value: int = field(repr=False)  # of the decision in the plan
    _report: Solution = field(repr=False)  # without x, since there may be thousands
    _plan: NDArray[np.int64] = field(repr=False)  # which all reversals share
    _changed: NDArray[np.int64] = field(repr=False)  # entries of that x

    @property
    def solution(self) -> Solution:
        """That plan with its own status and bound, or the rows that forbid the reversal."""
        if self._report.objective is None:
            return self._report
        x = self._plan.copy()
        x[self._changed] ^= 1
        return replace(self._report, x=x)


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """A plan, and what reversing each of its 0-1 decisions would cost.

    Attributes:
        solution: the plan, which is the best that any search has found.
        reversals: a `Reversal` for each decision, by its name, or for arrays by its index. It is
            empty if there is no plan.
    """

    __module__ = "pyomo_piqp"

    solution: Solution
    reversals: Mapping[Name, Reversal]

    def __post_init__(self) -> None:
        vars(self)["reversals"] = MappingProxyType(dict(self.reversals))

    def __reduce__(self) -> tuple[Any, ...]:
        return Sensitivity, (self.solution, dict(self.reversals))

    def __repr__(self) -> str:
        return f"Sensitivity({self.solution!r}, {len(self.reversals)} reversals)"

    def records(self) -> list[dict[str, Any]]:
        """Return a plain dict for each decision, as `pandas.DataFrame` takes them.

        The keys are `variable`, its `value` in the plan, `loss`, `least_loss`, the `status` of the
        reversal, and the lists `added` and `dropped`.
        """
        return [
            {
                "variable": name,
                "value": reversal._value,
                "loss": reversal.loss,
                "least_loss": reversal.least_loss,
                "status": reversal._report.status.value,
                "added": list(reversal.added),
                "dropped": list(reversal.dropped),
            }
            for name, reversal in self.reversals.items()
        ]

    def summary(self) -> str:
        """Return a short table of the closest calls and of the firmest decisions."""
        if not self.reversals:
            return f"No decision was reversed.\n{self.solution.summary()}"
        records = self.records()
        known = sorted((each for each in records if each["loss"] is not None), key=_by_loss)
        closest = [each for each in known[:SHOWN] if each["loss"] < math.inf]
        firmest = known[len(closest) :][::-1][:SHOWN]
        table = [("", "in plan", "loss", "at least", "what else changes")]
        for title, part in (("closest calls", closest), ("firmest decisions", firmest)):
            if part:
                table += [(title, "", "", "", ""), *map(self._cells, part)]
        widths = [max(map(len, column)) for column in zip(*table)]
        lines = [self._headline(records)]
        for name, *numbers, changes in table:
            aligned = map(str.rjust, numbers, widths[1:])
            lines.append("  ".join([name.ljust(widths[0]), *aligned, changes]).rstrip())
        return "\n".join(lines)

    def plot(self, ax: Any = None) -> Any:
        """Draw the losses in order, with their proven part, and return the matplotlib Axes."""
        records = self.records()
        drawn = [each for each in records if each["loss"] not in (None, math.inf)]
        drawn.sort(key=_by_loss)
        names, losses, proven = (
            [each[key] for each in drawn] for key in ("variable", "loss", "least_loss")
        )
        return plots.draw_losses(ax, names, losses, proven, _counts(records))

    def _headline(self, records: list[dict[str, Any]]) -> str:
        solution = self.solution
        quality = "optimal" if solution.status is Status.OPTIMAL else f"gap {solution.gap:.3%}"
        return f"The plan is worth {solution.objective:.10g} ({quality}). {_counts(records)}."

    def _cells(self, record: dict[str, Any]) -> tuple[str, str, str, str, str]:
        name = record["variable"]
        start = f"  {name}", "yes" if record["value"] else "no"
        if record["loss"] == math.inf:
            rows = _few(self.reversals[name].solution.conflicting_rows, "")
            return *start, "impossible", "", f"forbidden by {rows}"
        added = _few([each for each in record["added"] if each != name], "+")
        dropped = _few([each for each in record["dropped"] if each != name], "-")
        changes = "; ".join(filter(None, [added, dropped])) or "no other decision"
        return *start, _amount(record["loss"]), _amount(record["least_loss"]), changes


def _by_loss(record: dict[str, Any]) -> float:
    return float(record["loss"])


def _counts(records: list[dict[str, Any]]) -> str:
    """Return how many decisions there are, and how many of them have no finite loss."""
    losses = [each["loss"] for each in records]
    parts = [f"{len(losses)} decision" + ("" if len(losses) == 1 else "s")]
    if impossible := losses.count(math.inf):
        parts.append(f"{impossible} impossible to reverse")
    if unknown := losses.count(None):
        parts.append(f"{unknown} with no reversal found")
    return ", ".join(parts)


def _amount(loss: float) -> str:
    """Return a loss with four digits, or with all of its whole digits if it has more."""
    return f"{loss:,.0f}" if 1e3 <= loss < 1e15 else f"{loss:.4g}"


def _few(names: Any, sign: str) -> str:
    text = ", ".join(f"{sign}{name}" for name in names[:NAMES_SHOWN])
    return text + (f" and {len(names) - NAMES_SHOWN} more" if len(names) > NAMES_SHOWN else "")
