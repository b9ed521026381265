"""A HoloViews plot that is updated in place, which is quicker than drawing it anew and does not flicker."""

from typing import Any

import holoviews as hv
import panel as pn


class LivePlot:
    def __init__(self, **layout: Any) -> None:
        self.pane = pn.pane.HoloViews(linked_axes=False, backend="bokeh", margin=0, **layout)
        self._layers: list[Any] | None = None
        self._pipe = hv.streams.Pipe()

    def show(self, overlay: hv.Overlay) -> None:
        if (layers := overlay.keys()) == self._layers:
            self._pipe.send(overlay)
        else:
            self._layers, self._pipe = layers, hv.streams.Pipe(overlay)
            self.pane.object = hv.DynamicMap(lambda data: data, streams=[self._pipe])
