"""The flow of air between the grid model's cells, corrected to agree with the surface pressure."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..constants import EARTH_RADIUS, GRAVITY
from ..files.field import linear_weights
from ..kernels import layout
from ..kernels.air import balance, layer_integrals
from ..shelf import Store
from ..surface.coarse import CoarseGrid
from .grid import MetGrid
from .layers import hybrid_edges, potential_temperature
from .met import Met


class Air(NamedTuple):
    """One time of weather on the grid. This is what is prepared once, and can be kept."""

    edges: np.ndarray  # sigma, [row, edge, column]
    east: np.ndarray  # kg s-1 through each cell's western face, [row, layer, column]
    north: np.ndarray  # the same through its southern face, with one more row for the North Pole
    surface: np.ndarray  # [quantity of kernels.layout, row, column]


class Interval(NamedTuple):
    """Both ends of an interval of the weather, in the slabs of `kernels.moments`."""

    step: int
    air: tuple[Air, Air]
    mass: list[np.ndarray]  # kg
    flows: list[tuple[np.ndarray, ...]]  # kg s-1 eastward, northward and upward
    emptying_rate: float  # s-1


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
    """Air masses and flows in layers between `sigma`, from 1 down to 0. `isentropic` bends the upper ones."""

    def __init__(
        self,
        met: Met,
        grid: CoarseGrid,
        sigma: np.ndarray,
        isentropic: bool,
        start: float,
        store: Store | None,
    ) -> None:
        self.met, self.grid, self._sigma, self._isentropic, self._store = met, grid, sigma, isentropic, store
        assert isinstance(met.grid, MetGrid)  # global weather is on no map
        lon, lat = met.grid.lon, met.grid.closed_lat
        rows, columns = _mean_weights(lat, grid.lat_edges), _mean_weights(lon, grid.lon_edges, True)
        lat_step, lon_step = EARTH_RADIUS * np.radians(np.array([180, 360]) / grid.shape)
        widths = sparse.diags_array(lon_step * np.pad(np.cos(np.radians(grid.lat_edges[1:-1])), 1))

        def joined(rows: sparse.csr_array, columns: sparse.csr_array) -> sparse.csr_array:
            closed = sparse.hstack([columns, sparse.csr_array((columns.shape[0], 1))])
            weights = sparse.csr_array(sparse.kron(rows, closed, "csr"), dtype=np.float32)
            weights.eliminate_zeros()
            return weights

        self._means = joined(rows, columns)
        self._western_faces = joined(rows * lat_step, linear_weights(lon, grid.lon_edges[:-1], True))
        self._southern_faces = joined(widths @ linear_weights(lat, grid.lat_edges), columns)
        self._potential_flow = PotentialFlow(grid)
        self.air, self._mass = lru_cache(3)(self._kept_air), lru_cache(2)(self._layer_mass)
        # No flow could change the total. Rounded, it is the same for runs that start at other times.
        pressure = self.air(met.step_before(start)).surface[layout.SURFACE_PRESSURE]
        self._total_mass = np.average(pressure, weights=grid.areas).round(-1) * grid.areas.sum() / GRAVITY

    def _kept_air(self, step: int) -> Air:
        if self._store and (kept := self._store.get(step)):
            return Air(*kept)
        air = self._air(step)
        if self._store:
            self._store.put(step, air)
        return air

    def _air(self, step: int) -> Air:
        (aloft, surface), (rows, columns), nodes = self.met.snapshot(step), self.grid.shape, self.met.nodes
        aloft, surface = aloft.reshape(-1, *aloft.shape[2:]), surface.reshape(-1, surface.shape[-1])
        on_grid = np.ascontiguousarray((self._means @ surface).T).reshape(-1, rows, columns)
        edges = np.broadcast_to(self._sigma[:, None], (rows, self._sigma.size, columns))
        if self._isentropic:
            scale_height = (self._means @ aloft[..., layout.SCALE_HEIGHT]).reshape(rows, columns, -1)
            theta = potential_temperature(scale_height, nodes, on_grid[layout.SURFACE_PRESSURE])
            edges = hybrid_edges(self._sigma, theta, nodes)
        edges = edges.astype(np.float32, order="C")
        column_air = surface[:, layout.SURFACE_PRESSURE] / np.float32(GRAVITY)

        def through(faces: sparse.csr_array, wind: int, sides: np.ndarray) -> np.ndarray:
            profiles = faces @ (aloft[..., wind] * column_air[:, None])
            return layer_integrals(profiles.reshape(len(sides), columns, -1), np.exp(-nodes), sides)

        beside = np.concatenate([edges[:1], edges, edges[-1:]])
        east = through(self._western_faces, layout.EAST_WIND, (edges + np.roll(edges, 1, axis=2)) / 2)
        north = through(self._southern_faces, layout.NORTH_WIND, (beside[1:] + beside[:-1]) / 2)
        return Air(edges, east, north, on_grid)

    def _layer_mass(self, step: int) -> np.ndarray:
        air = self.air(step)
        column = air.surface[layout.SURFACE_PRESSURE] * self.grid.areas
        column *= self._total_mass / column.sum()
        return np.subtract(air.edges[:, :-1], air.edges[:, 1:], dtype=np.float64) * column[:, None]

    def interval(self, step: int, dtype: np.dtype) -> Interval:
        """With the flows that turn the mass at one end into that at the other."""
        ends, masses = (self.air(step), self.air(step + 1)), (self._mass(step), self._mass(step + 1))
        seconds, (rows, layers, columns) = self.met.times[step + 1] - self.met.times[step], masses[0].shape
        loss = (masses[0].sum(axis=1) - masses[1].sum(axis=1)) / seconds
        flows, rates = list[tuple[np.ndarray, ...]](), []
        for air in ends:
            east, north = (flow.sum(axis=1, dtype=np.float64) for flow in (air.east, air.north))
            corrections = self._potential_flow(loss - outflow(east, north))
            if dtype == np.float64:  # once more, for the digits that the solution lost
                rest = self._potential_flow(loss - outflow(east + corrections[0], north + corrections[1]))
                corrections = corrections[0] + rest[0], corrections[1] + rest[1]
            out = tuple(np.zeros((rows + more, layers + 2, columns + 2), dtype) for more in (0, 1, 0))
            rates.append(
                balance((air.east, air.north), corrections, -np.diff(self._sigma), masses, seconds, out)
            )
            flows.append(tuple(flow.reshape(len(flow), -1) for flow in out))
        slabs = [
            np.pad(mass.astype(dtype), ((0, 0), (1, 1), (1, 1)), "edge").reshape(rows, -1) for mass in masses
        ]
        return Interval(step, ends, slabs, flows, max(rates))
