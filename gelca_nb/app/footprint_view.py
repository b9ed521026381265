"""Footprints: place receptors on a map, and see where their air and their CO2 come from."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import panel as pn
import xarray as xr
from matplotlib.figure import Figure

from .. import enhancement, footprints, trajectories
from ..clock import Progress
from ..errors import GelcaError
from ..experiments.moscow import SITES
from ..experiments.sources import Sources, find_sources
from ..fluxes import Fluxes
from ..met import Met
from ..plots.charts import category_bars
from ..plots.figures import sources_figure
from ..plots.scene import Places, Scene
from ..plots.shading import CONTRIBUTION, FOOTPRINT, Shading, density_shading
from ..plots.style import COLOURS, MODEL_COLOURS
from ..plots.viewport import PROJECTIONS, Viewport, projection_for
from ..transport.swarm import SWARM_SIZE
from . import exports
from . import sites as site_tables
from .controls import Controls
from .live import LivePlot
from .look import captioned, markup, text
from .map_pane import MapPane
from .receptor_editor import ReceptorEditor
from .time_slider import TimeSlider
from .view import View

MAX_PARTICLES_IN_VIEW = 50_000
LAYERS = {"Footprint": "footprint", "Footprint × flux": "sources", "Particles": "particles"}
_NEW_HEIGHT = 50.0  # m above ground


class Answer(NamedTuple):
    """For one receptor."""

    sources: dict[str, Sources]  # by resolution
    shadings: dict[tuple[str, str], Shading]  # by layer and resolution
    paths: xr.Dataset
    height: float
    left_share: float

    @property
    def nbytes(self) -> int:
        return self.paths.nbytes + sum(sources.nbytes for sources in self.sources.values())


class Result(NamedTuple):
    receptors: pd.DataFrame
    enhancement: dict[str, pd.DataFrame]  # ppm by resolution, [receptor, category]
    active: int
    answer: Answer


def _answer(
    met: Met,
    fluxes: Fluxes,
    receptor: pd.DataFrame,
    days: int,
    particles: int,
    climatology: bool,
    progress: Progress,
) -> Answer:
    found = footprints(met, receptor, days, "1km", particles, threads=1, progress=progress)
    sources = find_sources(found, fluxes, climatology)
    paths = trajectories(met, receptor, days, min(particles, SWARM_SIZE), threads=1).isel(receptor=0)
    shadings = {("footprint", key): density_shading(own.footprint, FOOTPRINT) for key, own in sources.items()}
    shadings |= {
        ("sources", key): density_shading(own.contribution, CONTRIBUTION) for key, own in sources.items()
    }
    return Answer(
        sources, shadings, paths[["lon", "lat"]], found.receptor_height.item(), found.left_share.item()
    )


class FootprintView(View):
    """`sites` is a receptor table, which needs no times. `result.enhancement` holds the numbers shown."""

    key = "footprints"
    hint = "Click the map to place a receptor, drag one to move it, and zoom in for the 1-km detail."
    result: Result | None

    def __init__(
        self,
        controls: Controls | None = None,
        *,
        sites: pd.DataFrame | str | None = None,
        active: int | str = 0,
        layer: str = "footprint",
        **settings: Any,
    ) -> None:
        super().__init__(controls, **settings)
        self.sites = site_tables.given(SITES.iloc[:1].assign(site="Moscow NE") if sites is None else sites)
        if layer not in LAYERS.values() or str(active) not in map(str, range(max(len(self.sites), 1))):
            raise GelcaError(
                f"The layer must be one of {', '.join(LAYERS.values())}, and 'active' a receptor's number."
            )
        self.active, self._refit = int(active), True
        self._known: dict[Any, dict[str, pd.Series]] = {}  # enhancements, for the receptors not on the map

        self.layer = pn.widgets.RadioButtonGroup(options=LAYERS, value=layer, css_classes=["layer"])
        self.projection = pn.widgets.Select(
            options=list(PROJECTIONS)[:3], width=100, css_classes=["projection"]
        )
        self.slider = TimeSlider(self._draw_map)
        self.editor = ReceptorEditor(self.set_sites, self.refuse)
        self.map = MapPane(
            Viewport.around(np.array([10.0, 45]), np.array([47.0, 62]), "Mercator"),
            self._tapped,
            self._dragged,
        )
        self._summary = markup(sizing_mode="stretch_width", min_height=88, css_classes=["summary"])
        self._bars = LivePlot(sizing_mode="stretch_width")
        self.layer.param.watch(lambda event: (self._draw_map(), self._update_sharing()), "value")
        self.projection.param.watch(self._projection_chosen, "value")
        self.controls.param.watch(lambda event: setattr(self, "_refit", True), ["days", "met"], precedence=0)
        self.controls.param.watch(self._stay_on_the_grid, "met", precedence=0)
        if sites is None:
            self._stay_on_the_grid()
        self._first_run()

    def set_sites(self, sites: pd.DataFrame, active: int = 0) -> None:
        """Show these receptors, with the `active` one's footprint."""
        sites = site_tables.given(sites)
        changed = not sites.equals(self.sites) or active != self.active
        self.sites, self.active = sites, active
        if changed:
            self.run()
            self.job.finish(0.3)  # most runs end by then, which spares drawing twice
        if not changed or self.job.state != "done":
            self._draw()

    def _tapped(self, receptor: int, lon: float, lat: float) -> None:
        if receptor >= 0:
            self.set_sites(self.sites, receptor)
            return
        number = next(n for n in range(len(self.sites) + 1, 999) if f"Site {n}" not in set(self.sites.site))
        self.editor.add(
            pd.DataFrame({"site": [f"Site {number}"], "lon": lon, "lat": lat, "height": _NEW_HEIGHT})
        )

    def _dragged(self, receptor: int, lon: float, lat: float) -> None:
        self.set_sites(site_tables.moved(self.sites, receptor, lon, lat), receptor)

    def _stay_on_the_grid(self, *event: Any) -> None:
        """Regional weather that holds none of the receptors gets one at its centre."""
        try:
            grid = self.workshop.met(self.controls.met).grid
        except GelcaError:  # the run meets the same fault, and shows it
            return
        inside = grid.contains(self.sites.lon.to_numpy(float), self.sites.lat.to_numpy(float))
        if not inside.any() and len(self.sites) < site_tables.MAX_RECEPTORS:
            centre = {
                "site": "Centre",
                "lon": grid.lon.mean() % 360,
                "lat": grid.lat.mean(),
                "height": _NEW_HEIGHT,
            }
            self.sites = site_tables.given(pd.DataFrame([*self.sites.to_dict("records"), centre]))
            self.active = len(self.sites) - 1

    def _work(self) -> Callable[[Progress], Result | None]:
        settings, workshop, active, known = (
            self.controls.param.values(),
            self.workshop,
            self.active,
            self._known,
        )
        options = (settings["days"], settings["particles"], settings["climatology"])
        if self.sites.empty:
            return lambda progress: None
        if len(self.sites) * settings["particles"] > MAX_PARTICLES_IN_VIEW:
            raise GelcaError(
                f"The app runs {MAX_PARTICLES_IN_VIEW:,} particles at most. Take fewer particles or receptors."
            )
        receptors = site_tables.as_receptors(self.sites, settings["date"])

        def work(progress: Progress) -> Result:
            met, fluxes = workshop.met(settings["met"]), workshop.fluxes(settings["fluxes"])
            inside = met.grid.contains(receptors.lon.to_numpy(), receptors.lat.to_numpy())
            rows = [receptors.iloc[[n]].dropna(axis=1) for n in range(len(receptors))]
            keys = [(met, fluxes, options, *row.drop(columns="site").iloc[0].items()) for row in rows]
            for n in [
                *(n for n, key in enumerate(keys) if n != active and inside[n] and key not in known),
                active,
            ]:
                answer = workshop.receptors.get(
                    keys[n], partial(_answer, met, fluxes, rows[n], *options, progress), progress
                )
                known[keys[n]] = {resolution: own.enhancement for resolution, own in answer.sources.items()}
            for key in list(known)[: -4 * site_tables.MAX_RECEPTORS]:
                if key not in keys:
                    known.pop(key, None)
            off_grid = dict.fromkeys(answer.sources, pd.Series(np.nan, fluxes.categories))
            tables = {
                name: pd.DataFrame([known.get(key, off_grid)[name] for key in keys])
                for name in answer.sources
            }
            return Result(receptors, tables, active, answer)

        return work

    def _current(self) -> Result | None:
        """The result, unless the receptors have changed since."""
        result, places = self.result, ["lon", "lat"]
        return (
            result
            if result and result.active == self.active and result.receptors[places].equals(self.sites[places])
            else None
        )

    def _draw(self) -> None:
        result, resolution = self._current(), self.controls.resolution
        if result:
            self.slider.set_times(result.answer.paths.step_time.values)
        self._draw_map()
        self._bars.pane.visible = result is not None
        self._summary.object = (
            self._describe(result)
            if result
            else text("Click the map to place a receptor." * self.sites.empty, "muted")
        )
        if result:
            self._bars.show(category_bars(result.answer.sources[resolution].enhancement))
        self.editor.show(
            self.sites, self.active, result and result.enhancement[resolution].sum(axis=1, skipna=False)
        )

    def _describe(self, result: Result) -> str:
        receptor, answer = result.receptors.iloc[result.active], result.answer
        sources = answer.sources[self.controls.resolution]
        where = f"{site_tables.place_name(receptor.lon, receptor.lat)}, {answer.height:.0f} m above ground, {receptor.time:%d %b %H:%M}"
        days = np.ptp(answer.paths.step_time.values) / np.timedelta64(1, "D")
        fluxes = "1-km" if self.controls.resolution == "1km" else "1°"
        left = f" {answer.left_share:.0%} of the particles left the weather." * (answer.left_share > 0)
        return (
            f"{text(receptor.site, 'heading', 'div')}{text(where, 'muted', 'div')}"
            f"{text(f'{sources.enhancement.sum():+.2f} ppm', 'figure')} "
            f"{text(f'from {self.controls.days if left else round(days)} days of {fluxes} fluxes', 'muted')}"
            f"{text(f'Footprint total: {sources.footprint.value.sum():.2f} ppm per µmol m⁻² s⁻¹.{left}', 'muted', 'div')}"
        )

    def _draw_map(self, view: Viewport | None = None) -> None:
        result, layer = self._current(), self.layer.value
        colours = [COLOURS[1] if n == self.active else MODEL_COLOURS["grid"] for n in range(len(self.sites))]
        scene = Scene(receptors=site_tables.as_places(self.sites, colours))
        self.slider.row.visible = layer == "particles"
        if layer != "particles":
            self.slider.pause()
        if result:
            scene = scene._replace(
                shading=result.answer.shadings[
                    "sources" if layer == "sources" else "footprint", self.controls.resolution
                ]
            )
            if layer == "particles":
                now = result.answer.paths.isel(step=self.slider.step)
                scene = scene._replace(particles=Places(now.lon.values, now.lat.values))
            receptor = result.receptors.iloc[[result.active]]
            if view is None and (
                self._refit
                or not self.map.view.shows(*self.map.view.to_map(receptor.lon, receptor.lat)).all()
            ):
                view, self._refit = self._fitted(projection_for(receptor.lat.item())), False
        self.map.show(scene, view)
        self.projection.value = self.map.view.projection

    def _fitted(self, projection: str) -> Viewport:
        """The active receptor and the middle of its particles' paths; or, where they are not on it, the whole map."""
        lon, lat = np.array([0.0, 90, 180, 270]), np.full(4, -55.0 if projection == "Antarctic" else 55.0)
        if (result := self._current()) and (
            projection == "Mercator" or result.receptors.lat[result.active] * lat[0] > 0
        ):
            receptor, paths = result.receptors.iloc[result.active], result.answer.paths
            ends = np.isfinite(paths.lon.values[:, :200])
            lon, lat = (
                np.append(receptor[name], paths[name].values[:, :200][ends]) for name in ("lon", "lat")
            )
        return Viewport.around(lon, lat, projection, self.map.size, room=1.35)

    def _projection_chosen(self, event: Any) -> None:
        if event.new != self.map.view.projection:
            self._draw_map(self._fitted(event.new))

    def _body(self) -> pn.Row:
        choices = pn.Row(
            captioned("Show", self.layer), captioned("Map", self.projection), margin=(0, 0, 4, 0)
        )
        side = pn.Column(
            choices,
            self._summary,
            self._bars.pane,
            self.editor.panel(),
            width=410,
            sizing_mode="stretch_height",
            margin=(0, 0, 0, 14),
        )
        return pn.Row(
            pn.Column(self.map.pane, self.slider.row, sizing_mode="stretch_both"),
            side,
            sizing_mode="stretch_both",
        )

    def _own_state(self) -> Mapping[str, str]:
        return {
            "layer": self.layer.value,
            "active": str(self.active),
            "sites": site_tables.to_text(self.sites),
        }

    def _on_the_grid(self) -> pd.DataFrame:
        receptors = site_tables.as_receptors(self.sites, self.controls.date)
        if self.result and len(self.result.receptors) == len(receptors):
            return receptors[self.result.enhancement["1km"].notna().all(axis=1)]
        return receptors

    def dataset(self) -> xr.Dataset:
        controls = self.controls
        met, fluxes = self.workshop.met(controls.met), self.workshop.fluxes(controls.fluxes)
        found = footprints(
            met, self._on_the_grid(), controls.days, controls.resolution, controls.particles, threads=1
        )
        return found.assign(enhancement=enhancement(found, fluxes, climatology=controls.climatology))

    def table(self) -> pd.DataFrame:
        result = self.wait()
        by_category = result.enhancement[self.controls.resolution]
        settings = {name: getattr(self.controls, name) for name in ("resolution", "days", "particles")}
        ppm = by_category.add_suffix("_ppm").assign(enhancement_ppm=by_category.sum(axis=1, skipna=False))
        return pd.concat([result.receptors, ppm], axis=1).assign(**settings)

    def figure(self) -> Figure:
        result = self.wait()
        receptor = result.receptors.iloc[result.active]
        title = f"{receptor.site}, {receptor.time:%Y-%m-%d %H:%M} UTC, {self.controls.days} days{' (synthetic data)' * self.synthetic}"
        return sources_figure(
            title,
            (self.map.view, self.map.scene),
            result.answer.sources[self.controls.resolution].enhancement,
        )

    def python(self) -> str:
        options = {name: getattr(self.controls, name) for name in ("days", "resolution", "particles")}
        return exports.python_code(
            self.controls,
            "receptors",
            self._on_the_grid(),
            exports.call("footprints", "footprints", "met", "receptors", **options),
            exports.call(
                "result", "enhancement", "footprints", "fluxes", climatology=self.controls.climatology
            ),
        )
