"""WRF's own output: staggered winds along the map's axes, and fields split into a base and a departure."""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial

import numpy as np
import pandas as pd
import xarray as xr

from ...clock import to_seconds
from ...errors import GelcaError
from ...files.axes import decode_times
from ...files.sources import Opened
from ..mesh import Mesh
from ..pieces import Piece, in_order
from ..projection import Projection
from ..variables import by_name

_RADIUS = 6.37e6  # m
_KAPPA = 2 / 7
_ALOFT = {
    "U": ("east_wind", "m s-1"),
    "V": ("north_wind", "m s-1"),
    "W": ("upward_wind", "m s-1"),
    "T": ("temperature", "K"),
    "QVAPOR": ("humidity", "1"),
}
_SURFACE = {
    "PSFC": ("surface_pressure", "Pa"),
    "HGT": ("terrain", "m"),
    "U10": ("east_wind_10m", "m s-1"),
    "V10": ("north_wind_10m", "m s-1"),
    "T2": ("temperature_2m", "K"),
    "PBLH": ("mixing_height", "m"),
    "UST": ("friction_velocity", "m s-1"),
    "HFX": ("heat_flux", "W m-2"),
    "SWDOWN": ("sunlight", "W m-2"),
    "LANDMASK": ("land_fraction", "1"),
}
_UNSET_AT_THE_START = ("PBLH", "UST", "HFX")


def is_wrf(opened: Opened) -> bool:
    return "MAP_PROJ" in opened.dataset.attrs and "west_east" in opened.dataset.dims


def _at_mass_points(dataset: xr.Dataset, name: str, step: int) -> np.ndarray:
    variable = dataset[name].variable
    variable = variable.isel(Time=step) if "Time" in variable.dims else variable
    values = variable.values.astype(np.float32)
    for axis, dimension in enumerate(variable.dims):
        if str(dimension).endswith("_stag"):
            values = (np.delete(values, 0, axis) + np.delete(values, -1, axis)) / 2
    return values.reshape(-1, *values.shape[-2:])


def _times(dataset: xr.Dataset, label: str) -> np.ndarray:
    if "Times" not in dataset.variables:
        return decode_times(np.atleast_1d(dataset["XTIME"].values), dataset["XTIME"].attrs, label)
    rows = dataset["Times"].values.reshape(dataset.sizes.get("Time", 1), -1).astype("S")
    try:
        stamps = pd.to_datetime([b"".join(row).decode() for row in rows], format="%Y-%m-%d_%H:%M:%S")
    except ValueError:
        raise GelcaError(f"{label} has 'Times' that cannot be read. Is the file whole?") from None
    return to_seconds(stamps)


def _mesh(dataset: xr.Dataset, step: int, label: str) -> Mesh:
    attrs = dataset.attrs
    lon, lat = (_at_mass_points(dataset, name, step)[0].astype(np.float64) for name in ("XLONG", "XLAT"))
    first, second, central = (float(attrs[name]) for name in ("TRUELAT1", "TRUELAT2", "STAND_LON"))
    kind, domain = int(attrs["MAP_PROJ"]), int(attrs.get("GRID_ID", 1))
    if kind in (1, 2, 3):
        projection = (
            Projection.lambert(first, second, central, _RADIUS)
            if kind == 1
            else Projection.true_at(first, np.copysign(1, first) if kind == 2 else 0, central, _RADIUS)
        )
        spacing = (float(attrs["DX"]), float(attrs["DY"]))
        mesh = Mesh.on_map(projection, lon.shape, spacing, (0, 0, lon[0, 0], lat[0, 0]), domain)
    else:
        mesh = Mesh(np.unwrap(lon[0], period=360), lat[:, 0])
    x, y = mesh.locate(lon, lat)
    if not max(np.abs(x - mesh.x).max(), np.abs(y - mesh.y[:, None]).max()) < 0.2 * (mesh.y[1] - mesh.y[0]):
        raise GelcaError(
            f"{label}: XLONG and XLAT do not fit its map (MAP_PROJ = {kind}). Lambert, polar, Mercator and "
            "unrotated longitude-latitude grids are read, with every point kept."
        )
    return mesh


def pieces(opened: Opened) -> Iterator[Piece]:
    dataset, label = opened.dataset, opened.label
    missing = [
        name for name in ("U", "V", "P", "PB", "PSFC", "XLONG", "XLAT") if name not in dataset.variables
    ]
    missing += ["Times"] * ("Times" not in dataset.variables and "XTIME" not in dataset.variables)
    missing += [
        name for name in ("DX", "DY", "TRUELAT1", "TRUELAT2", "STAND_LON") if name not in dataset.attrs
    ]
    if missing:
        raise GelcaError(f"{label} is WRF output, but lacks {', '.join(missing)}. Keep them in the file.")
    times = _times(dataset, label)

    @lru_cache(1)
    def pressure(step: int) -> np.ndarray:
        return _at_mass_points(dataset, "P", step) + _at_mass_points(dataset, "PB", step)

    def read(name: str, step: int) -> np.ndarray:
        values = _at_mass_points(dataset, name, step)
        if name in _UNSET_AT_THE_START and step + 1 < times.size and values.max() <= 1e-3 >= -values.min():
            return read(name, step + 1)  # the physics has not run yet
        if name == "T":
            return (values + 300) * (pressure(step) / 1e5) ** _KAPPA
        return values / (1 + values) if name == "QVAPOR" else values

    def at(step: int, reader: Callable[[int], np.ndarray]) -> Callable[[int], np.ndarray]:
        return lambda _: reader(step)

    for step in range(times.size):  # one at a time, since a nest may move
        mesh = _mesh(dataset, step, label)
        for name, (ours, units) in (_ALOFT | _SURFACE).items():
            if name in dataset.variables:
                reader = at(step, partial(read, name))
                piece = Piece(by_name(ours), name, label, units, mesh, times[[step]], reader)
                if name in _ALOFT:
                    piece.levels, piece.pressure = in_order(dataset.sizes["bottom_top"]), at(step, pressure)
                yield piece
