"""An inversion as the two files of the European PARIS comparisons, which the package fluxie reads."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..areas import areas_from
from ..areas.country_list import CREDIT
from ..constants import HOUR, YEAR
from ..errors import GelcaError, option, warn
from ..files.handles import closing_files
from ..files.sources import Source
from ..fluxes.fluxes import total_units
from ..fluxes.inversions import gas_of, hours_of, window_edges
from ..gases import Gas
from ..results.opening import open_saved
from ..results.schema import EAST, NORTH, Kind, heading, is_synthetic, kind_of, mark_synthetic
from ..storage.disk import atomic_path
from ..utils.choices import INVERSION_LAYOUTS, LAYOUTS
from ..utils.clock import to_datetime
from .period_maps import period_maps
from .periods import shares_of_steps, step_edges, windows_of_steps
from .tables import left_out_of_totals, measured_totals, totals_by_period
from .totals import ALL

_MODEL = "GELCA"
_FREQUENCIES = {"day": "daily", "week": "weekly", "month": "monthly", "year": "yearly"}
_STAGES = ("prior", "posterior")
_PERCENTILES = (0.159, 0.841)  # of a normal distribution, one standard deviation from its mean
_HOURS_IN_A_YEAR = 365 * 24
_MOLES_PER_MICROMOLE = 1e-6
_TIME_ENCODING = {"units": "days since 1970-01-01", "calendar": "proleptic_gregorian", "dtype": "float64"}
_MOLE_FRACTIONS = {  # the layout's name, and then ours and the meaning
    "mf_observed": ("observed", "observed mole fraction in dry air"),
    "mf_prior": ("prior", "prior simulated mole fraction in dry air"),
    "mf_posterior": ("posterior", "posterior simulated mole fraction in dry air"),
    "mf_bc_prior": ("prior_background", "prior boundary condition mole fraction including site bias"),
    "mf_bc_posterior": (
        "posterior_background",
        "posterior boundary condition mole fraction including site bias",
    ),
    "mf_bias_prior": ("prior_bias", "prior simulated mole fraction site bias"),
    "mf_bias_posterior": ("posterior_bias", "posterior simulated mole fraction site bias"),
    "stdev_mf_total": ("observation_error", "total model-data-mismatch uncertainty applied in inversion"),
    "stdev_mf_model": ("model_error", "the total uncertainty without that of the measurement"),
    "stdev_mf_observed_repeatability": ("measurement_error", "uncertainty that the observations' file gives"),
    "stdev_mf_observed_variability": ("variability", "variability of the observations; not known"),
}


def _opened(source: Source) -> xr.Dataset:
    """Return an inversion that the layout can hold."""
    label = "This result" if isinstance(source, xr.Dataset) else str(source)
    result = source if isinstance(source, xr.Dataset) else open_saved(source)
    if kind_of(result) != Kind.INVERSION:
        raise GelcaError(
            f"{label} is no inversion. The layout 'paris' takes what `invert` or `gelca invert` made. "
            f"The layouts for footprints are {', '.join(LAYOUTS)}."
        )
    if "draw" in result.dims:
        raise GelcaError(f"{label} holds several draws of a twin. Choose one, as with .isel(draw=0).")
    if gas_of(result).is_activity:
        raise GelcaError(f"{label} is of an activity, and the PARIS files hold only mole fractions.")
    if "country_code" not in result:
        raise GelcaError(
            f"{label} has no totals by country, which the PARIS files need. Run the inversion again with "
            f"{option('totals', repr('countries'))}, or with some countries' codes, such as 'NL,BE'."
        )
    return result


def _usual_period(result: xr.Dataset) -> str:
    """Return "month" or "year", since fluxie draws maps for no other periods."""
    longest_window = np.diff(window_edges(result)).max()
    return "year" if longest_window >= _HOURS_IN_A_YEAR else "month"


def _sectors(result: xr.Dataset) -> dict[str, str]:
    """Return the category for each sector, whose name must be fit to stand in that of a variable."""
    sectors = {"total": ALL}
    for category in result["category"].values:
        name = re.sub(r"[^a-z0-9]+", "_", str(category).lower()).strip("_") or "category"
        while name in sectors:
            name += "_part"
        sectors[name] = str(category)
    return sectors


def _countries(result: xr.Dataset) -> pd.Series:
    """Return the code of each area that is a country, by the area's name."""
    codes = result["country_code"].to_series()
    return codes[codes != ""].drop_duplicates()


