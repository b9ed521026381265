"""The coupled model (Ganshin et al. 2012):

    CO2 = enhancement + background

The particles account for all that was emitted after they end, and the grid model for all before.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..catalog import CatalogFile
from ..clock import Progress, format_time, no_progress
from ..constants import DAY
from ..errors import GelcaError
from ..files.sources import Sources
from ..fluxes import Fluxes, FluxSources, open_fluxes
from ..met import Met, MetSources, open_met
from .background import GridRun, Points
from .co2_field import Co2Field, constant_or_field
from .collector import FluxCollector
from .grid import Grid
from .grid_model import GridState
from .particles import ParticleRun, Settings, require_resolution
from .physics import Physics, require_kind, require_number
from .receptors import ReceptorSource
from .results import mark_synthetic, new_result

DEFAULT_INITIAL = 400.0  # ppm
_SAMPLES_OF_A_RELEASE = 12

Background = GridRun | Co2Field | float


def simulate(
    met: MetSources,
    fluxes: FluxSources,
    receptors: ReceptorSource,
    days: float = 2,
    resolution: str = "1deg",
    particles: int = 1000,
    seed: int = 0,
    *,
    background: float | Sources = "eulerian",
    initial: float | Sources | None = None,
    spin_up: float = 0,
    climatology: bool = False,
    grid: Grid | None = None,
    grid_met: MetSources | None = None,
    grid_fluxes: FluxSources | None = None,
    physics: Physics | None = None,
    threads: int | None = None,
    catalog: CatalogFile = None,
    progress: Progress = no_progress,
) -> xr.Dataset:
    """CO2 at each receptor, in ppm: `co2` = `background` + the sum of `enhancement` over categories.

    `background` is "eulerian" for the grid model, a constant in ppm, or a field. The grid model
    starts from `initial` (400 ppm, another constant, or a field), `spin_up` days before the earliest
    particle ends, and its own value at the receptor is `eulerian`. It uses the particles' weather and
    fluxes unless given its own. `climatology` allows a flux from another year.

    >>> import pandas as pd
    >>> site = pd.DataFrame({"lon": [38.3], "lat": 55.95, "height": 50, "time": "2008-01-10 12:00"})
    >>> result = simulate("builtin", "builtin", site, days=1, resolution="1km", background=385)
    >>> bool(result.co2 == result.background + result.enhancement.sum("category"))
    True
    """
    require_resolution(resolution)
    settings = Settings(days, particles, seed, physics or Physics(), threads)
    met, fluxes = open_met(met, catalog=catalog), open_fluxes(fluxes, catalog=catalog)
    run = ParticleRun(met, receptors, settings)
    source = plan_background(
        run, fluxes, background, initial, spin_up, climatology, grid, grid_met, grid_fluxes, catalog
    )
    return couple(run, fluxes, source, [resolution], climatology, progress)[resolution]


def plan_background(
    run: ParticleRun,
    fluxes: Fluxes,
    background: float | Sources,
    initial: float | Sources | None,
    spin_up: float,
    climatology: bool,
    grid: Grid | None,
    grid_met: MetSources | None,
    grid_fluxes: FluxSources | None,
    catalog: CatalogFile,
) -> Background:
    require_number("spin_up", spin_up, 0, 36525)
    if isinstance(background, str) and background == "eulerian":
        met = run.met if grid_met is None else open_met(grid_met, catalog=catalog)
        own_fluxes = fluxes if grid_fluxes is None else open_fluxes(grid_fluxes, catalog=catalog)
        first = None if initial is None else constant_or_field("initial", initial, catalog)
        return plan_grid_run(run, met, own_fluxes, grid, first, spin_up, climatology)
    if spin_up or any(option is not None for option in (initial, grid, grid_met, grid_fluxes)):
        raise GelcaError(
            "The initial CO2, the spin-up and the grid's settings belong to the grid model, which runs only "
            "with the background 'eulerian'. Drop them, or that other background."
        )
    return constant_or_field("background", background, catalog)


def plan_grid_run(
    run: ParticleRun,
    met: Met,
    fluxes: Fluxes,
    grid: Grid | None = None,
    initial: float | Sources | Co2Field | None = None,
    spin_up: float = 0,
    climatology: bool = False,
) -> GridRun:
    start = constant_or_field("initial", DEFAULT_INITIAL if initial is None else initial)
    require_kind("grid", grid, Grid, None)
    free = run.settings.physics.free_troposphere
    period = (run.start - spin_up * DAY, run.end)
    return GridRun(
        met,
        fluxes.driven_by(met),
        grid or Grid(),
        start,
        *period,
        climatology,
        free.vertical if free else 0.0,
    )


def couple(
    run: ParticleRun,
    fluxes: Fluxes,
    source: Background,
    resolutions: Sequence[str],
    climatology: bool,
    progress: Progress,
    watch: Callable[[GridState], None] | None = None,
) -> dict[str, xr.Dataset]:
    """A result for each resolution, from one pass of the particles and one of the grid model."""
    fluxes = fluxes.driven_by(run.met)
    collector = FluxCollector(run, fluxes, resolutions, climatology)
    if isinstance(source, Co2Field):
        for start, end in run.periods():  # on regional weather, particles may leave at once
            source.require(
                start,
                end - run.settings.days * DAY * run.met.grid.is_global,
                *run.met.grid.places,
            )
    run.run(collector, "1km" in resolutions, progress)

    shared = new_result(run, "CO2 from the coupled model")
    shared.coords["category"] = (
        "category",
        np.array(fluxes.categories, object),
        {"long_name": "flux category"},
    )
    _record_fluxes(shared, "flux", fluxes, run.start, run.end)
    shared.attrs["climatology"] = str(bool(climatology)).lower()
    backgrounds = _read_background(run, source, shared, progress, watch)  # [receptor, particle]

    results = {}
    for resolution in resolutions:
        enhancement, background = collector.enhancement(resolution), backgrounds.mean(axis=1)
        co2 = background + enhancement.sum(axis=1)
        by_particle = backgrounds + collector.by_particle[resolution]
        error = by_particle.std(axis=1, ddof=1) / np.sqrt(run.shape[1]) if run.shape[1] > 1 else np.nan * co2
        outside = {"long_name": "share of the footprint outside the flux's map", "units": "1"}
        results[resolution] = shared.assign_attrs(resolution=resolution).assign(
            co2=_ppm(
                co2, "CO2 from the coupled model", standard_name="mole_fraction_of_carbon_dioxide_in_air"
            ),
            background=_ppm(background, "CO2 where the particles end"),
            enhancement=_ppm(enhancement, "CO2 that the particles collect"),
            sampling_error=_ppm(error, "standard error of co2 from the number of particles"),
            outside_flux_share=(("receptor", "category"), collector.outside_share(), outside),
        )
    return results


def _ppm(values: np.ndarray, long_name: str, second: str = "category", **attrs: str) -> tuple[Any, ...]:
    return ("receptor", second)[: values.ndim], values, {"long_name": long_name, "units": "ppm", **attrs}


def _record_fluxes(result: xr.Dataset, prefix: str, fluxes: Fluxes, start: float, end: float) -> None:
    result.attrs[f"{prefix}es"] = fluxes.name
    if assumed := fluxes.assumptions(start, end):
        result.attrs[f"assumed_{prefix}es"] = ". ".join(f"{name}: {text}" for name, text in assumed.items())
    if fluxes.synthetic:
        mark_synthetic(result)


def _read_background(
    run: ParticleRun,
    source: Background,
    result: xr.Dataset,
    progress: Progress,
    watch: Callable[[GridState], None] | None,
) -> np.ndarray:
    """CO2 at each particle's end. What else there is to say of the background goes into `result`."""
    ends = Points(*(array.ravel() for array in (run.ends.lon, run.ends.lat, run.ends.sigma, run.end_times)))
    if isinstance(source, Co2Field):
        result.attrs["background"] = source.label
        if source.synthetic:
            mark_synthetic(result)
        return source.at(ends.lon, ends.lat, run.ends.pressure.ravel(), ends.time).reshape(run.shape)
    if not isinstance(source, GridRun):
        result.attrs["background"] = f"{source:g} ppm"
        return np.full(run.shape, source)

    wanted = [ends, _receptor_points(run)]
    at_ends, at_receptors = (
        tracers.reshape(run.shape[0], -1, tracers.shape[1])
        for tracers in source.run(wanted, run.settings.threads, progress, watch)
    )
    _record_grid_run(result, run, source)
    tagged, at_receptors = len(source.fluxes.categories), at_receptors.mean(axis=1, dtype=np.float64)
    result["eulerian"] = _ppm(source.offset + at_receptors.sum(axis=1), "CO2 from the grid model alone")
    for name, tracers in (("eulerian", at_receptors), ("background", at_ends.mean(axis=1, dtype=np.float64))):
        long_name = f"part of {name} emitted since the grid model's start"
        result[f"{name}_tracer"] = _ppm(tracers[:, :tagged], long_name, "tracer")
    return source.offset + at_ends.sum(axis=2, dtype=np.float64)


