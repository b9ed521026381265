"""A run of the grid model, read at the particles' end points and at the receptors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..clock import Progress, hour_of, split_period
from ..fluxes import Fluxes
from ..kernels.patterns import PER_DEGREE
from ..met import Met
from .co2_field import Co2Field
from .grid import Grid
from .grid_model import GridModel, GridState, require_global
from .workers import Workers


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
        require_global(self.met)
        self.met.require_period(self.start, self.end, "The grid model")
        self.fluxes.require_period(self.start, self.end, self.climatology)
        if isinstance(self.initial, Co2Field):
            self.initial.require(self.start, self.start, self.grid.cells.lon, self.grid.cells.lat)

    def _start_model(self) -> GridModel:
        tracers = len(self.fluxes.categories) + isinstance(self.initial, Co2Field)
        model = GridModel(self.met, self.grid, tracers, self.start, self.end, self.free_diffusivity)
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

    def run(
        self,
        wanted: Sequence[Points],
        threads: int | None,
        progress: Progress,
        watch: Callable[[GridState], None] | None = None,
    ) -> list[np.ndarray]:
        """For each set of points, the tracers [point, tracer]. `watch` sees the state at each step."""
        model = self._start_model()
        before, tracers = model.state(), model.values.shape[-1]
        probes, size = [_Probe(points, tracers) for points in wanted], round(self.grid.degrees * PER_DEGREE)
        flux = np.zeros((tracers, *self.grid.cells.shape))
        with Workers(threads) as workers:
            for end in split_period(self.start, self.end, self.met.times)[1:]:
                progress("grid model", (model.time - self.start) / (self.end - self.start))
                for tracer, category in enumerate(
                    self.fluxes.during(hour_of((model.time + end) / 2), self.climatology)
                ):
                    flux[tracer] = category.map(size)
                model.advance(float(end), flux, workers)
                after = model.state()
                for probe in probes:
                    probe.read(before, after)
                if watch:
                    watch(after)
                before = after
        progress("grid model", 1.0)
        return [probe.values for probe in probes]