def _times(dim: str, starts: np.ndarray, ends: np.ndarray) -> dict[str, Any]:
    about = {"long_name": "middle of the period, UTC", "standard_name": "time", "bounds": "time_bnds"}
    return {
        "time": (dim, starts + (ends - starts) / 2, about),
        "time_bnds": ((dim, "nbnds"), np.stack([starts, ends], axis=1)),
    }


def _to_kilograms(gas: Gas) -> float:
    """Return the factor from the units of a result's totals to kg of the gas a year."""
    _, per_micromole = total_units(gas)
    return _MOLES_PER_MICROMOLE * gas.molar_mass * YEAR / per_micromole


def _country_covariance(result: xr.Dataset, edges: np.ndarray) -> xr.Variable:
    """Return the posterior covariance of the countries' totals in each period between the `edges`."""
    windows = window_edges(result)
    steps = step_edges(windows)
    is_in_window = np.eye(windows.size - 1)[windows_of_steps(windows)]  # [step, window]
    names = _countries(result).index.to_numpy()
    by_step = _to_kilograms(gas_of(result)) * result["problem_total_weight"].sel(total_region=names).values
    of_fluxes = result["covariance"].values[:-1, :-1]  # the last unknown is the offset

    covariances = []
    for shares in shares_of_steps(np.c_[edges[:-1], edges[1:]], steps):
        by_window = np.einsum("acsr,sw->acwr", by_step, shares[:, None] * is_in_window, optimize=True)
        weights = by_window.reshape(names.size, -1)
        covariances.append(weights @ of_fluxes @ weights.T)
    attrs = {"units": "kg2 yr-2", "long_name": "covariance of country-total posterior total fluxes"}
    return xr.Variable(("time", "country", "country_2"), np.array(covariances), attrs)


def _country_totals(result: xr.Dataset, totals: xr.Dataset) -> dict[str, Any]:
    gas = gas_of(result)
    to_kilograms = _to_kilograms(gas)
    names = _countries(result).index.to_numpy()
    attrs = {"units": "kg yr-1", "comment": f"Mass of {gas.label}. A year has 365.25 days."}
    variables: dict[str, Any] = {}
    for sector, category in _sectors(result).items():
        chosen = totals.sel(total_category=category, total_region=names).transpose("period", "total_region")
        for stage in _STAGES:
            total = to_kilograms * chosen[f"period_{stage}_total"].values
            error = to_kilograms * chosen[f"period_{stage}_total_error"].values
            name = f"flux_{sector}_{stage}_country"
            meaning = f"country-total {stage} {sector} {gas.name} fluxes"
            variables[name] = (("time", "country"), total, attrs | {"long_name": meaning})
            variables[f"percentile_{name}"] = (
                ("time", "percentile", "country"),
                np.stack([total - error, total + error], axis=1),
                attrs | {"long_name": f"percentiles of {meaning}, for a normal distribution"},
            )
    seen = result["seen_share"].sel(total_category=ALL, total_region=names)
    variables["seen_share"] = ("country", seen.values, seen.attrs)
    return variables


