"""Figures for print."""

import os
from itertools import cycle
from pathlib import Path

import matplotlib.dates
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..experiments.comparison import MODELS
from ..storage import atomic_path
from .style import COLOURS, FAINT, INK, titled


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    path = Path(path)
    with atomic_path(path) as draft:
        figure.savefig(draft, format=path.suffix.lstrip(".") or "png", dpi=150)


def _dress_series(axes: Axes, title: str) -> None:
    axes.set_title(title, loc="left", fontsize=11, color=INK)
    axes.set_ylabel("CO₂ (ppm)")
    axes.grid(axis="y", color=FAINT)
    axes.spines[["top", "right"]].set_visible(False)
    axes.margins(x=0)
    axes.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(axes.xaxis.get_major_locator()))


def moscow_figure(result: xr.Dataset) -> Figure:
    """The three panels of Ganshin et al. (2012), from the result of `moscow_test`."""
    figure = Figure(figsize=(9, 8), layout="constrained")
    panels = figure.subplots(3, sharex=True, sharey=True)
    for letter, (model, title), axes in zip("abc", MODELS.items(), panels, strict=True):
        one = result.sel(model=model)
        for n, colour in zip(range(result.sizes["site"]), cycle(COLOURS), strict=False):
            co2, error = one.co2[n], one.sampling_error[n]
            axes.fill_between(
                one.time, co2 - 2 * error, co2 + 2 * error, color=colour, alpha=0.25, linewidth=0
            )
            axes.plot(one.time, co2, color=colour, linewidth=1.4)
        _dress_series(axes, f"({letter}) {title}")
        axes.set_title(f"sites differ by {float(one.site_difference):.2f} ppm RMS", loc="right", fontsize=10)
    legend = panels[0].legend(panels[0].lines, result.site.values, loc="upper right", ncols=3, frameon=False)
    for text in legend.texts:
        text.set_parse_math(False)
    panels[-1].set_xlabel("Time (UTC). Bands show two standard errors of sampling.")
    figure.suptitle(
        titled("The Moscow test", result), x=0.01, ha="left", fontsize=14, color=INK, weight="bold"
    )
    return figure
