"""Maps as HoloViews overlays. Every map has the same layers, so that one can be updated to another."""

from functools import lru_cache, partial
from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh
import numpy as np
from bokeh.models import FixedTicker
from matplotlib.colors import LinearSegmentedColormap, to_hex

from . import basemap
from .scene import Scene
from .shading import Shading
from .style import BORDER, COAST, INK, LAND, SEA
from .viewport import Viewport

_MARGIN = 0.15  # drawn beyond each edge, so that a short pan shows no blank
_GROUND = LinearSegmentedColormap.from_list("ground", [SEA, LAND], 16)


def _prepare(name: str, plot: Any, element: Any) -> None:
    plot.handles["glyph_renderer"].name = name
    plot.state.output_backend = "canvas"  # without a graphics card, WebGL is ten times slower


def _layer(element: Any, name: str, *hooks: Any, **options: Any) -> Any:
    options |= {"apply_ranges": False, "show_legend": False, "hooks": [partial(_prepare, name), *hooks]}
    return element.relabel(name).opts(backend="bokeh", **options)


def _image(view: Viewport, values: np.ndarray, name: str, *hooks: Any, **options: Any) -> hv.Image:
    return _layer(
        hv.Image(values[::-1], vdims=name, bounds=view.extent), name, *hooks, clim=(0, 255), **options
    )


def _labels(texts: basemap.Texts, name: str, **options: Any) -> hv.Labels:
    labels = hv.Labels((texts.x, texts.y, np.array(texts.text, object)), vdims="text")
    return _layer(labels, name, text_align="left", **options)


@lru_cache(12)
def _backdrop(visible: Viewport) -> tuple[Viewport, hv.Image, list[Any]]:
    """The viewport with its margin, the ground, and the layers that go over the shading."""
    view = visible.with_margin(_MARGIN)
    palette = [to_hex(colour) for colour in _GROUND(np.arange(16))]
    ground = _image(view, (255 * basemap.land_share(view)).astype(np.uint8), "ground", cmap=palette)
    graticule, degrees = basemap.graticule(view, visible)
    strokes = (
        ("graticule", graticule, {"color": COAST, "alpha": 0.2, "line_width": 1}),
        ("borders", basemap.lines(view, "countries"), {"color": BORDER, "line_width": 0.8}),
        ("coasts", basemap.lines(view, "gshhs"), {"color": COAST, "line_width": 0.7}),
    )
    return (
        view,
        ground,
        [
            *(_layer(hv.Curve(line), name, **style) for name, line, style in strokes),
            _labels(degrees, "degrees", text_font_size="10px", text_color=COAST, text_baseline="bottom"),
            _labels(basemap.towns(visible), "towns", text_font_size="11px", text_color="#3d4a56"),
        ],
    )


def _label_colour_bar(shading: Shading | None, plot: Any, element: Any) -> None:
    bar = plot.handles["colorbar"]
    if not isinstance(bar.ticker, FixedTicker):
        bar.ticker = FixedTicker()  # the browser follows changes to a ticker, but not a new one
    bar.visible = shading is not None
    if shading and bar.tags != [repr(shading.scale)]:
        ticks = shading.scale.ticks()
        bar.ticker.ticks = list(ticks)
        bar.update(title=shading.scale.label, major_label_overrides=ticks)
        bar.tags = [repr(shading.scale)]


@lru_cache(12)
def _shade(view: Viewport, shading: Shading | None) -> hv.Image:
    values = shading.scale.index(shading.values(view)) if shading else np.zeros((2, 2), np.uint8)
    bar = {
        **{
            "location": "top_right",
            "orientation": "horizontal",
            "width": 270,
            "height": 9,
            "padding": 14,
            "margin": 8,
        },
        **{
            "title_text_font_style": "normal",
            "title_text_font_size": "11px",
            "major_label_text_font_size": "11px",
        },
        **{"background_fill_alpha": 0.88, "bar_line_color": None, "major_tick_line_color": INK},
    }
    return _image(
        view,
        values,
        "shading",
        partial(_label_colour_bar, shading),
        cmap=shading.scale.palette() if shading else ["#ffffff00"] * 256,
        colorbar=True,
        colorbar_position="top_right",
        colorbar_opts=bar,
    )


def map_overlay(view: Viewport, scene: Scene) -> hv.Overlay:
    """Give it axes with `view.extent` as their limits: the layers leave the ranges alone."""
    wide, ground, lines = _backdrop(view)
    dots, plants, (x, y) = (
        view.to_map(places.lon, places.lat) for places in (scene.particles, scene.plants, scene.receptors)
    )
    markers = hv.Points((x, y, np.array(scene.receptors.colours, object)), vdims="colour")
    names = basemap.Texts(x, y, list(scene.receptors.names))
    chip = {"background_fill_color": "white", "background_fill_alpha": 0.85, "padding": 2, "border_radius": 3}

    def dress_names(plot: Any, element: Any) -> None:
        plot.handles["glyph"].update(x_offset=11, y_offset=-11, **chip)

    layers = [
        ground,
        _shade(wide, scene.shading),
        *lines,
        _layer(
            hv.Points(np.float32(dots).T), "particles", size=3, color="#1b2733", alpha=0.45, line_color=None
        ),
        _layer(hv.Points(plants), "plants", size=8, marker="triangle", color="white", line_color=INK),
        _labels(names, "names", text_font_size="12px", text_font_style="bold", text_color=INK).opts(
            hooks=[dress_names]
        ),
        _layer(markers, "receptors", size=14, color="colour", line_color="white", line_width=2),
    ]
    return hv.Overlay(layers)