def _flux_file(result: xr.Dataset, by: str) -> xr.Dataset:
    totals = totals_by_period(result, "", by)
    edges = np.append(hours_of(totals["period_start"]), hours_of(totals["period_end"])[-1])
    maps = period_maps(result, edges)
    codes = _countries(result).tolist()
    on_map = ("latitude", "longitude")

    variables = _country_totals(result, totals)
    categories = [str(name) for name in result["category"].values]
    for sector, category in _sectors(result).items():
        for stage, fluxes in (("prior", maps.prior), ("posterior", maps.posterior)):
            flux = fluxes.sum(axis=0) if category == ALL else fluxes[categories.index(category)]
            attrs = {
                "units": "mol m-2 s-1",
                "long_name": f"{stage} {sector} {gas_of(result).name} fluxes",
                "cell_methods": "time: mean area: mean",
            }
            variables[f"flux_{sector}_{stage}"] = (("time", *on_map), _MOLES_PER_MICROMOLE * flux, attrs)

    areas = areas_from(codes)
    rows = [areas.codes.index(code) for code in codes]
    fractions = areas.on(maps.grid)[rows].astype(np.float32).toarray().reshape(-1, *maps.grid.shape)
    notes = list(areas.notes)
    if CREDIT not in result.attrs.get("assumed_totals", ""):
        notes.insert(0, "The totals are over the user's own areas, which may differ from these outlines.")
    about = {
        "units": "1",
        "long_name": "fraction of grid cell associated to country",
        "comment": " ".join(notes),
    }
    variables["country_fraction"] = (("country", *on_map), fractions, about)
    variables["cell_area"] = (on_map, maps.grid.areas, {"units": "m2", "standard_name": "cell_area"})

    times = np.asarray(to_datetime(edges * HOUR), "M8[ns]")
    coords = _times("time", times[:-1], times[1:]) | {
        "latitude": ("latitude", maps.grid.lat, NORTH),
        "longitude": ("longitude", maps.grid.lon, EAST),
        "country": ("country", np.array(codes, object), {"long_name": "country_ISO_3166_1_alpha3"}),
        "percentile": ("percentile", np.array(_PERCENTILES), {"long_name": "percentile of flux pdf"}),
    }
    if "covariance" in result and "problem_total_weight" in result:
        variables["covariance_flux_total_posterior_country"] = _country_covariance(result, edges)
        coords["country_2"] = ("country_2", *coords["country"][1:])
    return xr.Dataset(variables, coords, heading("GHG flux distribution and country totals"))


def _series(result: xr.Dataset) -> pd.DataFrame:
    """Return the values at the receptors, in the gas's units, under our names in `_MOLE_FRACTIONS`."""
    series = pd.DataFrame(index=range(result.sizes["receptor"]))
    for name, _ in _MOLE_FRACTIONS.values():
        series[name] = result[name].values if name in result else np.nan
    series["prior_bias"] = 0.0
    series["posterior_bias"] = 0.0
    if "site_offset" in result:
        series["posterior_bias"] = result["site_offset"].to_series()[result["site"].values].to_numpy()
    model_variance = series["observation_error"] ** 2 - series["measurement_error"].fillna(0) ** 2
    series["model_error"] = np.sqrt(model_variance.clip(lower=0))
    return series


def _mole_fraction_file(result: xr.Dataset) -> xr.Dataset:
    to_fraction = _MOLES_PER_MICROMOLE / gas_of(result).scale
    series = _series(result)
    variables: dict[str, Any] = {}
    for name, (ours, meaning) in _MOLE_FRACTIONS.items():
        values = to_fraction * series[ours].to_numpy(float)
        variables[name] = ("index", values, {"units": "mol mol-1", "long_name": meaning})

    site_numbers, sites = pd.factorize(result["site"].values)
    about_site = {"units": "1", "long_name": "index of identifier of observing platform"}
    about_use = {"units": "1", "long_name": "whether the inversion used it. 0: not used; 1: used"}
    about_height = {"units": "m", "long_name": "height of the receptor above the model's ground"}
    variables["number_of_identifier"] = ("index", site_numbers.astype(np.int32), about_site)
    variables["assimilation_flag"] = ("index", result["used"].values.astype(np.int32), about_use)
    variables["intake_height"] = ("index", result["receptor_height"].values, about_height)

    starts = result["time"].values
    hours = np.broadcast_to(np.asarray(result.get("release_hours", 0.0)), starts.shape)
    # fluxie refuses a data variable whose units it does not know, so degrees go among the coordinates.
    coords = _times("index", starts, starts + pd.to_timedelta(hours, "h").to_numpy()) | {
        "latitude": ("index", result["receptor_lat"].values, NORTH),
        "longitude": ("index", result["receptor_lon"].values, EAST),
        "platform": ("platform", np.array(sites, object), {"long_name": "identifier of observing platform"}),
    }
    return xr.Dataset(variables, coords, heading("Mole fractions at sites: observed and simulated"))


def _label(dataset: xr.Dataset, result: xr.Dataset, frequency: str) -> None:
    """Say in a file's attributes what made it, and all that was assumed."""
    dataset.attrs["species"] = gas_of(result).name
    dataset.attrs["frequency"] = frequency
    dataset.attrs["inversion_system"] = "gelca-nb"
    dataset.attrs["inversion_system_version"] = result.attrs["version"]
    dataset.attrs["synthetic"] = "false"
    for name, value in result.attrs.items():
        if name in ("met", "fluxes", "observations", "errors") or str(name).startswith("assumed_"):
            dataset.attrs[name] = value
    if is_synthetic(result):
        mark_synthetic(dataset)


