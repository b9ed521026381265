"""The flow of air between the grid model's cells, corrected to agree with the surface pressure."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..constants import EARTH_RADIUS, GRAVITY
from ..files.field import apply_weights, linear_weights
from ..kernels import layout
from ..surface.coarse import CoarseGrid
from .grid import MetGrid
from .met import Met


class Flow(NamedTuple):
    """kg s⁻¹ through each cell's western, southern and lower face, [row, layer, column]."""

    east: np.ndarray
    north: np.ndarray  # one more row: the North Pole
    up: np.ndarray  # one more layer: the top


class Air(NamedTuple):
    """One time of weather on the grid."""

    column_mass: np.ndarray  # kg, [row, column]
    flow: Flow  # with no net outflow from any column
    surface: np.ndarray  # [quantity of kernels.layout, row, column]


def _mean_weights(nodes: np.ndarray, edges: np.ndarray, longitude: bool = False) -> sparse.csr_array:
    """The matrix [interval, node] of means, between `edges`, of the line through the nodes."""
    samples = max(8, 2 * int(np.abs(np.diff(edges)).max() / np.abs(np.diff(nodes)).mean()))
    places = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(samples) + 0.5) / samples
    mean = sparse.kron(sparse.eye_array(edges.size - 1), np.full((1, samples), 1 / samples))
    return sparse.csr_array(mean @ linear_weights(nodes, places.ravel(), longitude))


def outflow(east: np.ndarray, north: np.ndarray) -> np.ndarray:
    return np.roll(east, -1, axis=-1) - east + np.diff(north, axis=0)


class PotentialFlow:
    """The least flow on the sphere that has a given outflow from each column: a Poisson equation."""

    def __init__(self, grid: CoarseGrid) -> None:
        rows, columns = grid.shape
        aspect = (180 / rows) / (360 / columns)
        self._along = aspect / np.cos(np.radians(grid.lat))[:, None]  # a face's length over its spacing
        self._across = np.cos(np.radians(grid.lat_edges[1:-1]))[:, None] / aspect
        difference = np.diff(np.eye(rows), axis=0)
        meridional = difference.T @ (self._across * difference)
        waves = 4 * np.sin(np.pi * np.arange(columns // 2 + 1) / columns) ** 2
        matrices = meridional + waves[:, None, None] * np.diag(self._along[:, 0])
        matrices[0] += 1 / rows  # fixes the mean of the potential, which is free
        self._inverse = np.linalg.inv(matrices)

    def __call__(self, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        spectrum = np.einsum("mij,jm->im", self._inverse, np.fft.rfft(wanted))
        potential = np.fft.irfft(spectrum, wanted.shape[1])
        north = np.pad(-self._across * np.diff(potential, axis=0), ((1, 1), (0, 0)))
        return self._along * (np.roll(potential, 1, axis=1) - potential), north


class MassFluxes:
    """Air masses and flows on a grid of terrain-following layers between `sigma`, from 1 down to 0."""

    def __init__(self, met: Met, grid: CoarseGrid, sigma: np.ndarray) -> None:
        self.met, self.grid, self.thickness = met, grid, -np.diff(sigma)
        assert isinstance(met.grid, MetGrid)  # global weather is on no map
        lon, lat = met.grid.lon, met.grid.closed_lat
        self._layers = _mean_weights(-np.exp(-met.nodes), -sigma).toarray().astype(np.float32)
        self._rows, self._columns = (
            _mean_weights(lat, grid.lat_edges),
            _mean_weights(lon, grid.lon_edges, True),
        )
        self._southern_faces = linear_weights(lat, grid.lat_edges)
        self._western_faces = linear_weights(lon, grid.lon_edges[:-1], True)
        self._potential_flow = PotentialFlow(grid)
        self._total_mass: float | None = None
        self.air = lru_cache(2)(self._air)

    def _air(self, step: int) -> Air:
        aloft, surface = (array[:, :-1] for array in self.met.snapshot(step))
        on_grid = apply_weights(
            np.moveaxis(surface, -1, 0)[: layout.SURFACE_PRESSURE + 1], self._rows, self._columns
        )
        mass = on_grid[layout.SURFACE_PRESSURE] * self.grid.areas / GRAVITY
        self._total_mass = self._total_mass or mass.sum()
        mass *= self._total_mass / mass.sum()  # no flow could change the total

        def through(wind: int, rows: sparse.csr_array, columns: sparse.csr_array) -> np.ndarray:
            means = np.einsum("kn,jin->kji", self._layers, np.ascontiguousarray(aloft[..., wind]))
            per_metre = apply_weights(means * surface[..., layout.SURFACE_PRESSURE], rows, columns)
            return np.moveaxis(per_metre, 0, 1) * self.thickness[:, None] / GRAVITY

        lat_step, lon_step = EARTH_RADIUS * np.radians(np.array([180, 360]) / self.grid.shape)
        face_widths = lon_step * np.pad(np.cos(np.radians(self.grid.lat_edges[1:-1])), 1)
        east = through(layout.EAST_WIND, self._rows, self._western_faces) * lat_step
        north = through(layout.NORTH_WIND, self._southern_faces, self._columns) * face_widths[:, None, None]
        correction = self._spread(-outflow(east, north).sum(axis=1))
        east, north = east + correction.east, north + correction.north
        up = np.pad(-np.cumsum(outflow(east, north), axis=1)[:, :-1], ((0, 0), (1, 1), (0, 0)))
        return Air(mass, Flow(east, north, up), on_grid)

    def _spread(self, wanted: np.ndarray) -> Flow:
        """Shared among the layers by their mass, a column's outflow needs no vertical flow."""
        east, north = (flow[:, None] * self.thickness[:, None] for flow in self._potential_flow(wanted))
        return Flow(east, north, np.zeros(()))

    def interval(self, step: int) -> tuple[Air, Air]:
        """Both ends of an interval of the weather, with the flow that turns one mass into the other."""
        ends = self.air(step), self.air(step + 1)
        seconds = self.met.times[step + 1] - self.met.times[step]
        tendency = self._spread((ends[0].column_mass - ends[1].column_mass) / seconds)
        first, last = (air._replace(flow=Flow(*map(np.add, air.flow, tendency))) for air in ends)
        return first, last
