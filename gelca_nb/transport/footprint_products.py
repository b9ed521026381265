"""What follows from a footprint's sparse form, without the weather: maps, and products with fluxes."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..catalog import CatalogFile
from ..clock import to_seconds
from ..constants import HOUR
from ..errors import GelcaError
from ..files.sources import Source, open_datasets
from ..fluxes import FluxSources, open_fluxes
from ..kernels.patterns import COLUMNS, PER_DEGREE, ROWS
from .footprints import UNITS
from .particles import CELL_SIZES
from .results import EAST, FORMAT_VERSION, NORTH

MAX_MAP_CELLS = 25_000_000

Bounds = tuple[float, float, float, float]  # west, south, east, north


class Entries(NamedTuple):
    receptor: np.ndarray  # position among the Dataset's receptors
    hour: np.ndarray  # since 1970
    size: np.ndarray
    row: np.ndarray
    column: np.ndarray
    value: np.ndarray


def open_footprints(source: Source) -> xr.Dataset:
    found = source if isinstance(source, xr.Dataset) else xr.decode_cf(open_datasets(source)[0].dataset)
    if "entry_value" not in found or "receptor_number" not in found:
        raise GelcaError("These are not whole footprints. Give what `footprints` or `gelca footprint` made.")
    if found.attrs.get("format_version", 1) > FORMAT_VERSION:
        raise GelcaError("These footprints were written by a later gelca-nb. Upgrade to read them.")
    return found


def entries_of(footprints: xr.Dataset) -> Entries:
    """The entries of the receptors that the Dataset still has, after any selection or relabelling."""
    numbers = pd.Index(np.atleast_1d(footprints["receptor_number"].values))
    if not numbers.is_unique or footprints["entry_value"].ndim != 1:
        raise GelcaError(
            "These footprints were joined or masked. Use each run by itself, and select with sel or isel."
        )
    position = numbers.get_indexer(footprints["entry_receptor"].values)
    kept = position >= 0
    time, size, row, column, value = (
        footprints[f"entry_{n}"].values[kept] for n in ("time", *Entries._fields[2:])
    )
    integers = (array.astype(np.int64) for array in (to_seconds(time) // HOUR, size, row, column))
    return Entries._make((position[kept], *integers, value))


def at_one_degree(entries: Entries) -> Entries:
    """The same footprint as a run at 1° gives."""
    per_degree = PER_DEGREE // entries.size
    keys = [entries.receptor, entries.hour, entries.row // per_degree, entries.column // per_degree]
    sums = pd.Series(entries.value.astype(np.float64)).groupby(keys).sum()
    receptor, hour, row, column = (sums.index.get_level_values(n).to_numpy() for n in range(4))
    return Entries(receptor, hour, np.full(row.size, PER_DEGREE), row, column, sums.to_numpy())


def paint(entries: Entries, bounds: Bounds, size: int) -> xr.DataArray:
    """Sum entries on cells of `size` × 30″. A larger entry is shared among the cells that it covers."""
    west, south, east, north = bounds
    east += 360 * (east < west)
    if not (-90 <= south < north <= 90 and 0 < east - west <= 360):
        raise GelcaError(f"The bounds {bounds} are not (west, south, east, north) in degrees.")
    left, bottom = (int(np.floor(edge * PER_DEGREE / size + 1e-6)) for edge in (west + 180, south + 90))
    right, top = (int(np.ceil(edge * PER_DEGREE / size - 1e-6)) for edge in (east + 180, north + 90))
    shape = (min(top, ROWS // size) - bottom, min(right - left, COLUMNS // size))
    if shape[0] * shape[1] > MAX_MAP_CELLS:
        raise GelcaError(
            f"That map would have over {MAX_MAP_CELLS:,} cells. Take a smaller window or larger cells."
        )

    total = np.zeros(shape)
    for own in np.unique(entries.size):
        which = entries.size == own
        cells, index = np.unique(entries.row[which] * COLUMNS + entries.column[which], return_inverse=True)
        y, x = (
            cells // COLUMNS * own - bottom * size,
            (cells % COLUMNS * own - left * size + own) % COLUMNS - own,
        )
        seen = (y > -own) & (y < shape[0] * size) & (x < shape[1] * size)
        values = np.bincount(index, entries.value[which])[seen]
        (rows, tall), (columns, wide) = _overlaps(y[seen], own, size), _overlaps(x[seen], own, size)
        columns %= COLUMNS // size
        tall, wide = tall * ((rows >= 0) & (rows < shape[0])), wide * (columns < shape[1])
        target = rows.clip(0, shape[0] - 1)[:, :, None] * shape[1] + columns.clip(0, shape[1] - 1)[:, None, :]
        shares = (values[:, None] * tall)[:, :, None] * wide[:, None, :]
        total += np.bincount(target.ravel(), shares.ravel(), total.size).reshape(shape)
    lat = (bottom + np.arange(shape[0]) + 0.5) * size / PER_DEGREE - 90
    lon = (left + np.arange(shape[1]) + 0.5) * size / PER_DEGREE - 180
    return xr.DataArray(total, {"lat": ("lat", lat, NORTH), "lon": ("lon", lon, EAST)}, ("lat", "lon"))


def _overlaps(starts: np.ndarray, length: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The cells of `size` that each interval touches, and the share of it in each."""
    nested = length % size == 0 or size % length == 0
    cells = starts[:, None] // size + np.arange(-(-length // size) + (not nested))
    overlap = np.minimum((cells + 1) * size, starts[:, None] + length) - np.maximum(
        cells * size, starts[:, None]
    )
    return cells, overlap.clip(0) / length


