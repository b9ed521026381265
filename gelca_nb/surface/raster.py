"""A GeoTIFF of any resolution or projection as a pattern on the 30″ grid, read in strips."""

import hashlib
import os
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import rasterio
from rasterio.enums import Resampling
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.vrt import WarpedVRT
from rasterio.warp import transform_bounds
from rasterio.windows import Window

from ..errors import GelcaError
from ..files.sources import existing_file
from ..kernels.patterns import COLUMNS, PER_DEGREE, ROWS
from .pattern import Pattern, runs_from_strips

_STRIP_ROWS = 512
_READER_MEMORY_MB = 64


class Proxy(NamedTuple):
    pattern: Pattern
    bounds: tuple[float, float, float, float] = (-180, -90, 180, 90)  # west, south, east, north


def _bounds(image: Any) -> tuple[float, float, float, float]:
    west, south, east, north = image.bounds
    if image.crs and not image.crs.is_geographic:
        west, south, east, north = transform_bounds(image.crs, "EPSG:4326", west, south, east, north)
    south, north = sorted((south, north))
    return west, south, east + 360 * (east < west), north


def _strips(image: Any, label: str) -> Iterator[tuple[int, int, np.ndarray]]:
    west, south, east, north = (np.array(_bounds(image)) + np.array([180, 90, 180, 90])) * PER_DEGREE
    first, top = int(np.floor(west + 0.01)), min(int(np.ceil(north - 0.01)), ROWS)
    width = min(int(np.ceil(east - 0.01)) - first, COLUMNS)
    height = top - max(int(np.floor(south + 0.01)), 0)
    step = 1 / PER_DEGREE
    grid = rasterio.Affine(step, 0, first * step - 180, 0, -step, top * step - 90)
    if image.shape != (height, width) or not image.transform.almost_equals(grid, 1e-4):
        # Any geographic datum is taken as plain longitude and latitude.
        crs = image.crs if image.crs and not image.crs.is_geographic else "EPSG:4326"
        options = {"transform": grid, "width": width, "height": height, "resampling": Resampling.average}
        image = WarpedVRT(image, src_crs=crs, crs="EPSG:4326", dtype="float32", **options)

    first %= COLUMNS
    for row in range(0, height, _STRIP_ROWS):
        strip = image.read(1, window=Window(0, row, width, min(_STRIP_ROWS, height - row)))[::-1]
        strip = strip if strip.dtype == np.uint8 else np.nan_to_num(strip, nan=0, posinf=-1)
        if image.nodata is not None:
            strip[strip == image.nodata] = 0
        if strip.min() < 0:
            raise GelcaError(f"The proxy {label} has negative values. If they mean 'no data', declare that.")
        strip, south_row = (
            strip if strip.dtype == np.uint8 else strip.astype(np.float32),
            top - row - len(strip),
        )
        if first + width > COLUMNS:  # the part beyond the date line comes first in each row
            yield south_row, 0, strip[:, COLUMNS - first :]
        yield south_row, first, strip[:, : COLUMNS - first]


def open_proxy(source: str | os.PathLike[str]) -> Proxy:
    """Values count as a density: a cell's share of a total is value × area."""
    path = existing_file(source)
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()[:16]
    try:
        with warnings.catch_warnings(), rasterio.Env(GDAL_CACHEMAX=_READER_MEMORY_MB):
            warnings.simplefilter("error", NotGeoreferencedWarning)
            with rasterio.open(path, driver="GTiff") as image:
                west, south, east, north = bounds = _bounds(image)
                if image.count != 1 or max(-south, north) > 91 or east - west > 361:
                    raise GelcaError(
                        f"The proxy {source} must have one band, and degrees or a stated projection."
                    )
                pattern = Pattern.cached(
                    f"proxy-{digest}", lambda: runs_from_strips(_strips(image, str(source)))
                )
    except (RasterioError, NotGeoreferencedWarning) as error:
        raise GelcaError(f"The proxy {source} cannot be read as a georeferenced GeoTIFF ({error}).") from None
    return Proxy(pattern, bounds)
