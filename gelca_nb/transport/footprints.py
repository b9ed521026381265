"""Footprints: how much each cell's flux, in each hour, adds to a receptor's CO2."""

from collections import defaultdict
from functools import partial

import numpy as np
import xarray as xr

from ..catalog import CatalogFile
from ..clock import Progress, no_progress, to_datetime
from ..constants import HOUR
from ..kernels.patterns import COLUMNS, PER_DEGREE
from ..kernels.visits import LAYER_STEP, STACK_EDGES, gather_cells
from ..met import MetSources, open_met
from ..met.met import Sounding
from ..surface.coarse import CoarseGrid
from .particles import Observer, ParticleRun, Settings, degree_cells, require_resolution
from .physics import Physics
from .receptors import ReceptorSource
from .results import ABOVE_GROUND, EAST, NORTH, new_result
from .swarm import Swarm

UNITS = "ppm / (umol m-2 s-1)"
_MAPS_PER_CHUNK = 32

ENTRY = np.dtype(
    [("receptor", "i4"), ("hour", "i4"), ("size", "u1"), ("layer", "u1"), ("cell", "i4"), ("value", "f4")]
)


class _Recorder(Observer):
    def __init__(self, particles: int, fine: bool, stacks: bool) -> None:
        self._particles, self._fine, self.stacks = particles, fine, stacks
        self._parts: dict[Swarm, list[tuple[np.ndarray, np.ndarray]]] = defaultdict(list)
        self._unfinished: dict[int, list[tuple[np.ndarray, np.ndarray]]] = defaultdict(list)
        self.entries: dict[int, np.ndarray] = {}

    def begin_hour(self, hour: int) -> None:
        self._hour = hour

    def see(self, swarm: Swarm, time: float, size: int, visits: np.ndarray) -> None:
        cells, weights = gather_cells(visits)
        if not self._fine:
            cells, size = degree_cells(cells, size), PER_DEGREE
        self._parts[swarm].append(((self._hour << 40) + (size << 33) + cells, weights))

    def finish(self, swarm: Swarm) -> None:
        self._unfinished[swarm.receptor] += self._parts.pop(swarm)
        if swarm.particles.stop < self._particles:
            return
        keys, weights = map(np.concatenate, zip(*self._unfinished.pop(swarm.receptor), strict=True))
        keys, which = np.unique(keys, return_inverse=True)
        entries = self.entries[swarm.receptor] = np.empty(keys.size, ENTRY)
        entries["receptor"], entries["value"] = swarm.receptor, np.bincount(which, weights) / self._particles
        entries["hour"], entries["size"] = keys >> 40, keys >> 33 & 0x7F
        entries["layer"], entries["cell"] = np.divmod(keys & (2**33 - 1), LAYER_STEP)


def _degree_maps(entries: list[np.ndarray]) -> np.ndarray:
    maps = np.zeros((len(entries), 180 * 360), np.float32)
    for flat, own in zip(maps, entries, strict=True):
        flat[:] = np.bincount(
            degree_cells(own["cell"], own["size"].astype(np.int64)),
            own["value"] * (own["layer"] == 0),
            flat.size,
        )
    return maps.reshape(-1, 180, 360)


def _lazy_maps(entries: np.ndarray, receptors: int) -> object:
    import dask.array  # takes a second to load, and only footprints need it

    parts = np.split(entries, np.searchsorted(entries["receptor"], np.arange(1, receptors)))
    groups = [parts[first : first + _MAPS_PER_CHUNK] for first in range(0, receptors, _MAPS_PER_CHUNK)]
    chunks = [
        dask.array.from_delayed(
            dask.delayed(partial(_degree_maps, group))(), (len(group), 180, 360), np.float32
        )
        for group in groups
    ]
    return dask.array.concatenate(chunks)


def _weather_at_receptors(run: ParticleRun) -> dict[str, tuple[str, np.ndarray, dict[str, str]]]:
    here = Sounding(*run.at_release.T)
    found = {
        "pressure": (here.surface_pressure * np.exp(-here.level), "Pa"),
        "virtual_temperature": (here.temperature, "K"),
        "east_wind": (here.east_wind, "m s-1"),
        "north_wind": (here.north_wind, "m s-1"),
        "mixing_height": (here.mixing_height, "m"),
    }
    return {
        name: ("receptor", values, {"long_name": f"{name.replace('_', ' ')} at the receptor", "units": units})
        for name, (values, units) in found.items()
    }


