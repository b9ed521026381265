"""The inversion view's answer: a problem solved with the user's choices, and the totals of their area."""

from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from ...areas import outline_of
from ...areas.country_list import all_countries, number_of
from ...areas.shares import ALL, ELSEWHERE
from ...errors import GelcaError, note
from ...experiments.twins import true_totals
from ...inverse.gains import site_gains
from ...inverse.inversion import solve
from ...inverse.problem import InverseProblem
from ...inverse.sight import UNSEEN
from ...inverse.tables import measured_totals, totals_table
from ...inverse.total_units import unit_of_totals
from ...plots.pictures.inversion_maps import outline_of_area_seen
from ...plots.scene import Places
from ...storage.memory import Recent
from ...utils.clock import Progress, no_progress
from .inversion_choices import BOX, EXAMPLE, SEEN, Choices
from .inversion_data import Opened, Origin
from .shown import Call, Shown

_AREA_OF_THE_EXAMPLE = "Netherlands"


class Area(NamedTuple):
    """A problem whose totals hold the area that is wanted."""

    name: str  # in those totals
    problem: InverseProblem
    given: Any  # the `totals` that it needed, or None if the problem had the area already
    outline: Places | None  # None for the area seen
    truth: xr.Dataset | None

    @property
    def label(self) -> str:
        return {SEEN: "The area seen", BOX: "The box"}.get(self.name, self.name)


def own_areas(problem: InverseProblem) -> list[str]:
    """Return the names of the areas for which a problem was posed."""
    return [name for name in problem.totals.names if name not in (SEEN, UNSEEN, ELSEWHERE, ALL)]


def _country(name: str) -> dict[str, list[str]]:
    """Return a country as `totals` takes it, in a form that cannot stand for a file of the server's."""
    number = number_of(name)
    if number is None:
        raise GelcaError(f"'{name[:60]}' is no country, and no area of this inversion.")
    country = all_countries()[number].name
    return {country: [country]}


def _area(opened: Opened, choices: Choices) -> Area:
    problem = opened.problem
    name = choices.area or (_AREA_OF_THE_EXAMPLE if choices.data == EXAMPLE else SEEN)
    given: Any = None
    if name != SEEN and name not in own_areas(problem):
        given = {BOX: list(choices.box)} if choices.box else _country(name)
        if problem.posed.totals:
            note("This area's totals come from the saved maps, which are only as fine as the inversion's.")
        problem = problem.replace(totals=given)
        name = problem.totals.names[0]

    outline = None
    if name != SEEN:
        code = problem.totals.codes[problem.totals.names.index(name)]
        drawn = given or (code and [code])
        outline = Places(*outline_of(drawn)) if drawn else Places()
    truth = None if opened.true_scale is None else true_totals(problem, opened.true_scale)
    return Area(name, problem, given, outline, truth)


def _totals(result: xr.Dataset, area: Area) -> pd.DataFrame:
    """Return the area's totals by category, with a twin experiment's truth."""
    if area.name == SEEN:
        own = result.sel(total_region=[ALL])  # so that the units suit the area seen
        table = totals_table(own, seen=True, units="auto")
    else:
        own = result.sel(total_region=[area.name])
        table = measured_totals(own, units="auto").droplevel("region")
    if area.truth is None:
        return table
    truth = area.truth.seen_true_total
    if area.name != SEEN:
        truth = area.truth.true_total.sel(total_region=area.name)
    table["truth"] = truth.to_series() * unit_of_totals(own, "auto").factor
    return table


class Answer(NamedTuple):
    origin: Origin
    posed: InverseProblem  # before any choice
    area: Area
    changes: dict[str, Any]  # that make `problem` of the posed one
    problem: InverseProblem
    result: xr.Dataset
    totals: pd.DataFrame  # by category
    gains: pd.DataFrame | None  # by site and category, if nothing has been measured

    @property
    def outline(self) -> Places:
        if self.area.outline is not None:
            return self.area.outline
        (paths,) = outline_of_area_seen(self.result)
        return Places(paths.lon.ravel(), paths.lat.ravel())

    def call(self, whole: bool) -> Call:
        problem = Call("InverseProblem.replace", problem=self.origin.call, changes=self.changes)
        return Call("solve", problem=problem, whole=whole)

    def shown(self) -> Shown:
        units = f"units={self.totals.attrs['units']!r}"
        of_area = f".xs({self.area.name!r}, level='region')"
        table = f"gelca.totals_table(result, {units}){of_area}"
        if self.area.name == SEEN:
            table = f"gelca.totals_table(result, seen=True, {units})"
        printing = [f"totals = {table}", "print(totals.round(2).to_string())"]
        if self.gains is not None:
            printing.append(f"print(gelca.site_gains(problem, {units}){of_area}.round(2).to_string())")
        return Shown({"result": self.call(whole=True)}, printing, self.origin.needs)


def _ready(origin: Origin, kept: Recent, progress: Progress) -> Opened:
    opened = kept.get((origin.key, False), lambda: origin.open(progress), progress)
    if not origin.fits:
        return opened
    return kept.get(
        origin.key_when_ready, lambda: Opened(opened.problem.with_fitted_errors(progress)), progress
    )


def answering(origin: Origin, latest: Callable[[], Choices], kept: Recent) -> Callable[[Progress], Answer]:
    """Return the work of an answer. What is `kept` spares it the particles, the fit and the area's weights.

    It asks for the `latest` choices once the problem is ready, so that they can change while particles run.
    """

    def work(progress: Progress) -> Answer:
        opened = _ready(origin, kept, progress)
        choices = latest()
        area = kept.get((origin.key_when_ready, choices.area), lambda: _area(opened, choices), progress)
        changes: dict[str, Any] = {"errors": choices.errors(opened.problem.errors)}
        selection = choices.selection(opened.problem)
        if selection != opened.problem.selection:
            changes["selection"] = selection
        with kept.turn(progress):
            progress("solving", 0.0)  # which ends the work if a slider has moved on meanwhile
            problem = area.problem.replace(**changes)
            result = solve(problem, whole=False, progress=no_progress)
            totals = _totals(result, area)
            gains = None
            if not problem.has_values and len(totals) and area.name in problem.totals.names:
                gains = site_gains(problem, totals.attrs["units"]).xs(area.name, level="region")
        if area.given:
            changes["totals"] = area.given
        return Answer(origin, opened.problem, area, changes, problem, result, totals, gains)

    return work
