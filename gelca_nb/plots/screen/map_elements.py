"""A map as a HoloViews overlay, in degrees of longitude and latitude."""

from typing import Any

import holoviews as hv
import numpy as np
from bokeh.models import FixedTicker
from bokeh.models.annotations.legends import ColorBar

from ..panels import Dots, Map, Paths, path_on_map
from ..scene import Places
from ..shading import Shading
from ..style import INK
from ..viewport import Viewport
from .degrees import in_degrees, on_cells
from .frames import Frame, as_text, framed, hover, styled
from .maps import MARGIN, MapLayers

_PLACE_ROW = ("Longitude, latitude", "$x{0.000}°, $y{0.000}°")
_CELLS_A_PIXEL = 1.5
_SMALL_DOTS_FROM = 300
_LEAST_EVEN_SCALE = 0.6
_DRAWN_HERE = ("shading", "receptors", "graticule", "degrees")  # the axes stand in for the last two
_COLOUR_BAR = {
    "colorbar": True,
    "colorbar_position": "bottom",
    "colorbar_opts": {
        "title_text_font_style": "normal",
        "title_text_font_size": "11px",
        "height": 10,
        "padding": 14,
        "bar_line_color": None,
    },
}


def _axes(view: Viewport) -> list[hv.Dimension]:
    """Return dimensions that only maps of the same place share, so that those pan and zoom together."""
    west, south, east, north = view.extent
    return [
        hv.Dimension("lon", label=f"Longitude, {west:.3f}° to {east:.3f}°"),
        hv.Dimension("lat", label=f"Latitude, {south:.3f}° to {north:.3f}°"),
    ]


def _shading_layer(view: Viewport, shading: Shading) -> hv.Image:
    """Return an image whose `value` is the field's own, and whose `shade` is the number of its colour."""
    cells = on_cells(view.with_margin(MARGIN), _CELLS_A_PIXEL * view.width * view.height)
    values = shading.values(cells)
    west, south, east, north = cells.extent
    rows, columns = values.shape
    lon = np.linspace(west, east, 2 * columns + 1)[1::2]
    lat = np.linspace(south, north, 2 * rows + 1)[1::2]
    scale = shading.scale
    value = hv.Dimension("value")
    if np.isnan(values).all():  # or HoloViews warns as it looks for a range
        value.range = (0, 0)
    image = hv.Image(
        (lon, lat, scale.index(values), values.astype(np.float32)), _axes(view), ["shade", value]
    )
    tools = hover(_PLACE_ROW, (scale.label, "@value"))
    return styled(
        image,
        cmap=scale.palette(),
        clim=(-0.5, 255.5),
        clabel=as_text(scale.label),
        tools=tools,
        **_COLOUR_BAR,
    )


def _paths_layer(view: Viewport, paths: Paths) -> hv.Path:
    x, y = path_on_map(view, paths)
    lines = [np.column_stack(line) for line in zip(x.T, y.T, strict=True)]
    layer = hv.Path(lines, _axes(view))
    return styled(layer, color=paths.colour, line_width=1.5 * paths.line_width, alpha=paths.opacity)


def _dots_layer(view: Viewport, dots: Dots) -> hv.Points:
    x, y = view.to_map(dots.lon, dots.lat)
    if dots.values is None:
        return styled(hv.Points((x, y), _axes(view)), color=INK, size=3, alpha=0.45, tools=hover(_PLACE_ROW))
    return styled(
        hv.Points((x, y, dots.values), _axes(view), "value"),
        color="value",
        cmap="viridis",
        size=9 if x.size < _SMALL_DOTS_FROM else 4,
        clabel=as_text(dots.label),
        tools=hover(_PLACE_ROW, (dots.label, "@value")),
        **_COLOUR_BAR,
    )


def _receptors_layer(view: Viewport, receptors: Places) -> hv.Points:
    x, y = view.to_map(receptors.lon, receptors.lat)
    texts = [np.array(own, object) for own in (receptors.names, *receptors.fills_and_edges())]
    layer = hv.Points((x, y, *texts), _axes(view), ["site", "colour", "edge"])
    tools = hover(("Site", "@site"), ("Longitude, latitude", "@lon°, @lat°"))
    return styled(layer, fill_color="colour", line_color="edge", line_width=1.5, size=11, tools=tools)


def _layers_left_out(view: Viewport) -> list[str]:
    """Return the app's layers that are not wanted. In degrees, a scale holds only near the middle."""
    _, south, _, north = view.extent
    widths = np.cos(np.radians([south, north]))  # of a degree of longitude
    if widths.min() < _LEAST_EVEN_SCALE * widths.max() or north - south > 90:
        return [*_DRAWN_HERE, "scale", "scale length"]
    return list(_DRAWN_HERE)


def _marks_sites(renderer: Any) -> bool:
    return "site" in renderer.data_source.data


def map_overlay(panel: Map, frame: Frame) -> hv.Overlay:
    view = in_degrees(panel.view, frame.width or panel.view.width, frame.height or panel.view.height)
    shading = panel.scene.shading
    layers = [_shading_layer(view, shading)] if shading else []
    layers += [_paths_layer(view, paths) for paths in panel.paths if paths.lon.size]
    if panel.dots is not None:
        layers.append(_dots_layer(view, panel.dots))
    layers.append(_receptors_layer(view, panel.scene.receptors))

    ticks = shading.scale.ticks() if shading else {}
    places = panel.scene._replace(shading=None)

    def add_geography(figure: Any) -> None:
        MapLayers(figure, view, places, without=_layers_left_out(view))
        figure.renderers = sorted(figure.renderers, key=_marks_sites)
        figure.xaxis.ticker.desired_num_ticks = 4
        if ticks:
            figure.select(ColorBar).update(
                ticker=FixedTicker(ticks=sorted(ticks)), major_label_overrides=ticks
            )

    west, south, east, north = view.extent
    return framed(
        layers,
        frame,
        add_geography,
        xlabel="Longitude (°E)",
        ylabel="Latitude (°N)",
        xlim=(west, east),
        ylim=(south, north),
    )
