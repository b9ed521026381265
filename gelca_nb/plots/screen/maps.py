"""Maps on a Bokeh figure. Every map has the same layers, so that another scene changes only their data."""

from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, LinearColorMapper
from matplotlib.colors import LinearSegmentedColormap, to_hex

from .. import basemap
from ..scene import Places, Scene
from ..shading import Scale, Shading
from ..style import BORDER, COAST, COLOURS, INK, LAND, SEA
from ..viewport import Viewport

Columns = dict[str, Any]

MARGIN = 0.15  # drawn beyond each edge, so that a short pan shows no blank
_GROUND = LinearSegmentedColormap.from_list("ground", [SEA, LAND])
_GROUND_PALETTE = ["#ffffff", *map(to_hex, _GROUND(np.linspace(0, 1, 255)))]  # white beyond the poles
_CLEAR = ["#ffffff00"] * 256
_CHIP = {
    "background_fill_color": "white",
    "background_fill_alpha": 0.8,
    "padding": (3, 0),
    "border_radius": 3,
}
_PLACED = {"text_align": "center", "text_baseline": "middle", "x_offset": "dx", "y_offset": "dy", **_CHIP}
# From the bottom up: each layer's glyph, and its look.
_LAYERS: dict[str, tuple[str, dict[str, Any]]] = {
    "graticule": ("line", {"color": COAST, "alpha": 0.2}),
    "borders": ("line", {"color": BORDER, "line_width": 0.8}),
    "coasts": ("line", {"color": COAST, "line_width": 0.7}),
    "outline": ("line", {"color": COLOURS[0], "line_width": 1.5, "line_dash": "dashed"}),
    "degrees": ("text", {"text_font_size": "10px", "text_color": COAST}),
    "town marks": ("scatter", {"size": 3, "marker": "square", "color": "#3d4a56"}),
    "scale": ("line", {"color": INK, "line_width": 1.5}),
    "scale length": ("text", {"text_font_size": "11px", "text_color": INK, "text_align": "center", **_CHIP}),
    "particles": ("scatter", {"size": 3, "color": "#1b2733", "alpha": 0.45, "line_color": None}),
    "plants": ("scatter", {"size": 8, "marker": "triangle", "color": "white", "line_color": INK}),
    "sources": ("scatter", {"size": 7, "marker": "diamond", "color": INK, "line_color": "white"}),
    "towns": ("text", {"text_font_size": "11px", "text_color": "#3d4a56", **_PLACED}),
    "plant names": ("text", {"text_font_size": "10px", "text_color": INK, **_PLACED}),
    "source names": ("text", {"text_font_size": "11px", "text_color": INK, **_PLACED}),
    "names": ("text", {"text_font_size": "12px", "text_font_style": "bold", "text_color": INK, **_PLACED}),
    "receptors": ("scatter", {"size": 14, "fill_color": "colour", "line_color": "edge", "line_width": 2}),
}
_LETTER = 7.0  # pixels
_SMALL_LETTER = 5.6
_LINE = 15


def _picture(view: Viewport, indices: np.ndarray) -> Columns:
    left, bottom, right, top = view.extent
    return {"image": [indices], "x": [left], "y": [bottom], "dw": [right - left], "dh": [top - bottom]}


def _points(x: np.ndarray, y: np.ndarray) -> Columns:
    return {"x": x, "y": y}


@lru_cache(12)
def _backdrop(visible: Viewport) -> tuple[Viewport, basemap.Texts, dict[str, Columns]]:
    """Return the viewport with its margin, its towns, and the layers that no scene changes."""
    view = visible.with_margin(MARGIN)
    graticule, degrees = basemap.graticule(view, visible)
    bar, length = basemap.scale_bar(visible)
    layers = {
        "ground": _picture(view, np.nan_to_num(1 + 254 * basemap.land_share(view)).astype(np.uint8)),
        "graticule": _points(*graticule),
        "borders": _points(*basemap.lines(view, "countries")),
        "coasts": _points(*basemap.lines(view, "gshhs")),
        "degrees": degrees._asdict(),
        "scale": _points(*bar),
        "scale length": length._asdict(),
    }
    return view, basemap.towns(visible), layers


@lru_cache(12)
def _shaded(view: Viewport, shading: Shading | None) -> Columns:
    return _picture(
        view, shading.scale.index(shading.values(view)) if shading else np.zeros((2, 2), np.uint8)
    )


@lru_cache(8)
def _palette(scale: Scale | None) -> list[str]:
    return scale.palette() if scale else _CLEAR


