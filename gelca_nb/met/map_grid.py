"""The grid of regional weather on a map projection. Its winds stay along the map's axes."""

import numpy as np

from ..kernels.compiler import f32
from ..kernels.layout import Geometry
from .grid import interpolate_at
from .mesh import Mesh


class MapGrid:
    """Offers what `MetGrid` does. It has no pole or date line to close."""

    is_global = periodic = False
    first_row = 0

    def __init__(self, mesh: Mesh) -> None:
        assert mesh.projection
        self.mesh, self.projection = mesh, mesh.projection
        self.shape = self.closed_shape = (mesh.y.size, mesh.x.size)
        self.places = mesh.places()
        self._steps = (mesh.y[1] - mesh.y[0], mesh.x[1] - mesh.x[0])
        self._factor = self.projection.map_factor(self.places[1]).astype(np.float32)

    def __str__(self) -> str:
        lon, lat = self.mesh.centre
        return (
            f"{self.shape[1]} × {self.shape[0]} points {self._steps[1] / 1e3:.4g} km apart on a "
            f"{self.projection} map, around lon {lon:.4g}, lat {lat:.4g}"
        )

    def geometry(self, window: tuple[float, ...]) -> Geometry:
        (dy, dx), (cone, central_lon, scale, _) = self._steps, self.projection
        axes = map(f32, (self.mesh.x[0], dx, self.mesh.y[0], dy, dy, dy))
        return Geometry._make((*axes, False, False, *map(f32, window), scale, cone, central_lon))

    def contains(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        return self.mesh.holds(lon, lat)

    def clip(self, lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, y = self.mesh.locate(lon, lat)
        return self.projection.to_degrees(x.clip(*self.mesh.x[[0, -1]]), y.clip(*self.mesh.y[[0, -1]]))

    def regrid(self, values: np.ndarray, mesh: Mesh) -> np.ndarray:
        return values if mesh.key == self.mesh.key else mesh.interpolate(values, self.mesh)

    def _factor_like(self, values: np.ndarray) -> np.ndarray:
        return self._factor.reshape(*self.shape, *[1] * (values.ndim - 2))

    def gradient(self, values: np.ndarray, axis: int) -> np.ndarray:
        return np.gradient(values, axis=axis) * (self._factor_like(values) / f32(self._steps[axis]))

    def divergence(self, along_x: np.ndarray, along_y: np.ndarray) -> np.ndarray:
        factor = self._factor_like(along_x)
        return factor * (self.gradient(along_x / factor, 1) + self.gradient(along_y / factor, 0))

    def seal(self, closed: np.ndarray, wind: bool = False) -> np.ndarray:
        return closed

    def close(self, values: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(values, np.float32)

    def at(self, closed: np.ndarray, lon: float, lat: float) -> np.ndarray:
        x, y = self.mesh.locate(np.array(lon), np.array(lat))
        return interpolate_at(closed, (y, self.mesh.y), (x, self.mesh.x))

    def turn(self, lon: float) -> float:
        return float(self.projection.turn(np.array(lon)))
