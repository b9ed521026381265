"""Maps on Matplotlib's axes, in the plane of the viewport's projection, which may run past the date line."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Colormap, LinearSegmentedColormap, ListedColormap
from matplotlib.image import AxesImage
from matplotlib.patheffects import withStroke

from .. import basemap
from ..panels import Dots, Map, path_on_map
from ..scene import Places, Scene
from ..shading import Shading
from ..style import BORDER, COAST, INK, LAND, SEA
from ..viewport import Viewport
from .canvas import set_caption

_GROUND = LinearSegmentedColormap.from_list("", [SEA, LAND])
_CHIP = {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 1.5}
_SMALL_DOTS_FROM = 300


def _paint(axes: Axes, view: Viewport, values: np.ndarray, colours: Colormap, top: float) -> AxesImage:
    left, bottom, right, upper = view.extent
    extent = (left, right, bottom, upper)
    return axes.imshow(
        values, cmap=colours, vmin=0, vmax=top, extent=extent, origin="lower", interpolation="nearest"
    )


def _colour_bar(axes: Axes, painted: Any, label: str) -> Colorbar:
    bar = axes.figure.colorbar(painted, ax=axes, location="bottom", shrink=0.6, aspect=35, pad=0.02)
    bar.set_label(label, parse_math=False)
    return bar


def _draw_shading(axes: Axes, view: Viewport, shading: Shading) -> None:
    scale = shading.scale
    painted = _paint(axes, view, scale.index(shading.values(view)), ListedColormap(scale.palette()), 255)
    ticks = scale.ticks()
    _colour_bar(axes, painted, scale.label).set_ticks(list(ticks), labels=list(ticks.values()))


def _draw_geography(axes: Axes, view: Viewport) -> None:
    graticule, degrees = basemap.graticule(view, view)
    axes.plot(*graticule, color=COAST, alpha=0.25, linewidth=0.5)
    axes.plot(*basemap.lines(view, "countries"), color=BORDER, linewidth=0.5)
    axes.plot(*basemap.lines(view, "gshhs"), color=COAST, linewidth=0.5)
    halo = [withStroke(linewidth=1.6, foreground="white", alpha=0.8)]  # or names vanish on dark cells
    for texts, colour, side in ((degrees, COAST, "bottom"), (basemap.towns(view), INK, "center")):
        for x, y, text in zip(*texts, strict=True):
            axes.text(x, y, text, fontsize=7, color=colour, va=side, clip_on=True, path_effects=halo)


def _draw_receptors(axes: Axes, view: Viewport, receptors: Places) -> None:
    left, _, right, _ = view.extent
    all_x, all_y = view.to_map(receptors.lon, receptors.lat)
    fills, edges = receptors.fills_and_edges()
    for x, y, name, fill, edge in zip(all_x, all_y, receptors.names, fills, edges, strict=True):
        axes.scatter(x, y, s=70, facecolors=fill, edgecolors=edge, zorder=5)
        is_near_right = x > right - 0.4 * (right - left)
        axes.annotate(
            name,
            (x, y),
            (-7 if is_near_right else 7, 7),
            ha="right" if is_near_right else "left",
            textcoords="offset points",
            fontsize=9,
            bbox=_CHIP,
            parse_math=False,
            in_layout=False,
            visible=bool(name),
        )


def _draw_scene_places(axes: Axes, view: Viewport, scene: Scene) -> None:
    outline = view.to_map(scene.outline.lon, scene.outline.lat)
    particles = view.to_map(scene.particles.lon, scene.particles.lat)
    plants = view.to_map(scene.plants.lon, scene.plants.lat)
    axes.plot(*outline, "--", color=INK, linewidth=0.9)
    axes.scatter(*particles, s=3, color=INK, alpha=0.45, linewidths=0, zorder=3)
    axes.scatter(*plants, s=25, marker="^", color="white", edgecolors=INK, linewidths=0.6, zorder=4)
    _draw_receptors(axes, view, scene.receptors)


def _draw_dots(axes: Axes, view: Viewport, dots: Dots) -> None:
    x, y = view.to_map(dots.lon, dots.lat)
    if dots.values is None:
        axes.scatter(x, y, s=4, color=INK, alpha=0.45, linewidths=0, zorder=3)
        return
    size = 60 if x.size < _SMALL_DOTS_FROM else 12
    _colour_bar(axes, axes.scatter(x, y, s=size, c=dots.values, linewidths=0, zorder=3), dots.label)


def draw_map_panel(axes: Axes, panel: Map) -> None:
    view = panel.view
    _paint(axes, view, basemap.land_share(view), _GROUND, 1)
    if panel.scene.shading:
        _draw_shading(axes, view.finer(panel.sharpness), panel.scene.shading)
    _draw_geography(axes, view)
    _draw_scene_places(axes, view, panel.scene)
    for paths in panel.paths:
        x, y = path_on_map(view, paths)
        axes.plot(x, y, color=paths.colour, linewidth=paths.line_width, alpha=paths.opacity)
    if panel.dots is not None:
        _draw_dots(axes, view, panel.dots)
    set_caption(axes, panel.title)
    left, bottom, right, top = view.extent
    axes.set(xlim=(left, right), ylim=(bottom, top), xticks=[], yticks=[])


def draw_map(axes: Axes, view: Viewport, scene: Scene, caption: str) -> None:
    """Draw a map as the app shows it."""
    draw_map_panel(axes, Map(view, scene, caption))
