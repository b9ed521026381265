"""An inversion's result as tables."""

from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr

from ..constants import HOUR
from ..errors import GelcaError, option
from ..fluxes.inversions import hours_of, window_edges
from ..observations import statistics
from ..utils.choices import WINDOWS
from ..utils.docstrings import documented
from .periods import calendar_edges
from .total_units import unit_of_totals
from .totals import ALL, ELSEWHERE, ESTIMATES

LEAST_SEEN = 0.5  # of a total's flux; with less, what one factor does to all of it is an extrapolation
_REDUCTION_PER_SHARE_SEEN = 2  # a total's error that falls by more than this was not measured
_NEGLIGIBLE_REDUCTION = 0.01
_ALIKE = 0.7  # of two signals, at which half of what the data say of one could be said of the other


def is_withheld(result: xr.Dataset) -> np.ndarray:
    """Return whether each observation was kept out of the fit as a test, and not by the selection."""
    return ~result.used.values.astype(bool) & np.asarray(result.get("chosen", True), bool)


def fit_table(result: xr.Dataset) -> pd.DataFrame:
    """Score an inversion before and after, on the observations that it used and on those that it withheld.

    Parameters
    ----------
    result : Dataset
        What `invert` or a twin experiment returns.

    Returns
    -------
    pandas.DataFrame
        `n`, `correlation`, and in the gas's units `bias`, `rms` and `centred_rms`, for the prior and the
        posterior fluxes.

    Examples
    --------
    >>> import gelca_nb as gelca
    >>> result = gelca.moscow_twin(hours=2, particles=20)
    >>> gelca.fit_table(result).index.tolist()
    [('used', 'prior'), ('used', 'posterior')]
    """
    used = result.used.values.astype(bool)
    observed = result.observed.values
    scores = {}
    for name, chosen in (("used", used), ("withheld", is_withheld(result))):
        if not chosen.any():
            continue
        for fluxes in ("prior", "posterior"):
            scores[name, fluxes] = statistics.scores(result[fluxes].values[chosen], observed[chosen])
    index = pd.MultiIndex.from_tuples(list(scores), names=["observations", "fluxes"])
    table = pd.DataFrame(list(scores.values()), index)
    return table[["n", "correlation", "bias", "rms", "centred_rms"]]


@documented
def totals_table(
    result: xr.Dataset, seen: bool = False, *, by: str | None = None, units: str | None = None
) -> pd.DataFrame:
    """Tabulate an inversion's total fluxes before and after, with their errors.

    Parameters
    ----------
    result : Dataset
        What `invert` or a twin experiment returns.
    seen : bool
        Whether to give the totals for the area seen, which holds 90 % of the mean footprint.
    by : {"window", "day", "week", "month", "year"}
        The periods. Those of the calendar are in UTC, and the outer two may be cut short. Days and weeks need
        windows that make them up. By default there is one period, the whole.
    units : str
        A rate such as "Mt CO2 yr-1", which is then the mean over each period; an amount such as "kt CH4",
        which adds up over the periods; or "auto" for a rate that suits the gas and the size. By default those
        of the result's `prior_total`. The table's `attrs["units"]` says which.

    Returns
    -------
    pandas.DataFrame
        By category and region, and by the `start` and `end` of any periods. Errors are one standard
        deviation, from the whole covariance. Totals that have no flux are left out, and so are sums of only
        one thing.

    Examples
    --------
    >>> import gelca_nb as gelca
    >>> result = gelca.moscow_twin(hours=2, particles=20)
    >>> table = gelca.totals_table(result, units="Mt CO2 yr-1")
    >>> table.columns.tolist(), table.attrs["units"]
    (['prior', 'prior error', 'posterior', 'posterior error', 'error reduction'], 'Mt CO2 yr-1')
    """
    if seen and "seen_prior_total" not in result:
        raise GelcaError("This result has no totals for the area seen. Run the inversion again for them.")
    prefix = "seen_" if seen else ""
    totals = totals_by_period(result, prefix, by) if by else result[[prefix + name for name in ESTIMATES]]
    for dim in ("total_category", "total_region"):
        if totals.sizes.get(dim) == 2:  # one category or region, and then "all", which repeats it
            totals = totals.isel({dim: [0]})

    order = [dim for dim in ("total_category", "total_region", "period") if dim in totals.dims]
    table = totals.to_dataframe(order + [dim for dim in totals.dims if dim not in order])
    if by:
        table = table.set_index(["period_start", "period_end"], append=True).droplevel("period")
        table.index = _in_own_order(table.index)
    table.index.names = [
        str(name).removeprefix("total_").removeprefix("period_") for name in table.index.names
    ]
    table.columns = ["prior", "prior error", "posterior", "posterior error"]
    table = table[(table["prior error"] > 0) | (table["prior"] != 0)].copy()
    reduction = 1 - table["posterior error"] / table["prior error"]

    unit = unit_of_totals(result, units)
    table *= unit.factor
    if unit.is_amount:
        table = table.mul(_seconds_of_rows(table, result), axis=0)
    table["error reduction"] = reduction.fillna(0)
    table.attrs["units"] = unit.name
    return table


def _in_own_order(index: pd.MultiIndex) -> pd.MultiIndex:
    """Return an index whose labels count as sorted in the order they come, so that pandas can slice it."""
    codes, levels = zip(*(pd.factorize(index.get_level_values(name)) for name in index.names), strict=True)
    return pd.MultiIndex(levels, codes, names=index.names)


