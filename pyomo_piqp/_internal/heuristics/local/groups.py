"""Annealing over moves that keep the groups: re-pick one, or exchange the labels of two.

An exchange also keeps a two-way assignment and the sizes of teams, and changes the activities of
bins little. Each move is scored in constant time, from the gains and at most four pairs. A variable
outside all groups is a group of its own, which may stay empty. All other rows are penalised.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...methods import Promise
from ...runtime.arrays import Floats, Ints, selection
from ...runtime.compiler import helper, kernel
from ...runtime.costs import Cost
from ...runtime.integers import next_random
from ...runtime.sparse import entry_rows
from ...structure import traits
from ...structure.kinds import NONE, Kind
from ...structure.program import Program
from ..heuristic import Finding, Setting
from .annealing import Annealing, end_sweep, tolerance
from .penalties import violation_of
from .walk import PenalisedProgram, Walk, WalkSpace, draw, flip, keep_if_best, pair, shift

REPICK_COST = Cost(12.0, 3.4)  # each member of the group
EXCHANGE_TRY_COST = 9.0
LABEL_PENALTIES_COST = 20.0


class GroupTuning:
    first, last = 0.3, 0.004  # uphill moves per sweep and group
    cooling = 100.0  # work per variable and group. With few groups, many short coolings do best
    penalised_cooling = 400.0  # likewise; penalties need longer to settle
    rigid_repicks = 8  # sweeps between re-picks, which always violate labels that are equalities
    max_partners = 24  # with which a group tries an exchange, so that a sweep is linear
    max_cells = 4_000_000  # groups times labels, for the memory; with more, labels are ignored


class _Choices(NamedTuple):
    """The members of each group, by label. An empty choice is the spare variable."""

    members: Ints
    start: Ints  # of cell (group * labels + label) in `members`
    label: Ints  # of each variable; the last label stands for none
    weight: Floats  # of each variable in its label's row
    label_row: Ints  # among the penalised rows
    others_penalised: bool  # whether there are penalised rows besides those
    max_from_pairs: float  # that those among a move's variables add; most moves need no look-up
    labels: int
    partners: int
    repick_every: int  # sweeps
    picks: Ints = np.zeros(0, dtype=np.int64)  # of each group, in one walk


class Groups(Annealing):
    name = "group annealing"

    @staticmethod
    def can_run(program: Program) -> bool:
        return len(program.kinds.group_rows) > 0

    @staticmethod
    def promise(program: Program) -> Promise:
        suits = traits.grouped_share(program) > 0 and not traits.is_mostly_defined(program)
        return Promise.GOOD if suits else Promise.POOR

    def __init__(self, setting: Setting) -> None:
        space = setting.space
        program = setting.program
        kinds = program.kinds
        size = program.size
        walks = WalkSpace(space, selection(program.row_count, kinds.group_rows), True)
        loose = np.flatnonzero(kinds.group == NONE)
        group = kinds.group.copy()
        count = len(kinds.group_rows) + len(loose)
        group[loose] = len(kinds.group_rows) + np.arange(len(loose))
        optional = np.ones(count, dtype=np.bool_)
        optional[: len(kinds.group_rows)] = kinds.of_row[kinds.group_rows] != Kind.CHOOSE_ONE
        labels = len(kinds.label_rows) + 1
        if labels * count > GroupTuning.max_cells:
            labels = 1
        label = np.append(kinds.label, NONE) % labels
        members = np.append(np.arange(size), np.full(optional.sum(), size)).astype(np.int64)
        cells = np.append(group, np.flatnonzero(optional)) * labels + label[members]
        order = np.argsort(cells, kind="stable")
        firsts = np.searchsorted(cells[order], np.arange(count * labels + 1))
        partners = min(count // 2, GroupTuning.max_partners) if len(walks.penalised) else 0
        rows = kinds.label_rows
        rigid = labels > 2 and np.array_equal(program.lower[rows], program.upper[rows])
        position = np.zeros(program.row_count, dtype=np.int64)
        position[space.order[walks.penalised]] = np.arange(len(walks.penalised))
        label_row = position[rows[: labels - 1]]
        weight = np.append(np.ones(labels - 1) @ walks.rows[label_row], 0.0)
        self.choices = _Choices(
            members=members[order],
            start=firsts,
            label=label,
            weight=weight,
            label_row=label_row,
            others_penalised=len(walks.penalised) > len(label_row),
            max_from_pairs=_max_from_pairs(program, label, labels),
            labels=labels,
            partners=partners,
            repick_every=GroupTuning.rigid_repicks if rigid else 1,
        )
        super().__init__(setting, walks, GroupTuning.first * count, GroupTuning.last * count)
        cooling = GroupTuning.penalised_cooling if len(walks.penalised) else GroupTuning.cooling
        self.longest = cooling * size * count

    def run(self, worker: int, work: float, bound: float, rng: np.random.Generator) -> Finding:
        choices = self.choices
        ends = choices.start[:: choices.labels]
        picks = choices.members[rng.integers(ends[:-1], ends[1:])]
        walk = self.walks.walk_from(selection(len(choices.label), picks)[:-1], rng)
        return self.anneal(worker, walk, work, bound, _sweeps, choices._replace(picks=picks))


def _max_from_pairs(program: Program, label: Ints, labels: int) -> float:
    """An exchange adds two pairs that do not share a label's row, and subtracts four."""
    pairs = program.pairs
    first = label[entry_rows(pairs)]
    second = label[pairs.indices]
    added = pairs.data[(first != second) | (first == labels - 1)]
    return float(2 * added.max(initial=0) - 4 * pairs.data.min(initial=0))