def footprints(
    met: MetSources,
    receptors: ReceptorSource,
    days: float = 2,
    resolution: str = "1deg",
    particles: int = 1000,
    seed: int = 0,
    *,
    stacks: bool = False,
    physics: Physics | None = None,
    threads: int | None = None,
    catalog: CatalogFile = None,
    progress: Progress = no_progress,
) -> xr.Dataset:
    """Run particles backward from each receptor, and record where they feel the surface.

    footprint = Σ dt M_air / (N h ρ) over the particles below h, in ppm per µmol m⁻² s⁻¹ (Ganshin et al.
    2012). `footprint` is its 1° map, summed over time. The `entry_*` variables hold it in full, by hour
    and cell: `footprint_map` draws any window of it, and `enhancement` multiplies it with any flux.
    `stacks` also records the layers aloft, which point sources with a height need.

    >>> import pandas as pd
    >>> site = pd.DataFrame({"lon": [38.3], "lat": 55.95, "height": 50, "time": "2008-01-10 12:00"})
    >>> footprints("builtin", site, days=1, particles=100).footprint.sizes
    Frozen({'receptor': 1, 'lat': 180, 'lon': 360})
    """
    require_resolution(resolution)
    settings = Settings(days, particles, seed, physics or Physics(), threads)
    run = ParticleRun(open_met(met, catalog=catalog), receptors, settings)
    recorder = _Recorder(run.shape[1], resolution == "1km", bool(stacks))
    run.run(recorder, resolution == "1km", progress)
    entries = np.concatenate([recorder.entries.pop(n) for n in range(run.shape[0])])

    result, grid = new_result(run, "Footprints").assign_attrs(resolution=resolution), CoarseGrid.regular(1)
    result = result.assign_coords(lat=("lat", grid.lat, NORTH), lon=("lon", grid.lon, EAST))
    summed = {"long_name": "footprint at 1°, summed over time", "units": UNITS}
    result["footprint"] = (("receptor", "lat", "lon"), _lazy_maps(entries, run.shape[0]), summed)
    for name, values, attrs in (
        ("lon", run.ends.lon, EAST),
        ("lat", run.ends.lat, NORTH),
        ("height", run.ends.height, ABOVE_GROUND),
        ("pressure", run.ends.pressure, {"standard_name": "air_pressure", "units": "Pa"}),
        ("time", to_datetime(run.end_times), {}),
    ):
        result[f"end_{name}"] = (
            ("receptor", "particle"),
            values,
            attrs | {"long_name": f"{name} where it ends"},
        )
    result = result.assign(_weather_at_receptors(run))
    numbering = {"long_name": "what entry_receptor refers to, however the receptors are labelled"}
    result["receptor_number"] = ("receptor", result.receptor.values, numbering)
    rows, columns = np.divmod(entries["cell"], COLUMNS // entries["size"].astype(np.int32))
    for name, values, attrs in (
        (
            "receptor",
            entries["receptor"],
            {"long_name": "number of the receptor", "instance_dimension": "receptor"},
        ),
        ("time", to_datetime(entries["hour"] * HOUR), {"long_name": "start of the flux hour, UTC"}),
        ("size", entries["size"], {"long_name": "side of the cell, in units of 30 arc seconds"}),
        ("row", rows.astype(np.uint16), {"long_name": "row among cells of that size, from 90°S"}),
        ("column", columns.astype(np.uint16), {"long_name": "column among cells of that size, from 180°W"}),
        ("value", entries["value"], {"long_name": "footprint of the cell in that hour", "units": UNITS}),
    ):
        result[f"entry_{name}"] = ("entry", values, attrs)
    if stacks:
        about = {"long_name": "0 for the surface, else the layer of stacks", "edges_m": np.array(STACK_EDGES)}
        result["entry_layer"] = ("entry", entries["layer"], about)
    return result
