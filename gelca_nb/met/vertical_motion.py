"""The rate at which air crosses the model's levels, from the continuity of its horizontal flow."""

import numpy as np

from ..kernels.columns import integrate, weigh_neighbours
from .grid import MetGrid
from .map_grid import MapGrid

_SHARPENING = np.array([-1, 8, -1], np.float32) / 6  # gives the divergence of the interpolated wind
_BROAD_MEAN = np.full(21, 1 / 21, np.float32)
_UNEVEN = 20.0  # m: the terrain's mean departure from its broad mean


def _filtered(grid: MetGrid | MapGrid, values: np.ndarray, weights: np.ndarray, axis: int) -> np.ndarray:
    lines = np.ascontiguousarray(values if axis else values.reshape(1, len(values), -1), np.float32)
    return weigh_neighbours(lines, weights, bool(axis and grid.periodic)).reshape(values.shape)


def unevenness(grid: MetGrid | MapGrid, terrain: np.ndarray) -> np.ndarray:
    """From 0 over plains and seas to 1 among hills, [lat, lon, 1]."""

    def broadly(values: np.ndarray) -> np.ndarray:
        return _filtered(grid, _filtered(grid, values, _BROAD_MEAN, 0), _BROAD_MEAN, 1)

    terrain = terrain[..., None]
    return np.minimum(broadly(np.abs(terrain - broadly(terrain))) / _UNEVEN, 1)


def rate_from_continuity(
    grid: MetGrid | MapGrid, nodes: np.ndarray, pressure: np.ndarray, east: np.ndarray, north: np.ndarray
) -> np.ndarray:
    """d ln(surface pressure / pressure) / dt, with no flow through the ground or the top (O'Brien 1970)."""
    pressure, sigma = pressure[..., None], np.exp(-nodes).astype("f4")
    divergence = grid.divergence(
        _filtered(grid, pressure * east, _SHARPENING, 1), _filtered(grid, pressure * north, _SHARPENING, 0)
    )
    outflow_below = integrate(divergence, 1 - sigma)
    outflow_below -= ((1 - sigma) / (1 - sigma[-1])) ** 2 * outflow_below[..., -1:]
    outflow_below *= -1 / sigma
    outflow_below /= pressure
    return outflow_below
