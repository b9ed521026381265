"""The papers' test: the grid model, and the coupled model at 1° and 1 km, against observations."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..catalog import CatalogFile
from ..clock import Progress, format_time, no_progress, to_seconds
from ..constants import DAY, HOUR
from ..errors import GelcaError
from ..files.sources import Sources
from ..fluxes import FluxSources, open_fluxes
from ..met import Met, MetSources, open_met
from ..observations import ObservationSource, read_observations, statistics
from ..observations.series import DAYTIME, is_daytime, without_harmonics, without_running_mean
from ..transport.coupler import couple, plan_background
from ..transport.grid import Grid
from ..transport.particles import RESOLUTIONS, ParticleRun, Settings
from ..transport.physics import Physics, require_number
from ..transport.results import mark_synthetic
from .comparison import MODELS, retitled

_MOUNTAIN = 300.0  # m above the model's ground, beyond which a station's own ground is not the model's
_MOST_INLETS = 12


def _usable(table: pd.DataFrame, met: Met, days: float, notes: list[str]) -> pd.DataFrame:
    """Those that the weather covers, with repeats of one sample averaged."""
    start = to_seconds(table.time)
    covered = (start - days * DAY >= met.times[0]) & (start + table.release_hours * HOUR <= met.times[-1])
    if not covered.any():
        raise GelcaError(
            f"The observations run from {format_time(start.min())} to {format_time(start.max())}, and none "
            f"has {days:g} days of weather before it: {met.name} runs from {format_time(met.times[0])} to "
            f"{format_time(met.times[-1])}."
        )
    inside = met.grid.contains(table.lon.to_numpy(), table.lat.to_numpy())
    if inside[covered].any():  # else the run says where they lie
        notes += [f"{(covered & ~inside).sum()} observations off the weather's grid are left out"] * (
            not inside[covered].all()
        )
        covered &= inside
    keys = [name for name in table if name != "value"]
    table = table[covered].groupby(keys, dropna=False, sort=False, as_index=False).value.mean()
    if "flat" not in met.assumptions.get("terrain", ""):
        ground = met.terrain(table.lon.to_numpy(), table.lat.to_numpy(), to_seconds(table.time))
        is_high = table.altitude - table.height - ground > _MOUNTAIN
        notes += [
            f"{site} stands far above the model's ground, so its altitude is used"
            for site in table.site[is_high].unique()
        ]
        table = table.assign(inlet=table.height, height=table.height.mask(is_high))
    return table


def _series_names(table: pd.DataFrame) -> np.ndarray:
    """A site, with its inlet where it has a few."""
    inlet = table.get("inlet", table.height)
    count = inlet.groupby(table.site).transform("nunique")
    named = (count > 1) & (count <= _MOST_INLETS) & inlet.notna()
    return table.site.mask(named, table.site + inlet.map(" {:g} m".format)).to_numpy(object)


def evaluate(
    observations: ObservationSource,
    met: MetSources,
    fluxes: FluxSources,
    days: float = 2,
    particles: int = 1000,
    seed: int = 0,
    *,
    start: Any = None,
    end: Any = None,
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
    """Model every observation that the weather covers, over its own averaging period.

    Gives `observed(receptor)` and `co2(model, receptor)`, for "1deg", "1km" and, where the grid model ran,
    "grid". `series` names each site and inlet. The other arguments are those of `simulate`.
    """
    settings = Settings(days, particles, seed, physics or Physics(), threads)
    table, met = read_observations(observations, start=start, end=end), open_met(met, catalog=catalog)
    if table.gas[0] != "co2":
        raise GelcaError(f"The observations are of {table.gas[0].upper()}, but the model is of CO2.")
    fluxes, about = open_fluxes(fluxes, catalog=catalog), dict(table.attrs)
    table = _usable(table, met, days, notes := list(about["notes"]))
    table = table.sort_values(["site", "inlet" if "inlet" in table else "height", "time"], ignore_index=True)
    run = ParticleRun(met, table.drop(columns="inlet", errors="ignore"), settings)
    source = plan_background(
        run, fluxes, background, initial, spin_up, climatology, grid, grid_met, grid_fluxes, catalog
    )
    coupled = couple(run, fluxes, source, RESOLUTIONS, climatology, progress)

    fine, by_model = coupled["1km"], ["co2", "sampling_error", "enhancement"]
    models = {name: result[by_model] for name, result in coupled.items()}
    if "eulerian" in fine:
        models = {"grid": (np.nan * fine[by_model]).assign(co2=fine.eulerian)} | models
    result = xr.concat(
        list(models.values()),
        pd.Index(list(models), object, name="model"),
        data_vars="all",
        coords="minimal",
        compat="override",
    )
    result = result.assign(fine[["background", "left_share"]].data_vars).assign_coords(
        series=("receptor", _series_names(table))
    )
    for name in by_model:
        result[name].attrs = fine[name].attrs | ({"long_name": "modelled CO2"} if name == "co2" else {})
    result["observed"] = ("receptor", table.value.to_numpy(), {"long_name": "observed CO2", "units": "ppm"})
    result.attrs = {name: value for name, value in fine.attrs.items() if name != "resolution"}
    result.attrs |= {"observations": about["source"]} | (
        {"assumed_observations": "; ".join(notes)} if notes else {}
    )
    if about.get("synthetic"):
        mark_synthetic(result)
    return retitled(result, "The model against observations")


class Scoring(NamedTuple):
    """As in `score_table`."""

    daytime: tuple[float, float] = DAYTIME
    clock: str = "solar"
    season: float | str = 30

    def check(self) -> None:
        is_daytime([], [], self.daytime, self.clock)
        if self.season != "harmonics":
            require_number("The season's running mean, in days,", self.season, 1, 3660)

    def deseasonalised(self, series: pd.Series) -> pd.Series:
        return (
            without_harmonics(series)
            if self.season == "harmonics"
            else without_running_mean(series, float(self.season))
        )


def each_series(result: xr.Dataset) -> Iterator[tuple[str, pd.DataFrame]]:
    """`observed`, each model, and `lon`, by the middle of each averaging period."""
    hours = result.get("release_hours", xr.zeros_like(result.observed)).values
    table = (
        result.co2.transpose("receptor", "model")
        .to_pandas()
        .assign(observed=result.observed.values, lon=result.receptor_lon.values)
    )
    table.index = pd.DatetimeIndex(result.time.values + pd.to_timedelta(hours / 2, "h"), name="time")
    for name, one in table.groupby(result.series.values, sort=False):
        yield str(name), one.sort_index(kind="stable")


def _rows(table: pd.DataFrame) -> Iterator[tuple[str, dict[str, float]]]:
    models = [name for name in table if name != "observed"]
    found = {name: statistics.scores(table[name], table.observed) for name in models}
    sizes = {name: statistics.effective_size(table[name], table.observed) for name in models}
    for before, name in pairwise(models):
        pair = found[name]["correlation"], found[before]["correlation"]
        between = statistics.correlation(table[name].to_numpy(), table[before].to_numpy())
        found[name]["p_fisher"] = statistics.fisher_test(*pair, sizes[name], sizes[before])
        found[name]["p_paired"] = statistics.paired_test(*pair, between, min(sizes[name], sizes[before]))
    return ((name, found[name] | {"n_effective": sizes[name]}) for name in models)


def score_table(
    result: xr.Dataset, daytime: tuple[float, float] = DAYTIME, clock: str = "solar", season: float | str = 30
) -> pd.DataFrame:
    """The scores of `evaluate`'s result, by series, hours (all, daytime), season (raw, removed) and model.

    `daytime` is in hours of the `clock`: "solar", or a time zone. `season` is the length in days of the
    running mean that is removed, or "harmonics". `p_fisher` and `p_paired` test each model's correlation
    against that of the model before it, with the effective sample size.
    """
    (scoring := Scoring(daytime, clock, season)).check()
    rows: dict[tuple[str, ...], dict[str, float]] = {}
    for name, one in each_series(result):
        by_day = is_daytime(one.index, one.pop("lon"), daytime, clock)
        for hours, chosen in (("all", one), ("daytime", one[by_day])):
            for cycle, table in (
                (("raw", chosen), ("removed", chosen.apply(scoring.deseasonalised))) if len(chosen) else ()
            ):
                rows |= {(name, hours, cycle, model): row for model, row in _rows(table)}
    return pd.DataFrame(
        list(rows.values()),
        pd.MultiIndex.from_tuples(list(rows), names=["series", "hours", "season", "model"]),
    )


def papers_table(scores: pd.DataFrame) -> pd.DataFrame:
    """As text, "correlation / centred RMS", with a column for each model."""
    cells = scores.correlation.map("{:.2f} / ".format) + scores.centred_rms.map("{:.1f}".format)
    table = cells.str.replace("nan", "–").unstack("model").reindex(scores.index.droplevel("model").unique())
    return table[list(scores.index.unique("model"))].rename(columns=MODELS).rename_axis(columns=None)
