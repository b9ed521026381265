"""A run of the grid model, read at the particles' end points and at the receptors."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from ..clock import Progress, hour_of, split_period
from ..fluxes import Fluxes
from ..kernels.patterns import PER_DEGREE
from ..kernels.visits import LAYERS
from ..met import Met
from ..shelf import Shelf
from .co2_field import Co2Field
from .grid import Grid
from .grid_model import GridModel, GridState, require_global
from .workers import Workers

_STATES_ON_DISK = 1e9  # bytes


class Points(NamedTuple):
    """Flat arrays."""

    lon: np.ndarray
    lat: np.ndarray
    sigma: np.ndarray
    time: np.ndarray


class _Probe:
    """Reads the model at some points as it passes their times, linearly between its steps."""

    def __init__(self, points: Points, tracers: int) -> None:
        self._points, self._order = points, np.argsort(points.time, kind="stable")
        self._times, self._done = points.time[self._order], 0
        self.values = np.zeros((points.time.size, tracers), np.float32)

    def read(self, before: GridState, after: GridState) -> None:
        reached = int(np.searchsorted(self._times, after.time + 1e-3))
        due, self._done = self._order[self._done : reached], reached
        if due.size:
            *place, time = (column[due] for column in self._points)
            late = ((time - before.time) / (after.time - before.time))[:, None]
            self.values[due] = late * after.sample(*place) + (
                (1 - late) * before.sample(*place) if late.min() < 1 else 0
            )


@dataclass
class GridRun:
    """One tagged tracer for each category. If `initial` is a field, a last tracer carries it."""

    met: Met
    fluxes: Fluxes
    grid: Grid
    initial: float | Co2Field
    start: float
    end: float
    climatology: bool
    free_diffusivity: float
    offset: float = 0.0  # ppm. Tracers are departures from it, or float32 would lose the signal.

    def __post_init__(self) -> None:
        self._tracers = len(self.fluxes.categories) + isinstance(self.initial, Co2Field)
        self._shelf: Shelf | None = None
        require_global(self.met)
        self.met.require_period(self.start, self.end, "The grid model")
        self.fluxes.require_period(self.start, self.end, self.climatology)
        if isinstance(self.initial, Co2Field):
            self.initial.require(self.start, self.start, self.grid.cells.lon, self.grid.cells.lat)

    def _start_model(self) -> GridModel:
        model = GridModel(self.met, self.grid, self._tracers, self.start, self.end, self.free_diffusivity)
        if not isinstance(self.initial, Co2Field):
            self.offset = self.initial
            return model
        pressure = model.state().surface_pressure[:, None] * self.grid.mid_sigma[:, None]
        places = np.broadcast_arrays(
            self.grid.cells.lon, self.grid.cells.lat[:, None, None], pressure, self.start
        )
        co2 = self.initial.at(*(axis.ravel() for axis in places)).reshape(pressure.shape)
        self.offset = float(co2.mean())
        model.values[..., -1] = co2 - self.offset
        return model

    def keep_states(self) -> Self:
        """Have the first run put its states by on disk, so that later runs only read them."""
        self._shelf = Shelf(_STATES_ON_DISK)
        return self

    def _compute(self, times: np.ndarray, threads: int | None) -> Iterator[GridState]:
        model, size = self._start_model(), round(self.grid.degrees * PER_DEGREE)
        stacks = self.fluxes.has_stacks
        flux = np.zeros((model.values.shape[-1], LAYERS if stacks else 1, *self.grid.cells.shape))
        yield model.state()
        with Workers(threads) as workers:
            for begin, end in pairwise(times.tolist()):
                for tracer, category in enumerate(
                    self.fluxes.during(hour_of((begin + end) / 2), self.climatology)
                ):
                    flux[tracer] = category.maps(size, stacks)
                model.advance(end, flux, workers)
                yield model.state()

    def _states(self, threads: int | None) -> Generator[GridState, None, None]:
        times, shelf = split_period(self.start, self.end, self.met.times), self._shelf
        if shelf and all(shelf.get(n) for n in (0, times.size - 1)):
            for n, time in enumerate(times.tolist()):
                yield GridState(self.grid, time, *shelf.get(n) or ())
            return
        for n, state in enumerate(self._compute(times, threads)):
            if shelf:
                shelf.put(n, state[2:])
            yield state

    def run(
        self,
        wanted: Sequence[Points],
        threads: int | None,
        progress: Progress,
        watch: Callable[[GridState], None] | None = None,
    ) -> list[np.ndarray]:
        """For each set of points, the tracers [point, tracer]. `watch` sees the state at each step."""
        probes = [_Probe(points, self._tracers) for points in wanted]
        progress("grid model", 0.0)
        with closing(self._states(threads)) as states:
            for before, after in pairwise(states):
                for probe in probes:
                    probe.read(before, after)
                if watch:
                    watch(after)
                progress("grid model", min((after.time - self.start) / (self.end - self.start), 1.0))
        return [probe.values for probe in probes]
