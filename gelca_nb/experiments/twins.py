"""Twin experiments: inversions of synthetic observations, made from fluxes that are known.

The observations come from other particles than those of the inversion, and have noise added.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..clock import Progress, no_progress
from ..errors import require_number
from ..fluxes import FluxSources, open_fluxes
from ..fluxes.builtin_fossil import MOSCOW_PLANTS, PER_MEGAWATT
from ..inverse.covariance import Errors
from ..inverse.inversion import Inversion
from ..inverse.unknowns import Unknowns
from ..met import MetSources, open_met
from ..sites import paper_sites
from ..transport.grid import Grid
from ..transport.receptors import ReceptorSource, read_receptors
from ..transport.results import mark_synthetic
from .comparison import START, Time, series_times
from .moscow import SITES

_NATURES_SURPLUS = 6  # times the particles, since real air has no sampling error
_VARYING = ("scale", "offset", "posterior_total", "posterior_flux", "posterior", "chi_squared")


def twin_experiment(
    met: MetSources,
    fluxes: FluxSources,
    receptors: ReceptorSource,
    settings: tuple[float, str, int, int],
    unknowns: Unknowns,
    errors: Errors,
    draws: int,
    options: dict[str, Any],
    progress: Progress,
) -> xr.Dataset:
    """As `invert` gives, for each `draw` of the truth from the prior, with `true_scale` and `true_total`."""
    require_number("draws", draws, 1, 10_000, whole=True)
    met, fluxes, seed = open_met(met), open_fluxes(fluxes), settings[3]
    inversion, nature = (
        Inversion(met, fluxes, receptors, (*settings[:2], particles, own_seed), unknowns, errors, options, progress)
        for particles, own_seed in ((settings[2], seed), (_NATURES_SURPLUS * settings[2], seed + 1))
    )
    root, responses = nature.prior_root(errors.offset or 0), nature.responses(errors.offset or 0)
    random, prior, results = np.random.default_rng(seed), nature.prior[nature.gas.name].values, []
    for _ in range(draws):
        truth = random.standard_normal(root.shape[1])
        observed = prior + responses @ truth + random.normal(0, errors.observation or 0, prior.size)
        found = inversion.solve(observed, np.ones(prior.size, bool), np.arange(prior.size), "closed-form")
        true = nature.with_values(truth, errors.offset or 0)
        own = {
            "true_scale": true.scale,
            "true_total": true.posterior_total,
            "observed": found.posterior.copy(data=observed),
        }
        results.append(
            found[[name for name in _VARYING if draws == 1 or name != "posterior_flux"]].assign(own)
        )
    varying = (
        results[0]
        if draws == 1
        else xr.concat(results, "draw", data_vars="all", coords="minimal", compat="override")
    )
    result = (
        found.drop_vars(_VARYING)
        .assign(varying.data_vars)
        .assign_coords(series=("receptor", found.site.values))
    )
    mark_synthetic(result)
    return result


def _at_times(sites: ReceptorSource, start: Time, hours: int, every: int) -> pd.DataFrame:
    times = series_times(start, hours, every)
    return (
        read_receptors(sites, time=times[0])
        .drop(columns="time")
        .merge(pd.DataFrame({"time": times}), how="cross")
    )


def continental_twin(
    sites: ReceptorSource | None = None,
    start: Time = "2008-07-01",
    hours: int = 240,
    noise: float = 0.3,
    draws: int = 1,
    seed: int = 0,
    *,
    progress: Progress = no_progress,
) -> xr.Dataset:
    """Scale factors on each continent's biosphere, from a network (the papers' sites) sampled twice a day.

    It runs on the built-in, synthetic data, with a 10° grid. `noise` is in ppm.
    """
    receptors = _at_times(paper_sites() if sites is None else sites, start, hours, 12)
    unknowns, errors = (
        Unknowns("scale", "continents", categories=["biosphere"]),
        Errors(observation=noise, offset=1),
    )
    options = {"grid": Grid(10), "spin_up": 2}
    return twin_experiment(
        "builtin", "builtin", receptors, (2, "1deg", 128, seed), unknowns, errors, draws, options, progress
    )


def moscow_twin(
    towers: ReceptorSource = SITES,
    start: Time = START,
    hours: int = 96,
    noise: float = 0.5,
    draws: int = 1,
    seed: int = 0,
    *,
    met: MetSources = "builtin",
    progress: Progress = no_progress,
) -> xr.Dataset:
    """A scale factor on each of Moscow's twelve power plants, from some towers that measure every two hours.

    The plants are the only sources, the background is known, and `noise` is in ppm.
    """
    plants = MOSCOW_PLANTS.assign(**{"emission (umol s-1)": MOSCOW_PLANTS.megawatts * PER_MEGAWATT})
    fluxes = {str(plants["name"][n]): plants.iloc[[n]] for n in plants.index}
    problem = (0.25, "1km", 1024, seed), Unknowns("scale", "globe"), Errors(observation=noise, offset=0)
    return twin_experiment(
        met, fluxes, _at_times(towers, start, hours, 2), *problem, draws, {"background": 400}, progress
    )
