"""A map to pan, zoom, click and drag on. The server paints only the pixels in view."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import panel as pn
from bokeh import models
from bokeh.models.annotations.geometry import BoxAnnotation
from bokeh.plotting import figure

from ...constants import EARTH_RADIUS
from ...files.gridded.field import near_longitude
from ...plots.scene import Scene
from ...plots.screen.maps import MapLayers
from ...plots.shading import Scale
from ...plots.style import FAINT, SEA
from ...plots.viewport import Viewport
from ...utils.sphere import Bounds
from ..jobs import at_once, is_served, soon
from ..look import ACCENT, markup, plot_pane, text

_EVENTS, _PLACE = (
    Path(__file__).with_name(name).read_text(encoding="utf-8") for name in ("map_events.js", "map_place.js")
)
_TOOLBAR = """:host(.bk-inner) { background: none; opacity: 1; pointer-events: none; }
.bk-ClickButton { background: #ffffffe6; pointer-events: auto; }"""
SMALLEST_SIDE = 20  # pixels
LARGEST_SIDE = 4000

# Told which receptor was tapped or dragged (−1 for none), and the longitude and latitude.
# It returns whether it has made the change.
Pointer = Callable[[int, float, float], bool]


@lru_cache(8)
def _colour_key(scale: Scale) -> str:
    """In HTML, because Bokeh's colour bar does not survive a change of its ticks."""
    colours = ", ".join(scale.palette()[1::14])
    ticks = "".join(
        f'<b style="left: {at / 2.55:.1f}%">{text(label)}</b>' for at, label in scale.ticks().items()
    )
    bar = f'<div style="background: linear-gradient(90deg, {colours})">{ticks}</div>'
    return f'<div class="colours">{text(scale.label)}{bar}</div>'


def wheel_zoom(**options: Any) -> models.WheelZoomTool:
    """In a notebook, the wheel alone scrolls the page."""
    modifiers: Any = {} if is_served() else {"ctrl": True}
    return models.WheelZoomTool(
        visible=False, speed=1 / 400, zoom_on_axis=False, modifiers=modifiers, **options
    )


class MapPane:
    """One that is `linked_to` another looks wherever that does. Give the two the same size."""

    def __init__(
        self, view: Viewport, on_tap: Pointer, on_drag: Pointer, linked_to: MapPane | None = None
    ) -> None:
        self.view, self.scene, self._home = view, Scene(), view
        self._pointer = {"tap": on_tap, "drag": on_drag}
        self._moves = 0  # by the server; the browser's reports from before the last one are out of date
        self.is_chosen = False  # whether it looks where the user has made it look
        self.on_chosen: Callable[[], None] = lambda: None
        self._leader: MapPane = linked_to or self
        self._linked: list[MapPane] = []
        self._leader._linked.append(self)
        self.figure: Any = figure(
            name="map",
            x_range=linked_to.figure.x_range if linked_to else models.Range1d(),
            y_range=linked_to.figure.y_range if linked_to else models.Range1d(),
            x_axis_type=None,
            y_axis_type=None,
            tools=[],
            toolbar_location="left",
            toolbar_inner=True,
            min_border=1,
            background_fill_color=SEA,
            outline_line_color=FAINT,
            lod_threshold=None,
            sizing_mode="stretch_both",
        )
        self.layers = MapLayers(self.figure, view, self.scene)
        self._box = BoxAnnotation(fill_color=ACCENT, fill_alpha=0.12, line_color=ACCENT, visible=False)
        self.figure.center += [self._box]
        self._on_box: Callable[[Bounds], None] | None = None
        self._readings = models.ColumnDataSource({"text": []})
        self._scale: Scale | None = None
        self._add_tools()
        self._plot = plot_pane(self.figure, "map")
        self._key, self._title = markup(css_classes=["map-key"]), markup(css_classes=["map-title"])
        self.pane = pn.Column(
            self._plot, self._key, self._title, sizing_mode="stretch_both", css_classes=["map-frame"]
        )
        self._look_at(view)

    @property
    def size(self) -> tuple[int, int]:
        return self.view.width, self.view.height

    def set_title(self, content: str) -> None:
        self._title.object = content and f'<div class="plate">{content}</div>'

    def show(self, scene: Scene, view: Viewport | None = None) -> None:
        """A new `view` is also the one to which the map is reset."""
        self.scene = scene
        if view is None:
            self._paint()
        else:
            self._leader.is_chosen = False
            self._leader._home = view.limited()
            self._leader._go_to(view.limited())

    def choose(self, view: Viewport) -> None:
        """Look where the user asks, by a link or by a choice of projection."""
        if view.projection != self._home.projection:
            self._home = view.limited()
        self._go_to(view.limited())
        self._note_choice()

    def ask_for_box(self, on_box: Callable[[Bounds], None] | None) -> None:
        """Let a drag draw a box, and no longer move the map. With None, it moves the map again."""
        self._on_box = on_box
        self._box.tags = ["drawing"] if on_box else []
        pn.io.push_notebook(self._plot)

    def _box_drawn(self, *corners: float) -> None:
        left, right = sorted(corners[0::2])
        bottom, top = sorted(corners[1::2])
        lon, lat = self.view.to_lonlat(*np.meshgrid(np.linspace(left, right, 9), np.linspace(bottom, top, 9)))
        lon = near_longitude(lon, lon[4, 4])  # so that a box may cross the date line
        if self._on_box and np.isfinite(lon + lat).all():
            self._on_box((lon.min(), lat.min(), lon.max(), lat.max()))

    def _note_choice(self) -> None:
        self.is_chosen = True
        self.on_chosen()

    def _is_pan_or_zoom(self, view: Viewport) -> bool:
        """Return whether a new view is the user's doing. A frame that changes its size keeps its centre."""
        is_panned = np.hypot(view.x - self.view.x, view.y - self.view.y) > 2 * view.scale
        return bool(is_panned or (view.width, view.height) == self.size)

    def _go_to(self, view: Viewport) -> None:
        self._moves += 1
        self._look_at(view)
        self._paint_linked(view)

    def _look_at(self, view: Viewport) -> None:
        if self._leader is self:
            left, bottom, right, top = view.extent
            self.figure.tags = [self._moves]
            self.figure.x_range.update(start=left, end=right)
            self.figure.y_range.update(start=bottom, end=top)

    def _paint_linked(self, view: Viewport) -> None:
        least, most = view.scale_limits
        for axis, pixels in ((self.figure.x_range, view.width), (self.figure.y_range, view.height)):
            axis.update(min_interval=least * pixels, max_interval=most * pixels)
        for pane in self._linked:
            pane.view = view
            pane._paint()

    def _paint(self) -> None:
        self.layers.show(self.view, self.scene)
        self._readings.tags = [self.view.projection, self.view.period, EARTH_RADIUS]
        if (scale := self.scene.shading and self.scene.shading.scale) != self._scale:
            self._scale, self._readings.data = scale, {"text": scale.readings() if scale else []}
            self._key.object = _colour_key(scale) if scale else ""
        pn.io.push_notebook(self._plot)

    def _add_tools(self) -> None:
        plot, pan, wheel = self.figure, models.PanTool(visible=False), wheel_zoom()
        markers, readings = self.layers.renderers["receptors"].data_source, {"readings": self._readings}
        messages = {"pointer_messages": pan, "view_messages": wheel}
        script = models.CustomJS(
            args={"plot": plot, "pan": pan, "markers": markers, "box": self._box, **messages}, code=_EVENTS
        )
        go_home = models.CustomJS(args={"pan": pan}, code='pan.tags = ["reset", -1, 0, 0, Date.now()]')
        reset = models.CustomAction(icon="reset", description="Back to the first view", callback=go_home)
        hover = models.HoverTool(
            renderers=[self.layers.renderers["shading"]],
            tooltips='<div class="reading"><b>@image{custom}</b> $x{custom}</div>',
            formatters={
                "@image": models.CustomJSHover(args=readings, code='return readings.data.text[value] ?? ""'),
                "$x": models.CustomJSHover(args=readings, code=_PLACE),
            },
            visible=False,
            attachment="below",
        )
        zooms = [models.ZoomInTool(factor=0.5), models.ZoomOutTool(factor=0.5)]
        plot.toolbar.update(
            tools=[pan, wheel, *zooms, reset, hover], logo=None, active_drag=pan, active_scroll=wheel
        )
        plot.toolbar.stylesheets = [_TOOLBAR]
        for event in ("tap", "mousemove", "panstart", "pan", "panend"):
            plot.js_on_event(event, script)
        pan.on_change("tags", lambda name, old, message: soon(self._pointer_told, message))
        if self._leader is self:
            watched = (
                (plot.x_range, "start"),
                (plot.y_range, "end"),
                (plot, "inner_width"),
                (plot, "inner_height"),
            )
            for model, name in watched:
                model.js_on_change(name, script)
            # Read when its turn comes, so that a quick zoom draws only where it ends.
            wheel.on_change("tags", lambda name, old, message: soon(lambda: self.moved(*wheel.tags)))

    def _pointer_told(self, message: list[Any]) -> None:
        if message[0] == "box":
            self._box_drawn(*message[1:5])
        else:
            self.pointed(*message[:4])

    def pointed(self, kind: str, receptor: int, x: float, y: float) -> None:
        lon, lat = (float(axis[0]) for axis in self.view.to_lonlat(np.array(x), np.array(y)))
        if kind == "reset":
            home, (width, height) = self._leader._home, self.size
            scale = home.scale * max(home.width / width, home.height / height)
            with at_once():
                self._leader._go_to(replace(home, scale=scale, width=width, height=height).limited())
            self._leader.on_chosen()
            return
        is_on_map = np.isfinite(lon + lat) and receptor < self.scene.receptors.lon.size
        if not (is_on_map and self._pointer[kind](int(receptor), round(lon, 4), round(lat, 4))):
            self._paint_without_markers_first()  # which puts a dragged one back

    def _paint_without_markers_first(self) -> None:
        self.layers.show(self.view, self.scene._replace(receptors=Scene().receptors))
        self._paint()

    def moved(self, moves: int, x: float, y: float, scale: float, width: float, height: float) -> None:
        """The browser says where the map now looks, and how large it is."""
        size = (int(np.clip(side, SMALLEST_SIDE, LARGEST_SIDE)) for side in (width, height))
        view = Viewport(self.view.projection, float(x), float(y), float(scale), *size)
        same = np.allclose(view.extent, self.view.extent, rtol=0, atol=2 * scale)
        if moves == self._moves and np.isfinite(view.extent).all() and scale > 0 and not same:
            is_within = np.allclose(view.extent, view.limited().extent, rtol=0, atol=0.02 * scale * width)
            is_users = self._is_pan_or_zoom(view)
            with at_once():
                (self._paint_linked if is_within else self._go_to)(view if is_within else view.limited())
            if is_users:
                self._note_choice()
