"""The weather's horizontal grid: evenly spaced, then closed over the poles and the date line."""

from functools import cached_property

import numpy as np

from ..constants import EARTH_RADIUS
from ..errors import GelcaError
from ..files.axes import spans_globe
from ..files.field import near_longitude
from ..kernels.compiler import f32
from ..kernels.layout import Geometry
from .mesh import Mesh


def _evened(axis: np.ndarray, label: str) -> np.ndarray:
    steps = np.diff(axis)
    if steps.max() > 1.5 * steps.min():
        raise GelcaError(f"{label} is not on a regular or Gaussian grid, or part of the grid is missing.")
    return np.linspace(axis[0], axis[-1], axis.size)


def interpolate_at(values: np.ndarray, *places: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """Linearly, along each leading axis in turn, given as (place, axis)."""
    for place, axis in places:
        index = float(np.interp(place, axis, np.arange(axis.size)))
        below = min(int(index), axis.size - 2)
        values = values[below] + (index - below) * (values[below + 1] - values[below])
    return values


class MetGrid:
    """`lon` and `lat` hold no pole: files' pole rows can be wrong, so `close` makes new ones."""

    def __init__(self, lon: np.ndarray, lat: np.ndarray, label: str, pole_reach: float = 1.5) -> None:
        self.periodic = spans_globe(lon)
        lat = lat[np.abs(lat) < 89.999]
        if lon.size < 2 or lat.size < 3:
            raise GelcaError(f"{label} has too few grid points. It needs 2 longitudes and 3 latitudes.")
        self.lon, self.lat = _evened(lon, label), _evened(lat, label)
        if self.periodic:
            self.lon = lon[0] + np.arange(lon.size) * (360 / lon.size)
        self.lon_step, self.lat_step = self.lon[1] - self.lon[0], self.lat[1] - self.lat[0]
        self._south_pole = self.periodic and bool(lat[0] - pole_reach * self.lat_step < -90)
        self._north_pole = self.periodic and bool(lat[-1] + pole_reach * self.lat_step > 90)
        self.is_global = self._south_pole and self._north_pole
        self.first_row = int(self._south_pole)  # of `lat`, in a closed array
        self.closed_lon = np.append(self.lon, [self.lon[0] + 360] * self.periodic)
        self.closed_lat = np.concatenate([[-90] * self._south_pole, self.lat, [90] * self._north_pole])
        self.mesh, self.closed_shape = Mesh(self.lon, self.lat), (self.closed_lat.size, self.closed_lon.size)
        self.places = self.mesh.places()

    @cached_property
    def halved(self) -> "MetGrid":
        """With another point between each two."""
        lon = self.lon[0] + np.arange(2 * self.lon.size - (not self.periodic)) * self.lon_step / 2
        return MetGrid(lon, np.linspace(self.lat[0], self.lat[-1], 2 * self.lat.size - 1), "", pole_reach=3)

    def halve(self, values: np.ndarray) -> np.ndarray:
        """From [lat, lon, ...] to the same on `halved`."""
        fine = np.empty((2 * self.lat.size - 1, 2 * self.lon.size, *values.shape[2:]), np.float32)
        fine[::2, ::2], fine[::2, 1::2] = values, (values + np.roll(values, -1, 1)) / 2
        fine[1::2] = (fine[:-1:2] + fine[2::2]) / 2
        return fine[:, : self.halved.lon.size]

    def geometry(self, window: tuple[float, ...]) -> Geometry:
        lat = self.closed_lat
        degrees = (self.lon[0], self.lon_step, lat[0], lat[1] - lat[0], self.lat_step, lat[-1] - lat[-2])
        return Geometry._make(
            (*map(f32, degrees), self.periodic, self.is_global, *map(f32, window), 0.0, 0.0, 0.0)
        )

    def __str__(self) -> str:
        if self.is_global:
            return f"global, {self.lon_step:.3g}°"
        west, east = near_longitude(self.closed_lon[[0, -1]])
        return f"lon {west:g} to {east:g}, lat {self.closed_lat[0]:g} to {self.closed_lat[-1]:g}"

    def contains(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        nearest_lon, nearest_lat = self.clip(lon, lat)
        return (np.abs(near_longitude(nearest_lon - lon)) < 1e-5) & (np.abs(nearest_lat - lat) < 1e-5)

    def clip(self, lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        west, east = self.closed_lon[[0, -1]]
        if not self.periodic:
            lon = near_longitude(np.clip(near_longitude(lon, (west + east) / 2), west, east))
        return lon, np.clip(lat, *self.closed_lat[[0, -1]])

    def regrid(self, values: np.ndarray, mesh: Mesh) -> np.ndarray:
        """From [..., row, column] on any mesh to this grid."""
        lon, lat, rows = mesh.x, mesh.y, np.flatnonzero(np.abs(mesh.y) < 89.999)
        if (lon.size, rows.size) == (self.lon.size, self.lat.size) and (
            np.allclose(lon, self.lon, 0, 1e-3) and np.allclose(lat[rows], self.lat, 0, 1e-3)
        ):
            return np.ascontiguousarray(values[..., rows[0] : rows[-1] + 1, :])
        return mesh.interpolate(values, self.mesh)

    def gradient(self, values: np.ndarray, axis: int) -> np.ndarray:
        """Of [lat, lon, ...] per metre: northward for axis 0, eastward for axis 1."""
        change = np.empty_like(values)
        along, out = values.swapaxes(0, axis), change.swapaxes(0, axis)
        np.subtract(along[2:], along[:-2], out=out[1:-1])
        if axis and self.periodic:
            out[0], out[-1] = along[1] - along[-1], along[0] - along[-2]
        else:
            out[0], out[-1] = 2 * (along[1] - along[0]), 2 * (along[-1] - along[-2])
        degrees = self.lon_step * self._cosine(values.ndim) if axis else np.array(self.lat_step)
        change *= (1 / (2 * EARTH_RADIUS * np.radians(degrees))).astype(np.float32)
        return change

    def divergence(self, east: np.ndarray, north: np.ndarray) -> np.ndarray:
        cosine = self._cosine(east.ndim)
        total = self.gradient(cosine * north, 0)
        total *= 1 / cosine
        total += self.gradient(east, 1)
        return total

    def _cosine(self, dimensions: int) -> np.ndarray:
        return np.cos(np.radians(self.lat)).astype(np.float32).reshape(-1, *[1] * (dimensions - 1))

    def _interior(self, closed: np.ndarray) -> np.ndarray:
        """The part of a closed array that `seal` does not fill."""
        return closed[self.first_row :][: self.lat.size, : self.lon.size]

    def close(self, values: np.ndarray) -> np.ndarray:
        closed = np.empty((*self.closed_shape, *values.shape[2:]), np.float32)
        self._interior(closed)[:] = values
        return self.seal(closed)

    def seal(self, closed: np.ndarray, wind: bool = False) -> np.ndarray:
        """Fill the poles and repeat the first meridian. With `wind`, the last axis starts with u and v."""
        inner, values = closed[:, : self.lon.size], self._interior(closed)
        for row, sign, present in ((0, -1, self._south_pole), (-1, 1, self._north_pole)):
            if present:
                inner[row] = values[row].mean(axis=0, dtype=np.float64)
            if present and wind:
                # One vector at the pole: the mean of those around it, seen from each meridian.
                turn = np.exp(1j * sign * np.radians(self.lon))[:, None]
                vector = ((values[row, ..., 0] + 1j * values[row, ..., 1]) * turn).mean(axis=0) / turn
                inner[row, ..., 0], inner[row, ..., 1] = vector.real, vector.imag
        if self.periodic:
            closed[:, -1] = closed[:, 0]
        return closed

    def at(self, closed: np.ndarray, lon: float, lat: float) -> np.ndarray:
        """Interpolate a closed array [lat, lon, ...] to one place."""
        east = near_longitude(np.array(lon), self.closed_lon.mean())
        return interpolate_at(closed, (np.array(lat), self.closed_lat), (east, self.closed_lon))

    def turn(self, lon: float) -> float:
        """The angle from the first wind component to the east."""
        return 0.0