def _receptor_points(run: ParticleRun) -> Points:
    """Each receptor, at times spread over its release."""
    _, lon, lat, _, time, duration = run.receptors
    count = _SAMPLES_OF_A_RELEASE * int(np.ceil(duration.max() / DAY)) or 1
    times = time[:, None] + duration[:, None] * (np.arange(count) + 0.5) / count
    return Points(
        lon.repeat(count), lat.repeat(count), np.exp(-run.at_release[:, 0]).repeat(count), times.ravel()
    )


def _record_grid_run(result: xr.Dataset, run: ParticleRun, source: GridRun) -> None:
    initial = source.initial
    tracers = np.array(source.fluxes.categories, object)
    result.coords["tracer"] = ("tracer", tracers, {"long_name": "flux category of the grid model"})
    result.attrs |= {
        "background": "eulerian",
        "grid": f"{source.grid!r}: NIES-TM's published design, not its code",
        "grid_met": source.met.name,
        "grid_start": format_time(source.start),
        "spin_up": (run.start - source.start) / DAY,
        "initial": initial.label if isinstance(initial, Co2Field) else f"{initial:g} ppm",
    }
    if source.met is not run.met:
        result.attrs |= {f"assumed_grid_{name}": method for name, method in source.met.assumptions.items()}
    _record_fluxes(result, "grid_flux", source.fluxes, source.start, source.end)
    if source.met.synthetic or (isinstance(initial, Co2Field) and initial.synthetic):
        mark_synthetic(result)