def totals_by_period(result: xr.Dataset, prefix: str, by: str) -> xr.Dataset:
    """Return the totals for the windows, or for the calendar's periods."""
    if by not in ("window", *WINDOWS):
        raise GelcaError(f"by must be one of window, {', '.join(WINDOWS)}, not {by!r}.")
    if "period" not in result.dims:
        raise GelcaError("This result has no totals by period. Run the inversion again for them.")
    edges = window_edges(result)
    if by != "window":
        edges = calendar_edges(by, edges[0], edges[-1])
    stored = pd.MultiIndex.from_arrays([hours_of(result.period_start), hours_of(result.period_end)])
    positions = stored.get_indexer(pd.MultiIndex.from_arrays([edges[:-1], edges[1:]]))
    if (positions < 0).any():
        raise GelcaError(
            f"This inversion's windows do not make up {by}s. Run it with {option('windows', repr(by))}, "
            "which in Python is a field of Unknowns."
        )
    return result[[f"{prefix}period_{name}" for name in ESTIMATES]].isel(period=positions)


def _seconds_of_rows(table: pd.DataFrame, result: xr.Dataset) -> np.ndarray | float:
    if "start" in table.index.names:
        lengths = table.index.get_level_values("end") - table.index.get_level_values("start")
        return lengths.total_seconds().to_numpy()
    if "period" not in result.dims:
        raise GelcaError(
            "This result does not say when its period ends. Ask for a rate, such as 'Mt CO2 yr-1'."
        )
    return float(np.ptp(window_edges(result)) * HOUR)


def measured_totals(result: xr.Dataset, by: str | None = None, units: str | None = None) -> pd.DataFrame:
    """Return `totals_table`, but with no posterior for a total whose change is an extrapolation."""
    table = totals_table(result, by=by, units=units)
    if "seen_share" not in result:
        return table
    rows = table.index.droplevel(["start", "end"]) if by else table.index
    table["share seen"] = result.seen_share.to_series()[rows].to_numpy()
    is_mostly_unseen = table["share seen"] < LEAST_SEEN
    credible_reduction = _REDUCTION_PER_SHARE_SEEN * table["share seen"] + _NEGLIGIBLE_REDUCTION
    is_extrapolated = is_mostly_unseen & (table["error reduction"] > credible_reduction)
    table.loc[is_extrapolated, ["posterior", "posterior error", "error reduction"]] = np.nan
    return table


def best_known_areas(result: xr.Dataset, count: int) -> list[str]:
    """Return the areas to show where there is no room for all: those whose flux the observations see most.

    The sums "elsewhere" and "all" are not among them, since they would dwarf the others.
    """
    areas = [name for name in result.total_region.values if name not in (ALL, ELSEWHERE)]
    if "seen_share" not in result or len(areas) <= count:
        return areas[:count]
    of_all = result.sel(total_category=ALL, total_region=areas)
    learnt = (of_all.prior_total_error - of_all.posterior_total_error).to_series()
    ranked = learnt[of_all.seen_share.to_series() > 0].sort_values(ascending=False, kind="stable")
    return ranked.index[:count].tolist()


def for_reading(table: pd.DataFrame, result: xr.Dataset, most_areas: int) -> pd.DataFrame:
    """Return totals as a page shows them: of the best known areas if they are many, with named periods."""
    if result.sizes["total_region"] > most_areas + 2 or "start" in table.index.names:
        table = table[table.index.get_level_values("region").isin(best_known_areas(result, most_areas))]
    if "start" not in table.index.names:
        return table
    starts, ends = (table.index.get_level_values(name).strftime("%Y-%m-%d %Hh") for name in ("start", "end"))
    periods = (starts + " to " + ends).str.replace(" 00h", "")
    table = table.droplevel(["start", "end"]).drop(columns="share seen", errors="ignore")
    return table.set_index(periods.rename("period"), append=True)


def alike_categories(result: xr.Dataset) -> list[str]:
    """Return a sentence for each pair of categories that the observations cannot tell apart."""
    if "category_likeness" not in result:
        return []
    sentences = []
    names = result.category.values
    for first, second in combinations(range(names.size), 2):
        likeness = float(result.category_likeness[first, second])
        if abs(likeness) >= _ALIKE:
            sentences.append(
                f"The observations cannot tell '{names[first]}' from '{names[second]}' (likeness "
                f"{likeness:.2f}). How a change is shared between the two follows from the prior's errors."
            )
    return sentences


def left_out_of_totals(result: xr.Dataset) -> list[str]:
    """Return a sentence on any categories that were not solved for."""
    if "fixed_categories" not in result.attrs:
        return []
    return [f"No total holds the categories that were not solved for: {result.attrs['fixed_categories']}."]


def errors_table(result: xr.Dataset) -> pd.DataFrame:
    """Tabulate the errors that were fitted, by their names in `Errors`."""
    rows: dict[str, tuple[float, str, str]] = {}
    for name, fitted in result.data_vars.items():
        if not str(name).startswith("fitted_"):
            continue
        field = str(name).removeprefix("fitted_")
        units = "" if fitted.units == "1" else fitted.units
        differs_by_category = np.ptp(fitted.values) != 0
        if differs_by_category:
            for category, value in fitted.to_series().items():
                rows[f"{field} {category}"] = (value, units, f"{fitted.long_name} {category}")
        else:
            rows[field] = (fitted.values.flat[0], units, fitted.long_name)
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=["value", "units", "meaning"])


def withheld_within_errors(result: xr.Dataset) -> float | None:
    """Return the share of the withheld observations that lie within two predicted errors of the posterior."""
    if "predicted_error" not in result or not is_withheld(result).any():
        return None
    is_within = abs(result.observed - result.posterior) < 2 * result.predicted_error
    return float(is_within[is_withheld(result)].mean())
