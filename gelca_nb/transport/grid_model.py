"""The global grid model: tracers advected in flux form, fed from the surface and mixed vertically."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..constants import MOLAR_MASS_AIR
from ..errors import GelcaError
from ..kernels import layout
from ..kernels.diffusion import mix_columns
from ..kernels.moments import LARGEST_COURANT, MEAN, MOMENTS, sweep_east_and_up, sweep_north
from ..met import Met
from ..met.mass_fluxes import Air, Flow, MassFluxes
from .grid import Grid
from .workers import Workers


class GridState(NamedTuple):
    """The cells' means at one time, with the mixed layer spread over its true depth."""

    grid: Grid
    time: float
    values: np.ndarray  # ppm, [row, layer, column, tracer]
    mixed_layers: np.ndarray  # [row, column]
    mixed_top: np.ndarray  # sigma at the mixing height, [row, column]
    surface_pressure: np.ndarray  # Pa, [row, column]

    def _same_side(
        self, row: np.ndarray, column: np.ndarray, sigma: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and highest layer on each point's own side of the mixed layer's top."""
        inside, count = sigma >= self.mixed_top[row, column], self.mixed_layers[row, column]
        return np.where(inside, 0, count), np.where(inside, count - 1, self.grid.levels - 1)

    def sample(self, lon: np.ndarray, lat: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        """[point, tracer]. Nothing is interpolated across the mixed layer's top, where CO2 jumps."""
        grid, (rows, layers, columns, _) = self.grid, self.values.shape
        y, x = (lat + 90.0) / grid.degrees, (lon + 180.0) / grid.degrees
        layer = np.searchsorted(-grid.sigma[1:-1], -sigma)
        if grid.sampling == "cell":
            j, i = np.minimum(y.astype(int), rows - 1), x.astype(int) % columns
            return self.values[j, np.clip(layer, *self._same_side(j, i, sigma)), i]

        upness = np.interp(-sigma, -grid.mid_sigma, np.arange(layers))
        (south, northness), (west, eastness) = np.divmod(y - 0.5, 1), np.divmod(x - 0.5, 1)
        total = np.zeros((lon.size, self.values.shape[-1]))
        for row, row_share in ((south, 1 - northness), (south + 1, northness)):
            beyond_pole = (row < 0) | (row >= rows)
            for column, share in ((west, row_share * (1 - eastness)), (west + 1, row_share * eastness)):
                j, i = (
                    row.clip(0, rows - 1).astype(int),
                    (column.astype(int) + beyond_pole * (columns // 2)) % columns,
                )
                place = np.clip(upness, *self._same_side(j, i, sigma))
                below = np.minimum(place.astype(int), layers - 2)
                up = place - below
                total += (share * (1 - up))[:, None] * self.values[j, below, i]
                total += (share * up)[:, None] * self.values[j, below + 1, i]
        return total


def require_global(met: Met) -> None:
    if not met.grid.is_global:
        raise GelcaError(
            f"The grid model needs global weather, but {met.source.label} covers {met.grid}. Give a "
            "--background in ppm or as a file, or global weather as --grid-met."
        )


def _fastest_emptying(flow: Flow, mass: np.ndarray) -> float:
    """The highest rate (s⁻¹) at which a northward or upward sweep, coming last, could drain a cell."""
    net_east = np.maximum(np.roll(flow.east, -1, axis=2) - flow.east, 0)
    net_north, net_up = np.maximum(np.diff(flow.north, axis=0), 0), np.maximum(np.diff(flow.up, axis=1), 0)
    leaving_north = np.maximum(flow.north[1:], 0) - np.minimum(flow.north[:-1], 0)
    leaving_up = np.maximum(flow.up[:, 1:], 0) - np.minimum(flow.up[:, :-1], 0)
    return float(((net_east + np.maximum(leaving_north + net_up, leaving_up + net_north)) / mass).max())


class _Interval(NamedTuple):
    """One interval of the weather, ready for the kernels."""

    step: int
    air: tuple[Air, Air]
    flows: list[Flow]  # at its two ends, in slabs
    emptying_rate: float  # s-1


class GridModel:
    """Tracers in ppm, all zero until `values` is set or something is emitted."""

    def __init__(
        self, met: Met, grid: Grid, tracers: int, time: float, end: float, free_diffusivity: float
    ) -> None:
        self.met, self.grid, self.time, self._free_diffusivity = met, grid, time, free_diffusivity
        self._mass_fluxes, self._dtype = MassFluxes(met, grid.cells, grid.sigma), np.dtype(grid.precision)
        self._thickness = -np.diff(grid.sigma)
        rows, columns = grid.cells.shape
        self._state, self._spare = (
            np.zeros((rows, tracers, MOMENTS, grid.levels + 2, columns + 2), self._dtype) for _ in range(2)
        )
        self._east_first = True
        self._last_step = int(np.searchsorted(met.times, end)) - 1
        self._upcoming: Callable[[], _Interval] | None = None
        self._now = self._prepare(met.step_before(time))

    @property
    def values(self) -> np.ndarray:
        """A view of the cells' means, [row, layer, column, tracer]."""
        return np.moveaxis(self._state[:, :, MEAN, 1:-1, 1:-1], 1, -1)

    def _prepare(self, step: int) -> _Interval:
        ends = self._mass_fluxes.interval(step)
        least = np.minimum(*(air.column_mass for air in ends))[:, None] * self._thickness[:, None]
        rate = max(_fastest_emptying(air.flow, least) for air in ends)
        return _Interval(step, ends, [self._in_slabs(air.flow) for air in ends], rate)

    def _in_slabs(self, flow: Flow) -> Flow:
        east = np.concatenate([flow.east, flow.east[..., :1]], axis=2)
        padded = zip(
            (east, flow.north, flow.up), ((1, 1), (1, 1), (1, 0)), ((1, 0), (1, 1), (1, 1)), strict=True
        )
        return Flow(
            *(np.pad(f.astype(self._dtype), ((0, 0), z, x)).reshape(len(f), -1) for f, z, x in padded)
        )

    def _lateness(self, time: float) -> float:
        earlier, later = self.met.times[self._now.step : self._now.step + 2]
        return float((time - earlier) / (later - earlier))

    def _blend(self, pick: Callable[[Air], np.ndarray], time: float) -> np.ndarray:
        earlier, later = map(pick, self._now.air)
        return earlier + self._lateness(time) * (later - earlier)

    def air_mass(self) -> np.ndarray:
        """kg in each cell now, [row, layer, column]."""
        return self._blend(lambda air: air.column_mass, self.time)[:, None] * self._thickness[:, None]

    def state(self) -> GridState:
        surface = self._blend(lambda air: air.surface, self.time)
        count, values = self.grid.mixed_layers(surface), self.values.copy()
        edge = self.grid.sigma[count]
        top = np.minimum(np.exp(-surface[layout.MIXED_LEVEL]), edge)
        # The model mixes whole layers only. Here the rest of the true depth is mixed in, keeping mass.
        j, i = np.indices(count.shape)
        change = ((edge - top) / (1 - top))[..., None] * (values[j, count, i] - values[j, count - 1, i])
        for layer in range(count.max()):
            values[:, layer] += change * (layer < count)[..., None]
        return GridState(self.grid, self.time, values, count, top, surface[layout.SURFACE_PRESSURE])

    def advance(self, end: float, flux: np.ndarray, workers: Workers) -> None:
        """Run to `end`, within one interval of the weather.

        `flux` is µmol m⁻² s⁻¹, [tracer, (the surface, then any layers of stacks), row, column].
        """
        if self._upcoming and (self.time + end) / 2 > self.met.times[self._now.step + 1]:
            self._now, self._upcoming = self._upcoming(), None
        if not self._upcoming and self._now.step < self._last_step:
            self._upcoming = workers.ahead(self._prepare, self._now.step + 1)
        count = int((end - self.time) * self._now.emptying_rate / LARGEST_COURANT) + 1
        dt = (end - self.time) / count
        surface = self._blend(lambda air: air.surface, (self.time + end) / 2)
        exchange = np.pad(
            self.grid.exchange_rates(surface, self._free_diffusivity) * dt, ((0, 0), (0, 0), (1, 1))
        )
        mixing = (exchange.astype(self._dtype), self._thickness.astype(self._dtype))
        flux = flux.reshape(len(flux), -1, *self.grid.cells.shape) * self.grid.cells.areas
        shares = self.grid.emission_shares[: flux.shape[1]]
        reached = int(np.flatnonzero(shares.any(axis=0))[-1]) + 1
        emitted = np.einsum(
            "tsji,sk->jkit", flux * (dt * MOLAR_MASS_AIR), shares[:, :reached]
        )  # ppm × kg of air

        def on_all_rows(kernel: Any, *arguments: Any) -> None:
            workers.share_out(lambda rows: kernel(*arguments, rows.copy()), np.arange(len(self._state)))

        for time in np.linspace(self.time, end, count + 1)[1:]:
            self._advect(dt, on_all_rows)
            self.time = float(time)
            self.values[:, :reached] += emitted / self.air_mass()[:, :reached, :, None]
            on_all_rows(mix_columns, self._state, *mixing)

    def _advect(self, dt: float, on_all_rows: Callable[..., None]) -> None:
        late = self._lateness(self.time + dt / 2)
        east, north, up = (dt * (1 - late) * a + dt * late * b for a, b in zip(*self._now.flows, strict=True))
        mass = np.pad(self.air_mass().astype(self._dtype), ((0, 0), (1, 1), (1, 1)), "edge").reshape(
            len(east), -1
        )
        new_mass, width = mass.copy(), self._state.shape[-1]
        old, new = (array.reshape(*array.shape[:3], -1) for array in (self._state, self._spare))
        northward = partial(on_all_rows, sweep_north, old, mass, north, width, new, new_mass)
        # The order is reversed from step to step, which makes the splitting second order.
        if self._east_first:
            on_all_rows(sweep_east_and_up, old, mass, east, up, width, True)
            northward()
        else:
            northward()
            on_all_rows(sweep_east_and_up, new, new_mass, east, up, width, False)
        self._state, self._spare, self._east_first = self._spare, self._state, not self._east_first
