"""Which pieces give one variable at a time, and with what weights."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..constants import HOUR
from .pieces import Piece


class Entry(NamedTuple):
    piece: Piece
    step: int

    @property
    def label(self) -> str:
        return self.piece.when(self.step)


class Timeline:
    def __init__(self, pieces: Sequence[Piece], static: bool) -> None:
        self.pieces = pieces
        self.timeless = [Entry(p, 0) for p in pieces if static or p.times is None][: 1 if static else None]
        self._dated = dated = [] if static else [piece for piece in pieces if piece.times is not None]
        ends = [piece.times for piece in dated if piece.times is not None]
        starts = [end if p.starts is None else p.starts for p, end in zip(dated, ends, strict=True)]
        self.times, self._starts = (np.concatenate([[], *arrays]) for arrays in (ends, starts))
        self._firsts = np.cumsum([0, *map(len, ends)])
        self.has_periods = bool((self._starts < self.times).any())

    def _entry(self, number: int) -> Entry:
        piece = int(np.searchsorted(self._firsts, number, "right")) - 1
        return Entry(self._dated[piece], int(number - self._firsts[piece]))

    def at(self, time: float) -> list[Entry]:
        """What holds at that instant: several levels, or repeats of one."""
        numbers = np.flatnonzero((self.times == time) & (self._starts == time))
        return [self._entry(number) for number in numbers.tolist()] or self.timeless

    def _since_last(self, number: int) -> list[tuple[Entry, float]]:
        """A forecast's means all run from one start, so the earlier part is taken out."""
        start, end = self._starts[number], self.times[number]
        earlier = np.flatnonzero((self._starts == start) & (self.times < end) & (self.times > start))
        if not earlier.size:
            return [(self._entry(number), 1.0)]
        last = int(earlier[self.times[earlier].argmax()])
        share = (end - start) / (end - self.times[last])
        return [(self._entry(number), share), (self._entry(last), 1 - share)]

    def around(self, time: float) -> list[tuple[Entry, float]]:
        """Means over periods, as a value at an instant: the mean of the periods on either side of it."""
        touching = (self._starts <= time) & (time <= self.times) & (self._starts < self.times)
        ending, going_on = (
            np.flatnonzero(touching & side) for side in (self.times == time, self.times > time)
        )
        chosen = [int(ending[self._starts[ending].argmax()])] if ending.size else []
        if going_on.size and not (chosen and time - self._starts[chosen[0]] <= HOUR):
            chosen.append(int(going_on[self.times[going_on].argmin()]))
        return [(entry, share / len(chosen)) for n in chosen for entry, share in self._since_last(n)]
