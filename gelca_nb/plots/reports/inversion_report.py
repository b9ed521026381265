"""What the report of an inversion says."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from ...inverse.tables import (
    alike_categories,
    errors_table,
    fit_table,
    for_reading,
    left_out_of_totals,
    measured_totals,
    totals_table,
    withheld_within_errors,
)
from ...inverse.total_units import unit_of_totals
from ..print.inversion_figures import fit_figure, totals_figure
from ..print.inversion_maps import change_figure, seen_figure
from ..style import typeset
from . import report

_MOST_SERIES, _MOST_ROWS, _MOST_FACTORS = 12, 200, 60
_MOST_AREAS = 20
_SCORES = {"n": "Values", "correlation": "r", "bias": "Bias", "rms": "RMS", "centred_rms": "Centred RMS"}


def _maps(result: xr.Dataset) -> Iterator[str]:
    if "seen" in result:
        yield report.picture(seen_figure(result), "The mean footprint, and the area seen")
    if "change_map" in result or min(result.sizes["lat"], result.sizes["lon"]) > 4:
        yield report.picture(change_figure(result), "Maps of the prior, the change and the error reduction")


def _table_of_totals(table: pd.DataFrame) -> str:
    """Return a table in which the typical error has at least three figures, whatever its units."""
    typical = table["prior error"].median()
    digits = int(np.clip(2 - np.floor(np.log10(typical)), 2, 6)) if typical > 0 else 3
    return report.table(table.head(_MOST_ROWS), digits=digits)


def _totals(result: xr.Dataset, by: str | None, asked_units: str | None) -> Iterator[str]:
    unit = unit_of_totals(result, asked_units)
    units = typeset(unit.name)
    if "seen" in result:
        yield report.heading(f"Totals for the area seen, in {units}")
        yield report.paragraph(
            f"{'Sums' if unit.is_amount else 'Means'} over the period, with one standard deviation."
        )
        yield _table_of_totals(totals_table(result, seen=True, units=unit.name))
    yield from map(report.paragraph, [*alike_categories(result), *left_out_of_totals(result)])
    if not len(totals := measured_totals(result, units=unit.name)):
        return
    yield report.picture(totals_figure(result, unit.name), "Totals before and after")
    yield report.heading(f"Totals by region, in {units}")
    yield report.paragraph("Where the observations see little, a total is mostly the prior's.")
    if totals.posterior.isna().any():
        yield report.paragraph(
            "A total with no posterior here lies mostly outside the area seen. One factor multiplies all of "
            "it, so its change would be an extrapolation, not a measurement. The regions 'auto' avoid that.",
            "synthetic",
        )
    yield _table_of_totals(for_reading(totals, result, _MOST_AREAS))
    if "assumed_totals" in result.attrs:
        yield report.paragraph(result.attrs["assumed_totals"])
    if by:
        yield report.heading(f"Totals by {by}, in {units}")
        yield _table_of_totals(for_reading(measured_totals(result, by, unit.name), result, _MOST_AREAS))


def _errors(result: xr.Dataset) -> Iterator[str]:
    yield report.heading("The errors")
    chi = f"Chi-squared is {float(result.chi_squared):.2f} for each observation."
    if "fitted_observation" in result:
        yield report.paragraph(f"They were fitted to the data, by marginal likelihood. {chi}")
        yield report.table(errors_table(result).set_index("meaning"))
    else:
        yield report.paragraph(
            f"They are as stated. {chi} Far above one, they were set too small; far below, too large. "
            "Fitting them to the data (--fit-errors) gives error bars that are more to be believed."
        )
    if "transport_error" in result:
        yield report.paragraph("The transport's own error comes from an ensemble, and is in every error bar.")
    elif "lasting=" not in result.errors or re.search(r"lasting=0(\.0)?,", result.errors):
        yield report.paragraph(
            "Any lasting error of the transport goes into the fluxes, and is in no error bar."
        )
    if (share := withheld_within_errors(result)) is not None:
        yield report.paragraph(
            f"{share:.0%} of the withheld observations lie within two predicted errors; 95% should."
        )


def _parts(result: xr.Dataset, by: str | None, total_units: str | None) -> Iterator[str]:
    yield from _maps(result)
    yield from _totals(result, by, total_units)
    if "observed" not in result or result.observed.isnull().all():
        return
    units, used = typeset(result.observed.units), int(result.used.sum())
    solvers = {
        "4dvar": f"4D-Var in {result.iterations} iterations, whose errors are upper bounds",
        "closed-form": "the closed form",
    }
    solver = solvers.get(result.method, "the user's own solver")
    learnt = result.get("degrees_of_freedom")
    yield report.heading(f"The fit, in {units}")
    yield report.paragraph(
        f"{result.error_reduction.size:,} unknowns from {used:,} observations, by {solver}. "
        + ("" if learnt is None else f"They hold {float(learnt):.1f} degrees of freedom for signal. ")
        + f"The offset of the background is {float(result.offset):+z.2f} ± {float(result.offset_error):.2f} "
        f"{units}."
    )
    yield report.table(fit_table(result).rename(columns=_SCORES))
    names = pd.unique(result.series.values)[:_MOST_SERIES]
    yield report.picture(fit_figure(result, list(names)), "The observations, the prior and the posterior")
    yield from _errors(result)
    if "scale" in result and result.scale.size <= _MOST_FACTORS:
        yield report.heading("Scale factors")
        table = result[["scale", "posterior_error", "error_reduction"]].to_dataframe()
        yield report.table(table.set_axis(["factor", "error", "error reduction"], axis=1))


def inversion_report(result: xr.Dataset, by: str | None = None, units: str | None = "auto") -> str:
    """Write the report of an inversion: its maps, totals, fit and errors.

    Parameters
    ----------
    result : Dataset
        What `invert` or a twin experiment returns.
    by : str, optional
        The periods of a further table of totals, as for `totals_table`.
    units : str, default "auto"
        Those of the totals, likewise.

    Returns
    -------
    str
        A page of HTML that holds its own pictures, and needs no other file.

    Examples
    --------
    >>> import gelca_nb as gelca
    >>> result = gelca.moscow_twin(hours=2, particles=20)
    >>> "Totals by region" in inversion_report(result)
    True
    """
    return report.page(result, _parts(result, by, units))
