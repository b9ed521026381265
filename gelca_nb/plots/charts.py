"""Charts as HoloViews objects."""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh
import numpy as np
import pandas as pd
from bokeh.models import DatetimeTickFormatter, HoverTool

from .lines import Chart
from .style import FAINT, INK, category_colours

_FRAME = {
    "responsive": True,
    "toolbar": None,
    "default_tools": [],
    "active_tools": [],
    "framewise": True,
    "show_grid": True,
    "fontsize": {"title": "13px", "labels": "11px", "ticks": "11px", "legend": "11px"},
    "backend": "bokeh",
}


def _quieten(plot: Any, element: Any) -> None:
    figure = plot.state
    figure.outline_line_color = None
    figure.axis.update(axis_label_text_font_style="normal", axis_line_color=FAINT, minor_tick_line_color=None)
    figure.axis.major_tick_line_color = figure.grid.grid_line_color = FAINT
    figure.title.text_color = INK
    for legend in figure.legend:
        legend.update(
            orientation="horizontal", border_line_color=None, padding=0, margin=2, spacing=10, location="left"
        )


def _name_cursor(plot: Any, element: Any) -> None:
    plot.handles["glyph"].name = "cursor"


def series_chart(
    chart: Chart, cursor: np.datetime64 | None = None, legend: bool = True, hooks: Sequence[Any] = ()
) -> hv.Overlay:
    """Bands show two standard errors. The `cursor` marks a time."""
    time, value = hv.Dimension("time", label="Time (UTC)"), hv.Dimension("value", label=chart.axis)
    hover = HoverTool(tooltips="@time{%d %b %H:%M}: @value{0.00} ppm", formatters={"@time": "datetime"})
    layers = []
    for series in chart.series:
        if series.error is not None:
            band = hv.Spread((chart.times, series.values, 2 * series.error), time, [value, "error"])
            layers.append(
                band.opts(color=series.colour, alpha=0.25, line_color=None, framewise=True, backend="bokeh")
            )
        curve = hv.Curve((chart.times, series.values), time, value, label=series.label)
        style = {"color": series.colour, "line_width": 2, "line_dash": "dashed" if series.dashed else "solid"}
        layers.append(curve.opts(**style, tools=[hover], framewise=True, backend="bokeh"))
    if cursor is not None:
        layers.append(
            hv.VLine(cursor).opts(
                color=INK, line_width=1, apply_ranges=False, hooks=[_name_cursor], backend="bokeh"
            )
        )
    dates = DatetimeTickFormatter(hours="%H:%M", days="%d %b", months="%b %Y", boundary_scaling=True)
    return hv.Overlay(layers).opts(
        **_FRAME,
        title=chart.title,
        xformatter=dates,
        ylim=chart.limits or (np.nan, np.nan),
        show_legend=legend,
        legend_position="top",
        min_height=120,
        hooks=[_quieten, *hooks],
    )


def category_bars(enhancement: pd.Series) -> hv.Overlay:
    """`enhancement` is ppm by category."""
    names, values = [str(name) for name in enhancement.index[::-1]], enhancement.to_numpy()[::-1]
    low, high = min(values.min(), 0), max(values.max(), 0)
    span = max(high - low, 0.01)
    bars = hv.Bars(
        (names, values, category_colours(list(enhancement.index))[::-1]), "category", ["ppm", "colour"]
    )
    texts = hv.Labels(
        (names, np.maximum(values, 0) + 0.02 * span, [f"{v:+.2f}" for v in values]),
        ["category", "ppm"],
        "text",
    )
    return (
        bars.opts(
            color="colour", line_color=None, bar_width=0.7, show_legend=False, framewise=True, backend="bokeh"
        )
        * texts.opts(
            text_align="left", text_font_size="12px", text_color=INK, framewise=True, backend="bokeh"
        )
    ).opts(
        **_FRAME | {"show_grid": False},
        invert_axes=True,
        xlabel="",
        ylabel="CO₂ added (ppm)",
        ylim=(low - 0.02 * span, high + 0.2 * span),
        height=58 + 24 * len(names),
        hooks=[_quieten],
    )
