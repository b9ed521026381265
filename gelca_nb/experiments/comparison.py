"""The papers' three models side by side: the grid model, and the coupled model at 1° and at 1 km."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from ..clock import Progress
from ..fluxes import Fluxes
from ..met import Met
from ..transport.coupler import couple, plan_grid_run
from ..transport.grid_model import GridState
from ..transport.particles import RESOLUTIONS, ParticleRun, Settings

MODELS = {"grid": "Grid model", "1deg": "Coupled, 1° fluxes", "1km": "Coupled, 1-km fluxes"}


def three_models(
    met: Met,
    fluxes: Fluxes,
    sites: pd.DataFrame,
    times: pd.DatetimeIndex,
    settings: Settings,
    climatology: bool,
    progress: Progress,
    spin_up: float = 0,
    watch: Callable[[GridState], None] | None = None,
) -> xr.Dataset:
    """`co2` and `sampling_error` by model, site and time, with the coupled model's parts."""
    run = ParticleRun(met, sites.merge(pd.DataFrame({"time": times}), how="cross"), settings)
    grid_run = plan_grid_run(run, met, fluxes, spin_up=spin_up, climatology=climatology)
    coupled = couple(run, fluxes, grid_run, RESOLUTIONS, climatology, progress, watch)
    fine = coupled["1km"]

    def by_site(variable: xr.DataArray) -> xr.Variable:
        values = variable.values.reshape(len(sites), len(times), *variable.shape[1:])
        return xr.Variable(("site", "time", *variable.dims[1:]), values, variable.attrs)

    def by_model(name: str, grid: xr.DataArray) -> xr.Variable:
        parts = [by_site(variable) for variable in (grid, *(coupled[key][name] for key in RESOLUTIONS))]
        return xr.Variable(("model", *parts[-1].dims), np.stack(parts), parts[-1].attrs)

    first = fine.isel(receptor=slice(None, None, len(times)))
    places = {
        name: ("site", first[name].values, first[name].attrs)
        for name in first.coords
        if "receptor_" in str(name)
    }
    result = xr.Dataset(
        {
            "co2": by_model("co2", fine.eulerian),
            "sampling_error": by_model("sampling_error", 0 * fine.eulerian),
            "enhancement": by_model("enhancement", np.nan * fine.enhancement),
            "background": by_site(fine.background),
        },
        {
            "model": list(MODELS),
            "site": first.site.values,
            "time": times,
            "category": fine.category,
            **places,
        },
        {name: value for name, value in fine.attrs.items() if name != "resolution"},
    )
    result["co2"].attrs["long_name"] = "CO2"
    return result
