"""The Moscow test of Ganshin et al. (2012): three sites 50 km apart, downwind of the power plants."""

from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr

from ..catalog import CatalogFile
from ..clock import Progress, no_progress
from ..errors import GelcaError
from ..files.sources import Sources
from ..fluxes import FluxSources, open_fluxes
from ..met import Met, open_met
from ..transport.particles import Settings
from ..transport.physics import Physics, require_number
from .comparison import three_models

SITES = pd.DataFrame(
    {
        "site": ["North", "South", "East"],
        "lon": [38.30, 38.30, 38.99],
        "lat": [55.95, 55.50, 55.725],
        "height": 50.0,
    }
)
START = "2008-03-05"  # in the built-in weather, the westerlies then veer and back across all three sites


def site_difference(co2: xr.DataArray) -> xr.DataArray:
    """The root mean square, over time and all pairs of sites, of the difference in CO2."""
    pairs = combinations(range(co2.sizes["site"]), 2)
    squares = [
        ((co2.isel(site=a, drop=True) - co2.isel(site=b, drop=True)) ** 2).mean("time") for a, b in pairs
    ]
    return xr.concat(squares, "pair").mean("pair") ** 0.5


def moscow_test(
    met: Met | Sources = "builtin",
    fluxes: FluxSources = "builtin",
    start: str | np.datetime64 | pd.Timestamp = START,
    hours: int = 120,
    days: float = 2,
    particles: int = 1000,
    seed: int = 0,
    *,
    sites: pd.DataFrame = SITES,
    climatology: bool = False,
    physics: Physics | None = None,
    threads: int | None = None,
    catalog: CatalogFile = None,
    progress: Progress = no_progress,
) -> xr.Dataset:
    """Hourly `co2(model, site, time)` from the grid model, and from the coupled model at 1° and 1 km.

    `site_difference(model)` says how far the sites differ. `noise_difference(model)` is how far they
    would differ by sampling error alone.
    """
    require_number("hours", hours, 1, 9000, whole=True)
    if len(sites) < 2:
        raise GelcaError("The test compares sites, so it needs at least two.")
    try:
        times = pd.date_range(start, periods=hours, freq="h")
    except ValueError:
        raise GelcaError(f"The start {start!r} is not a time. Write it as 2008-03-01 00:00.") from None
    times = times.tz_convert(None) if times.tz else times
    settings = Settings(days, particles, seed, physics or Physics(), threads)
    met, fluxes = open_met(met, catalog=catalog), open_fluxes(fluxes, catalog=catalog)
    result = three_models(met, fluxes, sites, times, settings, climatology, progress)
    noise = (2 * (result.sampling_error**2).mean(["site", "time"])) ** 0.5
    for name, values, long_name in (
        ("site_difference", site_difference(result.co2), "RMS difference in CO2 between the sites"),
        ("noise_difference", noise, "RMS difference that sampling error alone would give"),
    ):
        result[name] = ("model", values.values, {"long_name": long_name, "units": "ppm"})
    return result.assign_attrs(title=result.title.replace("CO2 from the coupled model", "The Moscow test"))