@kernel
def _sweeps(program: PenalisedProgram, walk: Walk, until: float, choices: _Choices) -> None:
    count = len(choices.picks)
    while walk.now.work < until:
        repicking = walk.now.penalty > 0 or draw(walk, choices.repick_every) == 0
        for group in range(count):
            if repicking:
                _repick(program, walk, choices, group)
            _exchange(program, walk, choices, group)
        keep_if_best(walk)
        end_sweep(program, walk)


@helper
def _repick(program: PenalisedProgram, walk: Walk, choices: _Choices, group: int) -> None:
    first = choices.start[group * choices.labels]
    count = choices.start[(group + 1) * choices.labels] - first
    place = draw(walk, count)
    temperature = walk.now.temperature
    spare = len(walk.gain) - 1
    random = walk.now.random
    picks = choices.picks
    for _ in range(count):
        place = place + 1 if place + 1 < count else 0
        old = picks[group]
        new = choices.members[first + place]
        random = next_random(random)
        change = walk.gain[new] - walk.gain[old]
        allowed = tolerance(walk, temperature, random)
        if change + choices.max_from_pairs + allowed + walk.now.penalty <= 0 or new == old:
            continue
        change -= pair(program, old, new)
        if change + allowed + walk.now.penalty <= 0:
            continue
        out = -choices.weight[old]
        into = choices.weight[new]
        if change + allowed <= _least_penalty(program, walk, choices, old, out, new, into):
            continue
        if _try(program, walk, old, new, spare, spare, change, allowed):
            picks[group] = new
            break
    walk.now.random = random
    walk.now.work += REPICK_COST.fixed + REPICK_COST.each * count


@helper
def _exchange(program: PenalisedProgram, walk: Walk, choices: _Choices, group: int) -> None:
    other = draw(walk, len(choices.picks))
    temperature = walk.now.temperature
    gain = walk.gain
    random = walk.now.random
    picks = choices.picks
    for _ in range(choices.partners):
        other = other + 1 if other + 1 < len(picks) else 0
        a = picks[group]
        b = picks[other]
        random = next_random(random)
        c = _member(choices, group, choices.label[b], random >> 20)
        d = _member(choices, other, choices.label[a], random >> 36)
        if c < 0 or d < 0 or c == a or d == b or other == group:
            continue
        change = gain[c] - gain[a] + gain[d] - gain[b]
        allowed = tolerance(walk, temperature, random)
        if change + choices.max_from_pairs + allowed + walk.now.penalty <= 0:
            continue
        change += pair(program, a, b) + pair(program, c, d)
        change -= pair(program, a, d) + pair(program, c, b)
        change -= pair(program, a, c) + pair(program, b, d)
        if change + allowed + walk.now.penalty <= 0:
            continue
        at_a = choices.weight[d] - choices.weight[a]
        at_b = choices.weight[c] - choices.weight[b]
        if change + allowed <= _least_penalty(program, walk, choices, a, at_a, b, at_b):
            continue
        if _try(program, walk, a, c, b, d, change, allowed):
            picks[group] = c
            picks[other] = d
    walk.now.random = random
    walk.now.work += EXCHANGE_TRY_COST * choices.partners


@helper
def _least_penalty(
    program: PenalisedProgram,
    walk: Walk,
    choices: _Choices,
    a: int,
    at_a: float,
    b: int,
    at_b: float,
) -> float:
    """The least rise of the penalty, if the rows of the labels of a and b change like this."""
    if choices.label[a] == choices.label[b]:
        return float(-walk.now.penalty)
    before = after = 0.0
    for label, change in ((choices.label[a], at_a), (choices.label[b], at_b)):
        if label < len(choices.label_row):
            row = choices.label_row[label]
            activity = walk.activity[row]
            lower = program.lower[row]
            upper = program.upper[row]
            before += walk.weight[row] * violation_of(activity, lower, upper)
            after += walk.weight[row] * violation_of(activity + change, lower, upper)
    walk.now.work += LABEL_PENALTIES_COST
    return float(after - (walk.now.penalty if choices.others_penalised else before))


@helper
def _member(choices: _Choices, group: int, label: int, random: int) -> int:
    """One of the group's choices with this label, or -1."""
    cell = group * choices.labels + label
    first = choices.start[cell]
    count = choices.start[cell + 1] - choices.start[cell]
    return int(choices.members[first + ((random & 0xFFFF) * count >> 16)]) if count else -1


@helper
def _try(
    program: PenalisedProgram,
    walk: Walk,
    a: int,
    c: int,
    b: int,
    d: int,
    change: float,
    allowed: float,
) -> bool:
    """Replace a by c and b by d, if the change less the penalties is allowed."""
    steps = ((a, -1.0), (b, -1.0), (c, 1.0), (d, 1.0))
    for column, sign in steps:
        change -= shift(program, walk, column, sign)
    accepted = change + allowed > 0
    for column, sign in steps:
        if accepted:
            flip(program, walk, column)
        else:
            shift(program, walk, column, -sign)
    if accepted:
        walk.now.worsening_moves += change < -1e-9 * allowed
        keep_if_best(walk)
    return accepted
