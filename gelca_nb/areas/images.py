"""Masks of labels or of fractions in GeoTIFF, in any coordinate system."""

import warnings
from typing import Any

import numpy as np
import rasterio
from rasterio.enums import Resampling
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.warp import reproject
from scipy import sparse

from ..errors import GelcaError
from ..files.kinds import GZIP, kind_of
from ..files.sources import DataFile
from ..kernels.patterns import PER_DEGREE
from ..surface.coarse import CoarseGrid
from ..surface.raster import bounds_of, is_projected
from ..surface.regions import Regions
from .lattice import SIZES
from .shares import regridded, shares_of_labels
from .values import (
    Fractions,
    are_fractions,
    as_fractions,
    empty_mask,
    flag_names,
    numbered,
    with_names,
    without_fills,
)

_MOST_SAMPLES = 4_000_000  # of each band
_SAMPLES_PER_PIXEL = 8  # along each axis, where there is room


def read_image(file: DataFile, most_cells: int) -> Regions | Fractions:
    """Return the mask in a GeoTIFF. Several bands are the fractions of several areas.

    It keeps its own pixels if they are cells of longitude and latitude, of 30″ or more, and not too many.
    """
    name = f"/vsigzip/{file.path.absolute()}" if kind_of(file.path) == GZIP else file.path.absolute()
    try:
        with (
            warnings.catch_warnings(action="error", category=NotGeoreferencedWarning),
            rasterio.Env(CPL_VSIL_GZIP_WRITE_PROPERTIES="NO"),
            rasterio.open(name, driver="GTiff") as image,
        ):
            return _mask_in(image, file, most_cells)
    except (RasterioError, NotGeoreferencedWarning) as error:
        raise GelcaError(
            f"{file.label} cannot be read as a georeferenced GeoTIFF ({error}). Is it whole?"
        ) from None


def _mask_in(image: Any, file: DataFile, most_cells: int) -> Regions | Fractions:
    west, south, east, north = bounds_of(image)
    if not (max(-south, north) <= 91 and east - west <= 361):
        raise GelcaError(f"{file.label} is not in degrees, and states no projection. Save it with its own.")
    is_upright = image.transform.is_rectilinear and image.transform.a > 0 > image.transform.e
    is_coarse = min(image.res) * PER_DEGREE > 0.999 and image.width * image.height <= most_cells
    keeps_pixels = is_upright and is_coarse and not is_projected(image)
    if keeps_pixels:
        grid = CoarseGrid(
            np.linspace(west, east, image.width + 1), np.linspace(south, north, image.height + 1)
        )
        samples = grid
    else:
        grid = _lattice_over(image, most_cells)
        samples = _finer(grid, image)

    rows = []
    for band in image.indexes:
        values = _own_values(image, band) if keeps_pixels else _sampled_values(image, band, samples)
        values = without_fills(values) * image.scales[band - 1] + image.offsets[band - 1]
        attrs = {"units": image.units[band - 1] or ""} | image.tags() | image.tags(band)
        if image.count == 1 and not are_fractions(values, attrs, file.label):
            numbers, names = with_names(*numbered(values, file.label), flag_names(attrs))
            if keeps_pixels:
                return Regions(grid, numbers, names)
            return Fractions(grid, regridded(shares_of_labels(numbers, len(names)), samples, grid), names, [])
        rows.append(sparse.csr_array(np.nan_to_num(values).reshape(1, -1)))

    # Whether they are percent shows only in all the bands together.
    shares = sparse.vstack(rows, "csr")
    if not shares.nnz:
        raise empty_mask(file.label)
    shares.data, notes = as_fractions(shares.data, attrs, file.label)
    plain_names = [file.path.stem] if image.count == 1 else [str(band) for band in image.indexes]
    names = [own or plain for own, plain in zip(image.descriptions, plain_names, strict=True)]
    if image.count > 1:
        notes = [f"Each band of {file.label} is read as the cells' shares in one area."]
    return Fractions(grid, regridded(shares, samples, grid), names, notes)


def _lattice_over(image: Any, most_cells: int) -> CoarseGrid:
    """Return the finest regular grid on the 30″ lattice that holds an image in a number of cells."""
    bounds = np.array(bounds_of(image)) * PER_DEGREE
    for size in SIZES:
        west, south = np.floor(bounds[:2] / size + 1e-6)
        east, north = np.ceil(bounds[2:] / size - 1e-6)
        if (east - west) * (north - south) <= most_cells:
            break
    degrees = size / PER_DEGREE
    lon_edges = np.arange(west, min(east, west + round(360 / degrees)) + 1) * degrees
    return CoarseGrid(lon_edges, np.unique((np.arange(south, north + 1) * degrees).clip(-90, 90)))


def _finer(grid: CoarseGrid, image: Any) -> CoarseGrid:
    """Return the grid at whose centres an image is sampled: each cell is divided evenly."""
    wanted = min(_MOST_SAMPLES, _SAMPLES_PER_PIXEL**2 * max(image.width * image.height, grid.areas.size))
    factor = int(np.clip(np.sqrt(wanted / grid.areas.size), 1, 32))
    lon_edges, lat_edges = (
        np.linspace(edges[0], edges[-1], (edges.size - 1) * factor + 1)
        for edges in (grid.lon_edges, grid.lat_edges)
    )
    return CoarseGrid(lon_edges, lat_edges)


def _own_values(image: Any, band: int) -> np.ndarray:
    return image.read(band, masked=True).astype(float).filled(np.nan)[::-1]


def _sampled_values(image: Any, band: int, grid: CoarseGrid) -> np.ndarray:
    """Return the pixel at the centre of each cell of a regular grid, with NaN for none."""
    west, east = grid.lon_edges[[0, -1]]
    south, north = grid.lat_edges[[0, -1]]
    width = (east - west) / grid.shape[1]
    height = (north - south) / grid.shape[0]
    values = np.full(grid.shape, np.nan)
    reproject(
        rasterio.band(image, band),
        values,
        src_crs=image.crs or "EPSG:4326",
        dst_crs="EPSG:4326",
        dst_transform=rasterio.Affine(width, 0, west, 0, -height, north),
        dst_nodata=np.nan,
        resampling=Resampling.nearest,
    )
    return values[::-1]