class _Room:
    """The boxes on the screen that markers and names have taken."""

    def __init__(self, view: Viewport) -> None:
        self._view = view
        self._boxes: list[tuple[float, float, float, float]] = []

    def take(self, x: float, y: float, right: float, down: float, width: float, force: bool = False) -> bool:
        """Take a box whose middle is so many pixels from a place on the map, unless one is in its way."""
        x = x / self._view.scale + right
        y = y / self._view.y_scale - down
        is_free = all(
            2 * abs(x - u) >= width + w or 2 * abs(y - v) >= _LINE + h for u, v, w, h in self._boxes
        )
        if is_free or force:
            self._boxes.append((x, y, width, _LINE))
        return is_free

    def names(
        self, x: np.ndarray, y: np.ndarray, names: Sequence[str], clearance: float, first: int = 0
    ) -> Columns:
        """Put names above, below, right or left of markers, from the `first` of those on, if they fit."""
        placed: Columns = {key: [] for key in ("x", "y", "dx", "dy", "text")}
        for n in np.flatnonzero(self._view.with_margin(MARGIN).shows(x, y)[: len(names)]).tolist():
            if not names[n]:
                continue
            width = (_LETTER if clearance > 6 else _SMALL_LETTER) * len(names[n]) + 6
            aside = width / 2 + clearance
            away = _LINE / 2 + clearance
            shifts = [(0, -away), (0, away), (aside, 0), (-aside, 0)]
            for shift in shifts[first:] + shifts[:first]:
                if self.take(x[n], y[n], *shift, width):
                    for column, value in zip(placed.values(), (x[n], y[n], *shift, names[n]), strict=True):
                        column.append(value)
                    break
        return placed


def _edge(view: Viewport, outline: Places) -> Columns:
    x, y = view.to_map(outline.lon, outline.lat)
    return _points(np.where(np.abs(np.diff(x, prepend=x[:1])) > (view.period or np.inf) / 2, np.nan, x), y)


def map_layers(view: Viewport, scene: Scene) -> dict[str, Columns]:
    """Return the data of each layer. Where names would overlap, receptors come first, and towns last."""
    wide, towns, backdrop = _backdrop(view)
    receptors, plants, sources = (
        view.to_map(*at[:2]) for at in (scene.receptors, scene.plants, scene.sources)
    )
    room = _Room(view)
    for x, y in zip(*receptors, strict=True):
        room.take(x, y, 0, 0, _LINE, force=True)
    room.take(backdrop["scale length"]["x"][0], backdrop["scale length"]["y"][0], 0, 0, 120, force=True)
    names = {
        "names": room.names(*receptors, scene.receptors.names, 10),
        "source names": room.names(*sources, scene.sources.names, 6),
        "plant names": room.names(*plants, scene.plants.names, 6),
    }
    named = room.names(
        *towns[:2], ["" if name[2:] in scene.sources.names else name[2:] for name in towns.text], 3, 2
    )
    fills, edges = scene.receptors.fills_and_edges()
    return (
        backdrop
        | names
        | {
            "shading": _shaded(wide, scene.shading),
            "outline": _edge(view, scene.outline),
            "towns": named,
            "town marks": _points(np.array(named["x"]), np.array(named["y"])),
            "particles": _points(*np.array(view.to_map(*scene.particles[:2]), np.float32)),
            "plants": _points(*plants),
            "sources": _points(*sources),
            "receptors": _points(*receptors) | {"colour": fills, "edge": edges},
        }
    )


def _is_same(old: Columns, new: Columns) -> bool:
    if "image" in new:
        return old is new
    return old is new or all(np.asarray(old[k]).tobytes() == np.asarray(new[k]).tobytes() for k in new)


class MapLayers:
    """The ground goes under what the figure already has, and the other layers over it."""

    def __init__(self, figure: Any, view: Viewport, scene: Scene, without: Collection[str] = ()) -> None:
        self._shown = map_layers(view, scene)
        self.renderers: dict[str, Any] = {}
        figure.output_backend = "canvas"  # without a graphics card, WebGL is ten times slower
        palettes = {"ground": _GROUND_PALETTE, "shading": _palette(scene.shading and scene.shading.scale)}
        pictures = {
            name: ("image", {"color_mapper": LinearColorMapper(palette=palette, low=-0.5, high=255.5)})
            for name, palette in palettes.items()
        }
        for name, (glyph, look) in (pictures | _LAYERS).items():
            if name in without:
                continue
            fields = {key: key for key in ("x", "y", "image", "dw", "dh", "text") if key in self._shown[name]}
            source = ColumnDataSource(dict(self._shown[name]))
            self.renderers[name] = getattr(figure, glyph)(**fields, source=source, name=name, **look)
        figure.renderers = sorted(figure.renderers, key=lambda renderer: renderer.name != "ground")

    def show(self, view: Viewport, scene: Scene) -> None:
        """Send only the layers that have changed."""
        before = self._shown
        self._shown = map_layers(view, scene)
        for name, renderer in self.renderers.items():
            if not _is_same(before[name], self._shown[name]):
                renderer.data_source.data = dict(self._shown[name])
        if scene.shading and "shading" in self.renderers:
            mapper = self.renderers["shading"].glyph.color_mapper
            palette = _palette(scene.shading.scale)
            if mapper.palette != palette:  # Bokeh would check each colour again
                mapper.palette = palette
