"""Met: weather from any source, checked, completed, and prepared one time at a time."""

import threading
from functools import lru_cache
from typing import Protocol, Self

import numpy as np
import pandas as pd

from ..clock import find_gaps, format_time
from ..errors import GelcaError
from ..kernels.layout import ALOFT_QUANTITIES, node_levels
from ..shelf import Shelf
from . import ground
from .grid import MetGrid
from .snapshot import Snapshot, assumptions, prepare
from .variables import Fields

_SNAPSHOT_MEMORY = 200e6  # bytes kept for the next run
_SNAPSHOTS_ON_DISK = 1e9


class WeatherSource(Protocol):
    """What a reader provides."""

    label: str
    names: frozenset[str]  # of the registry
    times: np.ndarray  # s since 1970, rising
    grid: MetGrid
    level_count: int

    def read(self, step: int) -> Fields: ...

    def label_of(self, name: str, step: int) -> str: ...


class Met:
    """Weather, as `open_met` returns it. `assumptions` says how each missing variable is derived."""

    def __init__(self, source: WeatherSource, name: str, synthetic: bool) -> None:
        self.source, self.name, self.synthetic = source, name, synthetic
        self.grid, self.times = source.grid, source.times
        self.assumptions = assumptions(source.names)
        self.nodes = node_levels(int(np.clip(2 * source.level_count + 24, 32, 80)))
        size = self.grid.closed_lat.size * self.grid.closed_lon.size * self.nodes.size * ALOFT_QUANTITIES * 4
        self._snapshot = lru_cache(max(2, int(_SNAPSHOT_MEMORY / size)))(self._prepare)
        self._shelf: Shelf | None = None
        self._lock = threading.RLock()
        self._gaps = find_gaps(self.times)
        self._checked: set[int] = set()

    def __repr__(self) -> str:
        return (
            f"<Met {self.name}: {self.grid}, {format_time(self.times[0])} to {format_time(self.times[-1])}>"
        )

    @property
    def period(self) -> tuple[pd.Timestamp, pd.Timestamp]:
        """The first and last time, UTC."""
        first, last = (pd.Timestamp(round(time), unit="s") for time in self.times[[0, -1]])
        return first, last

    def step_before(self, time: float) -> int:
        """The first of the two steps between which `time` lies."""
        return int(np.clip(np.searchsorted(self.times, time, "right") - 1, 0, self.times.size - 2))

    def require_period(self, start: float, end: float, purpose: str) -> None:
        """Read and check every step that a period needs, so that a fault shows before the long work."""
        if start < self.times[0] or end > self.times[-1]:
            raise GelcaError(
                f"{purpose} needs weather from {format_time(start)} to {format_time(end)}, but the wind in "
                f"{self.source.label} runs from {format_time(self.times[0])} to "
                f"{format_time(self.times[-1])}. Change the time or the length, or add weather."
            )
        first, last = self.step_before(start), int(np.searchsorted(self.times, end))
        for gap in first + np.flatnonzero(self._gaps[first:last]):
            raise GelcaError(
                f"The wind in {self.source.label} has a gap between {format_time(self.times[gap])} and "
                f"{format_time(self.times[gap + 1])}, which {purpose[0].lower()}{purpose[1:]} needs. "
                "Add the missing times."
            )
        for step in range(first, last + 1):
            if step not in self._checked:
                with self._lock:
                    self._read(step)

    def _read(self, step: int) -> Fields:
        fields = self.source.read(step)
        if step in self._checked:
            return fields
        for name, levels in fields.aloft.items():
            if np.isnan(levels.values).any():
                wrong = ground.misplaced_gaps(levels, ground.surface_pressure(fields))
                if wrong.size:
                    raise GelcaError(
                        f"{self.source.label_of(name, step)} has missing values (NaN) above the ground, at "
                        f"{wrong[0] / 100:g} hPa. Replace that step."
                    )
        self._checked.add(step)
        return fields

    def _prepare(self, step: int) -> Snapshot:
        return prepare(self._read(step), self.grid, self.nodes, float(self.times[step]))

    def keep_on_disk(self) -> Self:
        """For many runs over one period: keep many prepared steps in a file, not a few in memory."""
        self._shelf = self._shelf or Shelf(_SNAPSHOTS_ON_DISK)
        return self

    def snapshot(self, step: int) -> Snapshot:
        if self._shelf and (kept := self._shelf.get(step)):  # without waiting for another thread's reading
            return Snapshot(*kept)
        with self._lock:
            if self._shelf is None:
                return self._snapshot(step)
            if not (kept := self._shelf.get(step)):
                self._shelf.put(step, kept := list(self._prepare(step)))
            return Snapshot(*kept)

    def terrain(self, lon: np.ndarray, lat: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Metres above sea level, as the weather's grid sees the ground at each place."""
        steps = np.array([self.step_before(t) for t in time])
        steps[:] = steps[0] if "terrain" in self.source.names else steps
        heights = np.empty(lon.size)
        for step in np.unique(steps):
            with self._lock:
                closed = self.grid.close(ground.terrain(self._read(int(step))))
            for n in np.flatnonzero(steps == step):
                heights[n] = self.grid.at(closed, lon[n], lat[n])
        return heights
