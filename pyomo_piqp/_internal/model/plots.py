"""The pictures. They take plain numbers, and matplotlib is imported only here."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

FOUND, PROVEN = "#1f6fb2", "#d9731a"  # blue and orange stay apart for colour-blind readers
LATE, NEAR = 0.3, 0.1  # the scale holds all from this share of the time on, and all so near the end
MAX_LABELS = 40  # along an axis. More would overlap


def draw_stages(
    ax: Any, stages: Mapping[str, tuple[float | None, float | None]], bound: float, title: str
) -> Any:
    """One line per stage, with a dot for its objective and a diamond for its bound."""
    ax = _axes(ax)
    shown = {name: pair for name, pair in stages.items() if any(map(_is_number, pair))}
    styles = [("objective found", "o", FOUND), ("bound proven", "D", PROVEN)]
    for side, (label, marker, colour) in enumerate(styles):
        points = [(p[side], line) for line, p in enumerate(shown.values()) if _is_number(p[side])]
        if points:
            ax.scatter(*zip(*points), label=label, marker=marker, color=colour, zorder=3)
    if math.isfinite(bound):
        ax.axvline(bound, color=PROVEN, linestyle="--", linewidth=1, label="final bound")
        ax.legend()
    ax.set_yticks(range(len(shown)), list(shown))
    ax.set_ylim(max(len(shown), 1) - 0.5, -0.5)
    ax.set_xlabel("objective")
    ax.set_title(title, fontsize="medium")
    ax.grid(axis="y", alpha=0.3)
    return ax


def draw_frontier(
    ax: Any, budgets: Sequence[float], objectives: Sequence[float | None], bounds: Sequence[float]
) -> Any:
    """Value against budget, with the band in which each optimum is proven to lie."""
    ax = _axes(ax)
    points = sorted(point for point in zip(budgets, objectives, bounds) if point[1] is not None)
    across, found, proven = zip(*points) if points else ((), (), ())
    ax.plot(across, found, marker="o", markersize=4, color=FOUND, label="best selection", zorder=3)
    ax.plot(across, proven, color=PROVEN, linewidth=1, label="proven bound")
    ax.fill_between(across, found, proven, color=PROVEN, alpha=0.25, label="the optimum lies here")
    ax.set_xlabel("budget")
    ax.set_ylabel("objective")
    ax.grid(alpha=0.3)
    ax.legend()
    return ax


def draw_losses(
    ax: Any, names: Sequence[Any], losses: Sequence[float], proven: Sequence[float], title: str
) -> Any:
    """Draw a bar for the loss of each reversal, and over it the part that is proven."""
    ax = _axes(ax)
    edges = [place - 0.5 for place in range(len(losses) + 1)]
    ax.stairs(losses, edges, fill=True, color=FOUND, label="loss of the best reversal found")
    ax.stairs(proven, edges, fill=True, color=PROVEN, label="proven least loss")
    ax.stairs(losses, edges, color=FOUND, linewidth=2)  # which shows even if all is proven
    if len(names) <= MAX_LABELS:
        ax.set_xticks(range(len(names)), list(map(str, names)), rotation=90)
    ax.set_xlabel("decisions, from the closest call to the firmest")
    ax.set_ylabel("loss if reversed")
    ax.set_title(title, fontsize="medium")
    ax.grid(axis="y", alpha=0.3)
    ax.legend()
    return ax


def draw_progress(ax: Any, moments: Sequence[tuple[float, float | None, float]], title: str) -> Any:
    """The answer and the bound as steps. The first of each may be far off, and so off the scale."""
    ax = _axes(ax)
    ends: list[float] = []
    late = LATE * moments[-1][0]
    for side, label, colour in ((1, "best selection", FOUND), (2, "proven bound", PROVEN)):
        points: list[Any] = [(m[0], m[side]) for m in moments if _is_number(m[side])]
        if points:
            ax.step(*zip(*points), where="post", color=colour, label=label)
            ax.plot(*points[-1], marker="o", markersize=4, color=colour)
            ends += [value for seconds, value in points if seconds >= late]
            last = points[-1][1]
            ends += [value for _, value in points if abs(value - last) <= NEAR * abs(value)]
    if ends:
        ax.legend()
        if (spread := max(ends) - min(ends)) > 0:
            ax.set_ylim(min(ends) - spread / 10, max(ends) + spread / 10)
    ax.set_xlim(left=0)
    ax.set_xlabel("seconds")
    ax.set_ylabel("objective")
    ax.set_title(title, fontsize="medium")
    ax.grid(alpha=0.3)
    return ax


def _is_number(value: float | None) -> bool:
    return value is not None and math.isfinite(value)


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plotting needs matplotlib, the 'plot' extra of pyomo-piqp: pip install matplotlib"
        ) from error
    return pyplot.subplots(layout="constrained")[1]