def footprint_map(footprints: Source, bounds: Bounds, cell_size: int = 1) -> xr.DataArray:
    """A window (west, south, east, north) of the footprint, summed over time and over the receptors.

    Select a receptor first, as `footprints.isel(receptor=0)`. `cell_size` is in units of 30″: 1 is the
    1-km grid, 120 is 1°. The window may cross the date line.
    """
    footprints = open_footprints(footprints)
    if cell_size not in CELL_SIZES:
        raise GelcaError(f"cell_size must be one of {CELL_SIZES}, not {cell_size!r}.")
    attrs = {
        "long_name": "footprint",
        "units": UNITS,
        "synthetic": footprints.attrs.get("synthetic", "false"),
    }
    return paint(entries_of(footprints), bounds, int(cell_size)).rename("footprint").assign_attrs(attrs)


def flux_at_entries(entries: Entries, fluxes: FluxSources, climatology: bool) -> np.ndarray:
    """The mean flux in each entry's cell and hour, [entry, category]."""
    fluxes = open_fluxes(fluxes)
    found = np.zeros((entries.value.size, len(fluxes.categories)))
    for hour, of_hour in pd.Series(entries.hour).groupby(entries.hour).indices.items():
        during = fluxes.during(int(hour), climatology)
        for size in np.unique(entries.size[of_hour]):
            which = of_hour[entries.size[of_hour] == size]
            cells = entries.row[which] * (COLUMNS // size) + entries.column[which]
            found[which] = np.stack([flux.at(cells, int(size)) for flux in during], axis=1)
    return found


def enhancement(
    footprints: Source, fluxes: FluxSources, *, climatology: bool = False, catalog: CatalogFile = None
) -> xr.DataArray:
    """Footprint × flux, in ppm, by receptor and category: what `simulate` finds, without the weather."""
    footprints = open_footprints(footprints)
    fluxes, entries = open_fluxes(fluxes, catalog=catalog), entries_of(footprints)
    products = flux_at_entries(entries, fluxes, climatology) * entries.value[:, None]
    numbers = footprints["receptor_number"]
    sums = np.stack([np.bincount(entries.receptor, column, numbers.size) for column in products.T], axis=-1)
    synthetic = fluxes.synthetic or footprints.attrs.get("synthetic") == "true"
    return xr.DataArray(
        sums.reshape(*numbers.shape, -1),
        {**numbers.coords, "category": fluxes.categories},
        (*numbers.dims, "category"),
        "enhancement",
        {"units": "ppm", "fluxes": fluxes.name, "synthetic": str(synthetic).lower()},
    )
