"""Three charts on one time axis, with a cursor that follows a slider and a click that moves it."""

import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
import panel as pn

from ..plots.charts import series_chart
from ..plots.lines import Chart
from .live import LivePlot
from .look import ACCENT


class ChartColumn:
    def __init__(self, on_click: Callable[[np.datetime64], None], one_legend: bool) -> None:
        self._plots = [LivePlot(sizing_mode="stretch_both") for _ in range(3)]
        self.column = pn.Column(
            *(plot.pane for plot in self._plots), sizing_mode="stretch_both", css_classes=["charts"]
        )
        self._on_click, self._one_legend = on_click, one_legend
        self._drawn: weakref.WeakSet[Any] = weakref.WeakSet()
        self._cursor = np.datetime64("NaT")

    def show(self, charts: list[Chart] | None, cursor: np.datetime64, chosen: int | None = None) -> None:
        """The `chosen` chart is marked. With no charts, the old ones fade."""
        self.column.styles = {"opacity": "1" if charts else "0.15"}
        self._cursor = cursor
        for number, (plot, chart) in enumerate(zip(self._plots, charts or [], strict=False)):
            overlay = series_chart(
                chart, cursor, legend=number == 0 or not self._one_legend, hooks=[self._wire]
            )
            plot.show(overlay if number == 2 else overlay.opts(xlabel=""))
            plot.pane.styles = {"border-left": f"3px solid {ACCENT if number == chosen else 'transparent'}"}

    def _wire(self, plot: Any, element: Any) -> None:
        if plot not in self._drawn:
            self._drawn.add(plot)
            plot.state.on_event("tap", lambda event: self._on_click(np.datetime64(round(event.x), "ms")))
        self._place_cursor(plot)

    def _place_cursor(self, plot: Any) -> None:
        plot.state.select_one({"name": "cursor"}).location = float(
            self._cursor.astype("M8[ms]").astype(np.int64)
        )

    def move_cursor(self, cursor: np.datetime64) -> None:
        """Without drawing the charts again, so that playing keeps up."""
        self._cursor = cursor
        for plot in list(self._drawn):
            if plot.document is not None and plot.state.document is not None:
                self._place_cursor(plot)
                if plot.comm:
                    plot.push()
