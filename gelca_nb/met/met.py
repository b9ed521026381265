"""Met: weather from any source, checked, completed, and prepared one time at a time."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, lru_cache, reduce
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
import pandas as pd

from ..clock import find_gaps, format_time, parse_time, to_seconds
from ..constants import GAS_CONSTANT, GRAVITY
from ..errors import GelcaError, require_number
from ..files.field import fractional_index
from ..kernels import layout
from ..recipes import Recipe, Reopenable
from ..shelf import Shelf
from ..storage import free_bytes
from . import boundary_layer, ground
from .grid import MetGrid
from .map_grid import MapGrid
from .mesh import Mesh
from .snapshot import Snapshot, assumptions, prepare, working_grid
from .variables import Fields

_SNAPSHOT_MEMORY = 200e6  # bytes kept for the next run
_SNAPSHOTS_ON_DISK = 1e9
_FOR_EVER = to_seconds(["1700-01-01", "2251-01-01"])


class WeatherSource(Protocol):
    """The weather of one region."""

    label: str
    names: frozenset[str]  # of the registry
    origins: dict[str, str]  # what the files call each
    assumed: dict[str, str]
    times: np.ndarray  # s since 1970, rising
    level_count: int
    is_formula: bool  # and so cannot be faulty

    @property
    def grid(self) -> MetGrid | MapGrid: ...

    def read(self, step: int) -> Fields: ...

    def optional(self, name: str, step: int) -> np.ndarray | None:
        """One surface field by itself, if there is one."""

    def label_of(self, name: str, step: int) -> str: ...

    def mesh_at(self, step: int) -> Mesh | None:
        """Where a moving nest then lies."""


class Sounding(NamedTuple):
    """The weather at one point, as the particles feel it."""

    level: float  # ln(surface pressure / pressure)
    surface_pressure: float  # Pa
    temperature: float  # K, virtual
    east_wind: float  # m s-1
    north_wind: float
    mixing_height: float  # m


class Met(Reopenable):
    """Weather, as `open_met` returns it. `assumptions` says how each missing variable is derived."""

    def __init__(
        self,
        source: WeatherSource,
        name: str,
        synthetic: bool,
        nests: Sequence["Met"] = (),
        held_step: int | None = None,
        mixing_height: float | None = None,
    ) -> None:
        self.source, self.name, self.synthetic, self.nests = source, name, synthetic, list(nests)
        self.grid = working_grid(source.names, source.grid)
        self._held_step, self._mixing_height = held_step, mixing_height
        self.times = source.times if held_step is None else _FOR_EVER
        self.assumptions = assumptions(source.names, source.grid) | source.assumed
        if held_step is not None:
            self.assumptions["flow"] = f"steady, as at {format_time(source.times[held_step])}"
        if mixing_height is not None:
            self.assumptions["mixing_height"] = f"prescribed as {mixing_height:g} m"
        for n, nest in enumerate(nests, 1):
            self.assumptions[f"nest{n}"] = f"{nest.name} serves on its grid ({nest.grid}) while it lasts"
            self.assumptions |= {f"nest{n}_{name}": method for name, method in nest.assumptions.items()}
        self.nodes = layout.node_levels(int(np.clip(3 * source.level_count + 22, 40, 104)))
        self.snapshot_bytes = (
            int(np.prod(self.grid.closed_shape)) * self.nodes.size * layout.ALOFT_QUANTITIES * 4
        )
        self._snapshot = lru_cache(max(2, int(_SNAPSHOT_MEMORY / self.snapshot_bytes)))(self._prepare)
        self._shelf: Shelf | None = None
        self._lock = threading.RLock()
        self._gaps = find_gaps(self.times)
        self._checked: set[int] = set()

    def __repr__(self) -> str:
        return (
            f"<Met {self.name}: {self.source.grid}, {format_time(self.times[0])} to "
            f"{format_time(self.times[-1])}>"
        )

    def held(self, time: Any) -> "Met":
        """Steady flow: the weather of one of its times, for ever. True stands for its only time."""
        times = self.source.times
        steps = np.arange(times.size) if time is True else np.flatnonzero(times == parse_time(time, "steady"))
        if steps.size != 1:
            raise GelcaError(
                f"{self.source.label} has {times.size} times, from {format_time(times[0])} to "
                f"{format_time(times[-1])}. Name one of them for the steady flow."
            )
        held = pd.Timestamp(times[steps[0]], unit="s")
        nests = [nest.held(held) for nest in self.nests]
        met = Met(self.source, self.name, self.synthetic, nests, int(steps[0]), self._mixing_height)
        return met.made_by(Recipe(Met.held, self, time))

    def with_mixing_height(self, metres: float) -> "Met":
        """The same weather with one mixing height at all times and places, for particles and grid alike."""
        require_number("The mixing height", metres, *boundary_layer.MIXING_HEIGHT_LIMITS)
        nests = [nest.with_mixing_height(metres) for nest in self.nests]
        met = Met(self.source, self.name, self.synthetic, nests, self._held_step, metres)
        return met.made_by(Recipe(Met.with_mixing_height, self, metres))

    @property
    def period(self) -> tuple[pd.Timestamp, pd.Timestamp]:
        """The first and last time, UTC."""
        first, last = (pd.Timestamp(round(time), unit="s") for time in self.times[[0, -1]])
        return first, last

    @cached_property
    def all_times(self) -> np.ndarray:
        """With those of the nests."""
        return reduce(np.union1d, (nest.times for nest in self.nests), self.times)

    def step_before(self, time: float) -> int:
        """The first of the two steps between which `time` lies."""
        return max(min(int(np.searchsorted(self.times, time, "right")) - 1, self.times.size - 2), 0)

    def intervals_at(self, time: float) -> tuple[tuple["Met", int], ...]:
        """The regions that have weather then, the outermost first, each with its step before."""
        lasting = [n for n in self.nests if n.times[0] <= time <= n.times[-1] and n.times.size > 1]
        return tuple((region, region.step_before(time)) for region in (self, *lasting))

    def require_period(self, start: float, end: float, purpose: str) -> None:
        """Read and check every step that a period needs, so that a fault shows before the long work."""
        if self.times.size == 1:
            raise GelcaError(
                f"{self.source.label} holds one time only, {format_time(self.times[0])}. Add more, or ask "
                "for steady flow with --steady (steady=True)."
            )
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
        for step in range(first, last + 1) if not self.source.is_formula else ():
            if step not in self._checked:
                with self._lock:
                    self._read(step)
        for nest in self.nests:
            if start <= nest.times[-1] and nest.times[0] <= end:
                nest.require_period(max(start, nest.times[0]), min(end, nest.times[-1]), purpose)

    def _own_step(self, step: int) -> int:
        return step if self._held_step is None else self._held_step

    def _read(self, step: int) -> Fields:
        fields = self.source.read(self._own_step(step))
        if step in self._checked or self.source.is_formula:
            return fields
        for name, levels in fields.aloft.items():
            if np.isnan(levels.values).any():
                wrong = ground.misplaced_gaps(levels, ground.surface_pressure(fields))
                if wrong.size:
                    raise GelcaError(
                        f"{self.source.label_of(name, self._own_step(step))} has missing values (NaN) "
                        f"above the ground, at {wrong[0] / 100:g} hPa. Replace that step."
                    )
        self._checked.add(step)
        return fields

    def surface_field(self, name: str, step: int) -> np.ndarray | None:
        """[row, column] on the source's grid, if the source has it."""
        with self._lock:
            return self.source.optional(name, self._own_step(step))

    def _prepare(self, step: int) -> Snapshot:
        fields = self._read(step)
        if self._mixing_height is not None:
            fields.surface["mixing_height"] = np.full(fields.shape, self._mixing_height, np.float32)
        return prepare(
            fields, self.source.grid, self.grid, self.nodes, float(self.source.times[self._own_step(step)])
        )

    def keep_on_disk(self) -> Self:
        """For many runs over one period: keep many prepared steps in a file, not a few in memory."""
        self._shelf = self._shelf or Shelf(_SNAPSHOTS_ON_DISK)
        for nest in self.nests:
            nest.keep_on_disk()
        return self

    @contextmanager
    def kept_on_disk(self) -> Iterator[None]:
        """The same for a while, if the disk has room to spare."""
        shelf = self._shelf
        if free_bytes() > 5 * _SNAPSHOTS_ON_DISK:
            self._shelf = shelf or Shelf(_SNAPSHOTS_ON_DISK)
        try:
            yield
        finally:
            self._shelf = shelf

    def snapshot(self, step: int) -> Snapshot:
        if (shelf := self._shelf) and (
            kept := shelf.get(step)
        ):  # without waiting for another thread's reading
            return Snapshot(*kept)
        with self._lock:
            if shelf is None:
                return self._snapshot(step)
            if not (kept := shelf.get(step)):
                shelf.put(step, kept := list(self._prepare(step)))
            return Snapshot(*kept)

    def _meshes(self, step: int) -> list[Mesh]:
        """Where a moving nest lies at the two ends of an interval."""
        return [mesh for end in (step, step + 1) if (mesh := self.source.mesh_at(self._own_step(end)))]

    def weather(self, step: int) -> layout.Weather:
        """The interval that starts at `step`, for the kernels."""
        before, after = self.snapshot(step), self.snapshot(step + 1)
        (rows, columns), whole = self.grid.closed_shape, self.grid.mesh
        low, high = np.zeros(2), np.array([columns, rows]) - 1.0
        for mesh in self._meshes(step):
            ends = np.array(
                [fractional_index(whole.x, mesh.x[[0, -1]]), fractional_index(whole.y, mesh.y[[0, -1]])]
            )
            low, high = np.maximum(low, ends[:, 0].round()), np.minimum(high, ends[:, 1].round())
        geometry, times = self.grid.geometry((low[0], high[0], low[1], high[1])), self.times[step : step + 2]
        arrays = (before.aloft, after.aloft, before.surface, after.surface)
        return layout.Weather._make((*arrays, *times.tolist(), geometry))

    def holds(self, lon: float, lat: float, step: int) -> bool:
        """Whether there is weather at a place throughout an interval."""
        place = np.array(lon), np.array(lat)
        return bool(self.grid.contains(*place)) and all(m.holds(*place, 0.01) for m in self._meshes(step))

    def finest_at(self, lon: float, lat: float, time: float) -> tuple["Met", int]:
        outer, *nests = self.intervals_at(time)
        return next(((nest, step) for nest, step in reversed(nests) if nest.holds(lon, lat, step)), outer)

    def sounding(
        self, weather: layout.Weather, lon: float, lat: float, height: float, time: float
    ) -> Sounding:
        """At `height` above the ground, in one of this region's intervals."""
        late = np.interp(time, (weather.time_before, weather.time_after), (0, 1))
        here = [self.grid.at(array, lon, lat) for array in weather[:4]]
        aloft, surface = (before + late * (after - before) for before, after in (here[:2], here[2:]))
        heights = self.nodes * aloft[:, layout.SCALE_HEIGHT]
        wind = np.interp(height, heights, aloft[:, layout.EAST_WIND] + 1j * aloft[:, layout.NORTH_WIND])
        wind *= np.exp(-1j * self.grid.turn(lon))
        thickness = np.interp(
            height, (heights[1:] + heights[:-1]) / 2, np.diff(heights) / np.diff(self.nodes)
        )
        return Sounding(
            float(np.interp(height, heights, self.nodes)),
            surface[layout.SURFACE_PRESSURE],
            thickness * GRAVITY / GAS_CONSTANT,
            wind.real,
            wind.imag,
            surface[layout.MIXED_LEVEL] * surface[layout.MIXED_SCALE_HEIGHT],
        )

    def surface_pressure(self, lon: float, lat: float, time: float) -> float:
        """Pa."""
        region, step = self.finest_at(lon, lat, time)
        return float(region.sounding(region.weather(step), lon, lat, 0, time).surface_pressure)

    def terrain(self, lon: np.ndarray, lat: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Metres above sea level, as the finest grid there sees the ground at each place."""
        heights, points = np.empty(lon.size), dict[tuple[Met, int], list[int]]()
        firsts: dict[Met, int] = {}
        for n in range(lon.size):
            region, step = self.finest_at(lon[n], lat[n], time[n])
            if "terrain" in region.source.names and not region._meshes(step):  # the same at every step
                step = firsts.setdefault(region, step)
            points.setdefault((region, step), []).append(n)
        for (region, step), numbers in points.items():
            with region._lock:
                closed = region.source.grid.close(ground.terrain(region._read(step)))
            heights[numbers] = [region.source.grid.at(closed, lon[n], lat[n]) for n in numbers]
        return heights