def _write(dataset: xr.Dataset, path: Path) -> None:
    encoding: dict[Any, dict[str, Any]] = {}
    for name, variable in dataset.variables.items():
        if variable.dtype.kind == "M":
            encoding[name] = _TIME_ENCODING | {"_FillValue": None}
        elif variable.dtype.kind == "f":
            encoding[name] = {"_FillValue": None} if name in dataset.coords else {"zlib": True}
    dataset.to_netcdf(path, engine="netcdf4", encoding=encoding)


def _warn_of_extrapolation(result: xr.Dataset) -> None:
    table = measured_totals(result)
    extrapolated = table.index.get_level_values("region")[table["posterior"].isna()]
    codes = _countries(result)
    codes = codes[codes.index.isin(extrapolated)]
    if len(codes):
        warn(
            f"The observations see little of {', '.join(codes)}, so the posterior totals there are an "
            "extrapolation, not a measurement. The file's `seen_share` says how much is seen.",
            stacklevel=4,
        )


@closing_files()
def export_inversion(
    result: Source, folder: str | os.PathLike[str], layout: str = "paris", *, by: str | None = None
) -> list[Path]:
    """Write an inversion as the flux file and the mole-fraction file of the European PARIS comparisons.

    Parameters
    ----------
    result : Dataset, str or path
        What `invert` returns, or its file. It must have totals by country.
    folder : str or path
        The folder that fluxie is to take as its `data_dir`. The files lie below it, as those of the model
        "GELCA", or "GELCA_synthetic" if any input was synthetic.
    layout : {"paris"}, default "paris"
        The layout of the files.
    by : {"day", "week", "month", "year"}, optional
        The periods of the fluxes. By default they are months, or years if the windows are that long, since
        fluxie draws maps for no others. Days and weeks need windows that make them up.

    Returns
    -------
    list of pathlib.Path
        The file of fluxes, and that of mole fractions.

    Examples
    --------
    >>> import tempfile
    >>> import gelca_nb as gelca, pandas as pd
    >>> times = pd.date_range("2008-01-10", periods=4, freq="h")
    >>> tower = pd.DataFrame({"lon": 4.93, "lat": 51.97, "height": 200, "time": times, "co2": 410.0})
    >>> settings = {"particles": 20, "background": 400, "unknowns": gelca.Unknowns("scale", "auto")}
    >>> result = gelca.invert(tower, "builtin", "builtin", 0.25, totals="NL,BE", **settings)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     print(gelca.export_inversion(result, folder)[0].name)
    GELCA_synthetic_co2_monthly.nc
    """
    if layout not in INVERSION_LAYOUTS:
        raise GelcaError(f"An inversion's layout must be {', '.join(INVERSION_LAYOUTS)}, not {layout!r}.")
    if by is not None and by not in _FREQUENCIES:
        raise GelcaError(f"by must be one of {', '.join(_FREQUENCIES)}, not {by!r}.")
    result = _opened(result)
    by = by or _usual_period(result)
    fluxes = _flux_file(result, by)
    mole_fractions = _mole_fraction_file(result)
    _label(fluxes, result, _FREQUENCIES[by])
    _label(mole_fractions, result, _FREQUENCIES[by])
    _warn_of_extrapolation(result)
    for sentence in left_out_of_totals(result):
        fluxes.attrs["comment"] = " ".join(filter(None, [fluxes.attrs.get("comment"), sentence]))
        warn(sentence, stacklevel=3)

    species = gas_of(result).name
    model = f"{_MODEL}_synthetic" if is_synthetic(result) else _MODEL
    stem = f"{model}_{species}_{_FREQUENCIES[by]}"
    inner_folder = Path(folder).expanduser() / _MODEL / species
    paths = [inner_folder / f"{stem}.nc", inner_folder / f"{stem}_concentrations.nc"]
    with atomic_path(paths[0]) as flux_draft, atomic_path(paths[1]) as mole_fraction_draft:
        _write(fluxes, flux_draft)
        _write(mole_fractions, mole_fraction_draft)
    return paths
