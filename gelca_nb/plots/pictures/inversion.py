"""An inversion's totals, its error reduction and its fit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ...errors import GelcaError
from ...inverse.tables import best_known_areas, is_withheld, measured_totals, totals_table
from ...inverse.total_units import unit_of_totals
from ...inverse.totals import ELSEWHERE
from ..chart import Chart, padded
from ..panels import BarChart, Bars, Key, Map, Marks, Picture, Placed, in_a_column
from ..site_maps import MapPanel
from ..style import INK, colour_of, gas_axis, titled, typeset
from .evaluation import SERIES_COLOURS, SERIES_LABELS, table_chart

_MOST_ROWS = 24
_AREA_SEEN = "the area seen"


def _largest_totals(result: xr.Dataset, units: str) -> pd.DataFrame:
    """Return those that the observations see. The rest of the globe would set a scale that hides them."""
    table = measured_totals(result, units=units).dropna()
    regions = table.index.get_level_values("region")
    has_named_areas = ELSEWHERE in regions or "country_code" in result
    if has_named_areas:
        table = table[
            regions.isin(best_known_areas(result, _MOST_ROWS // result.sizes["total_category"] or 1))
        ]
    if "seen" in result and (table.empty or "unseen" in result.total_region):
        seen = totals_table(result, seen=True, units=units)
        table = pd.concat({_AREA_SEEN: seen}, names=["region"]).swaplevel()
    return table.loc[table.index.isin(table["prior error"].nlargest(_MOST_ROWS).index)]


def totals_chart(table: pd.DataFrame, names: Sequence[str], units: str) -> BarChart:
    """Describe rows of `totals_table`, which may have a further column `truth`."""
    marks = []
    for name, shift in (("prior", -0.16), ("posterior", 0.16)):
        error = table[f"{name} error"].to_numpy()
        marks.append(Marks(SERIES_LABELS[name], table[name].to_numpy(), SERIES_COLOURS[name], error, shift))
    if "truth" in table:
        marks.append(Marks("Truth", table.truth.to_numpy(), INK, is_tick=True))
    return BarChart("", typeset(units), names, marks=marks)


def totals_picture(result: xr.Dataset, units: str | None = "auto") -> Picture:
    """Describe the largest totals before and after, and a twin experiment's truth."""
    unit = unit_of_totals(result, units)
    table = _largest_totals(result, unit.name)
    is_of_area_seen = _AREA_SEEN in table.index.unique("region")
    levels = [level for level in table.index.names if table.index.unique(level).size > 1] or ["category"]
    if is_of_area_seen:
        levels.append("region")
    names = [", ".join(row) for row in table.index.to_frame()[levels].to_numpy()]
    if "true_total" in result and not is_of_area_seen and not unit.is_amount:
        table = table.assign(truth=result.true_total.to_series()[table.index] * unit.factor)
    chart = totals_chart(table, names, unit.name)
    title = titled("Totals, with two standard deviations", result)
    return Picture(title, [Placed(chart)], (8.5, 1.7 + 0.36 * len(table)))


def error_reduction_picture(result: xr.Dataset) -> Picture:
    """Describe all that a twin experiment without draws has to show."""
    reduction = result.error_reduction.squeeze(drop=True)
    if not reduction.ndim:
        reduction = result.error_reduction
    shares = reduction.to_series().nlargest(_MOST_ROWS)
    names = [", ".join(map(str, row)) for row in shares.index.to_frame().to_numpy()]
    bars = Bars("", np.zeros(len(names)), shares.to_numpy(), [colour_of(0)], 0.8)
    chart = BarChart("", "1 − posterior error / prior error", names, [bars], limits=(0, 1))
    return Picture(titled("Error reduction", result), [Placed(chart)], (8.5, 1.5 + 0.3 * len(names)))


def _fit_chart(result: xr.Dataset, name: str) -> Chart:
    values = result[["observed", "prior", "posterior"]].assign(withheld=("receptor", is_withheld(result)))
    one = values.isel(receptor=result.series.values == name)
    if not one.receptor.size:
        raise GelcaError(f"There is no series '{name}'.")
    table = one.to_dataframe().set_index("time").sort_index()
    withheld_days = table.index[table.withheld].floor("D").unique()
    chart = table_chart(table[["observed", "prior", "posterior"]], name, gas_axis(result))
    return chart._replace(shaded=[(day, day + pd.Timedelta(days=1)) for day in withheld_days])


def used_chart(result: xr.Dataset, name: str) -> Chart:
    """Describe a series' prior and posterior, with a dot for each observation that the fit used."""
    rows = np.flatnonzero(result.series.values == name)
    rows = rows[np.argsort(result.time.values[rows], kind="stable")]
    columns = {column: result[column].values[rows] for column in ("observed", "prior", "posterior", "used")}
    table = pd.DataFrame(columns, result.time.values[rows])
    if table.observed.isna().all():
        return table_chart(table[["prior"]], f"What {name} would measure", gas_axis(result))
    chart = table_chart(table[["prior", "posterior"]], name, gas_axis(result))
    # The axis suits all the observations, so that it stays as it is when some are switched off.
    limits = padded(table[["observed", "prior", "posterior"]].to_numpy())
    return chart._replace(observed=table.observed[table.used.astype(bool)], limits=limits)


def area_picture(title: str, totals: BarChart, fit: Chart, panel: MapPanel) -> Picture:
    """Describe one area's totals and one series' fit, beside a map."""
    panels = [*in_a_column([totals, fit]), Placed(Map(*panel), column=1, rows=2)]
    return Picture(title, panels, (14, 7), widths=[1.3, 1], key=Key.IN_EACH_PANEL)


def fit_picture(result: xr.Dataset, series: Sequence[str]) -> Picture:
    """Describe some series' observations, with the model's values from the prior and the posterior."""
    title = "The fit, with the withheld days shaded" if is_withheld(result).any() else "The fit"
    charts = in_a_column([_fit_chart(result, name) for name in series])
    return Picture(titled(title, result), charts, (12, 0.8 + 2.3 * len(series)), key=Key.IN_FIRST_PANEL)
