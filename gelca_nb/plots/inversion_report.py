"""What the report of an inversion says."""

from collections.abc import Iterator

import pandas as pd
import xarray as xr

from ..experiments.inversion import fit_table, totals_table
from . import report
from .inversion_figures import change_figure, fit_figure, totals_figure
from .style import typeset

_MOST_SERIES, _MOST_ROWS = 12, 200
_SCORES = {"n": "Values", "correlation": "r", "bias": "Bias", "rms": "RMS", "centred_rms": "Centred RMS"}


def _parts(result: xr.Dataset) -> Iterator[str]:
    units, used = typeset(result.observed.units), int(result.used.sum())
    solver = (
        f"4D-Var in {result.iterations} iterations, whose errors are upper bounds"
        if result.method == "4dvar"
        else "the closed form"
    )
    yield report.paragraph(
        f"{result.error_reduction.size:,} unknowns from {used:,} observations, by {solver}. The offset of "
        f"the background is {float(result.offset):+z.2f} ± {float(result.offset_error):.2f} {units}. "
        f"Chi-squared is {float(result.chi_squared):.2f} for each observation. Far above one, the errors "
        "were set too small; far below, too large. Any error of the transport also goes into the fluxes, "
        "and is in no error bar."
    )
    yield report.heading(f"The fit, in {units}")
    yield report.table(fit_table(result).rename(columns=_SCORES))
    names = pd.unique(result.series.values)[:_MOST_SERIES]
    yield report.picture(fit_figure(result, list(names)), "The observations, the prior and the posterior")
    if "scale" in result and result.scale.size <= _MOST_ROWS:
        yield report.heading("Scale factors")
        table = result[["scale", "posterior_error", "error_reduction"]].to_dataframe()
        yield report.table(table.set_axis(["factor", "error", "error reduction"], axis=1))
    yield report.heading(f"Totals, in {typeset(result.prior_total.units)}")
    yield report.paragraph("Means over the period. Where the observations see little, they are the prior's.")
    if len(totals := totals_table(result)):
        yield report.picture(totals_figure(result), "Totals before and after")
        yield report.table(totals.head(_MOST_ROWS), digits=3)
    if min(result.sizes["lat"], result.sizes["lon"]) > 4:
        yield report.picture(change_figure(result), "Maps of the change")


def inversion_report(result: xr.Dataset) -> str:
    """The result of `invert` as a self-contained HTML page."""
    return report.page(result, _parts(result))
