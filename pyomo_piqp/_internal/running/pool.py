"""The feasible points seen so far, and the best of them that lie far enough apart."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..records.source import HELPER, Encoding
from ..support.arrays import Floats, Mask, sp


class Pool:
    """Each member is the best point that is far enough from all members before it."""

    def __init__(self, encoding: Encoding, most: int, distance: int) -> None:
        self.encoding, self.most, self.distance = encoding, most, distance
        self.is_open = False  # whether a proof of the members was asked for, and is still missing
        self._points: dict[bytes, tuple[float, Mask, Floats]] = {}
        self._members: list[tuple[float, Mask, Floats]] = []
        if most > 1:
            own = np.flatnonzero(encoding.variable != HELPER)
            names, variable = np.unique(encoding.variable[own], return_inverse=True)
            shape = len(names), len(encoding.variable)
            self._decoder = sp.csr_array((encoding.weight[own], (variable, own)), shape=shape)

    def __len__(self) -> int:
        return len(self._members)

    @property
    def seen(self) -> int:
        return len(self._points)

    @property
    def values(self) -> list[float]:
        return [value for value, _, _ in self._members]

    @property
    def threshold(self) -> float:
        """No point at or below this can become a member, unless a better one displaces some."""
        return self._members[-1][0] if len(self) == self.most else -math.inf

    def decoded(self, x: Mask) -> Any:
        """The values of the user's variables, each from its least."""
        return (self._decoder @ x.astype(float)).astype(np.int16)

    def is_apart(self, x: Mask, others: list[Mask]) -> bool:
        own = self.decoded(x)
        return all(np.count_nonzero(own != self.decoded(y)) >= self.distance for y in others)

    def add(self, value: float, x: Mask) -> None:
        if self.most == 1 or (key := (own := self.decoded(x)).tobytes()) in self._points:
            return
        self._points[key] = point = value, x, own
        better = [member for member in self._members if member[0] >= value]
        if len(better) == self.most or not self._fits(own, better):
            return
        if self.distance == 1:
            self._members = [*better, point, *self._members[len(better) :]][: self.most]
        else:
            self._members = self._chosen([*better, point])

    def members(self, answer: Mask) -> list[Mask]:
        """With this point first, which may have been one of several equally good."""
        if self.most == 1:
            return [answer]
        if not self._members or not np.array_equal(self._members[0][1], answer):
            value = self._members[0][0] if self._members else -math.inf
            self._members = self._chosen([(value, answer, self.decoded(answer))])
        return [x for _, x, _ in self._members]

    def settle(self, members: list[Mask], values: list[float]) -> None:
        """Take these members, of which some may have tied with other points."""
        self._members = [(value, x, self.decoded(x)) for value, x in zip(values, members)]

    def _chosen(
        self, members: list[tuple[float, Mask, Floats]]
    ) -> list[tuple[float, Mask, Floats]]:
        """These members, and those that follow them."""
        points = sorted(self._points.values(), key=lambda point: -point[0])
        table = np.array([own for _, _, own in points]).reshape(len(points), len(members[0][2]))
        possible = np.ones(len(points), dtype=np.bool_)
        for count in range(self.most - 1):
            possible &= np.count_nonzero(table != members[count][2], axis=1) >= self.distance
            if count + 1 == len(members):
                if not possible.any():
                    break
                members.append(points[possible.argmax()])
        return members

    def _fits(self, own: Floats, members: list[tuple[float, Mask, Floats]]) -> bool:
        if self.distance == 1:
            return True
        return all(np.count_nonzero(own != other) >= self.distance for _, _, other in members)
