"""Pairs a node's answers to SYNC, which carry no number, with the points that they answer."""

import math
from collections import deque
from typing import NamedTuple

_STEADY_POLLS = 4


class Answer(NamedTuple):
    number: int
    near: float  # the point's position, by which the counts are unwrapped
    counts: int


class Answers:
    """While more are owed than the line's delay explains, some are late or lost. The pairs are
    then held back: they were right if the backlog clears, and are dropped if it stays."""

    def __init__(self, on_the_way: int = 0) -> None:
        self.on_the_way = on_the_way
        self._awaited: deque[tuple[int, float]] = deque()
        self._held: list[Answer] = []
        self._heard = False
        self._least_owed, self._steady = math.inf, 0

    def expect(self, number: int, near: float) -> None:
        self._awaited.append((number, near))

    def take(self, counts: int) -> None:
        self._heard = True
        if self._awaited:
            self._held.append(Answer(*self._awaited.popleft(), counts))

    def settle(self) -> tuple[list[Answer], int]:
        """Once a period: the answers whose points are now certain, and how many were lost."""
        heard, self._heard = self._heard, False
        owed = len(self._awaited) - self.on_the_way
        if owed > 0 and heard:
            self._steady = 0 if owed < self._least_owed else self._steady + 1
            self._least_owed = min(self._least_owed, owed)
        if owed > 0 and self._steady < _STEADY_POLLS:
            return [], 0
        lost = int(self._least_owed) if owed > 0 else 0
        for _ in range(lost):
            self._awaited.popleft()
        held, self._held = self._held, []
        self._least_owed, self._steady = math.inf, 0
        return [] if lost else held, lost
