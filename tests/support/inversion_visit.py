"""A user at the inversion view. They begin with planned sites, for which most of its controls have a say."""

import io
import re
from dataclasses import dataclass, replace
from functools import cache
from urllib.parse import parse_qsl

import pandas as pd
import pytest
from playwright.sync_api import expect
from visits import END, OBSERVED, Settings, Visit, data, options

import gelca_nb as gelca

STATED = gelca.Errors(signal=0.3, signal_hours=24, lasting=0.3)  # as the manual has them
EQUATOR = 6.371e6 * 3.141592653589793 / 180  # m in a degree


@dataclass(frozen=True)
class Choices:
    data: str = "planned"
    fit: bool = True
    factors: tuple = (1, 1, 1)  # of the prior, the observations and the background
    hours: tuple | None = None
    off: str = ""
    area: object = "seen"
    category: int = 0


@cache
def posed(folder, now, source, fit):
    if source == "example":
        return gelca.open_problem(gelca.country_twin())
    settings = {"unknowns": gelca.Unknowns("scale", "auto"), "errors": STATED, "background": now.background}
    given = (*data(folder, now), now.days, now.resolution)
    if source == "planned":
        planned = now.table.merge(pd.DataFrame({"time": pd.date_range(now.date, END, freq="3h")}), "cross")
        return gelca.inverse_problem(None, *given, planned=planned, **settings, **options(now))
    observed = pd.read_csv(io.BytesIO(OBSERVED)).assign(**now.site.iloc[0])
    problem = gelca.inverse_problem(observed, *given, **settings, **options(now))
    return problem.replace(errors=gelca.solve(problem, fit_errors=True).errors) if fit else problem


@cache
def total(folder, now, chosen):
    """Return the chosen total in Mt CO2 a year, and its error."""
    problem = posed(folder, now, chosen.data, chosen.fit)
    errors = problem.errors
    of_prior, of_observations, of_background = chosen.factors
    sizes = {"prior": of_prior * errors.prior}
    for name in ("observation", "independent", "signal", "nearby", "lasting"):
        sizes[name] = of_observations * getattr(errors, name)
    for name in ("offset", "sides"):
        sizes[name] = of_background * getattr(errors, name)
    series = [name for name in set(problem.observations.series.values) if name != chosen.off]
    changes = {"errors": replace(errors, **sizes), "selection": gelca.Selection(series, chosen.hours)}
    is_own_area = chosen.area in ("seen", "Netherlands")
    if not is_own_area:
        changes["totals"] = chosen.area if isinstance(chosen.area, str) else {"Box": chosen.area}
    result = gelca.solve(problem.replace(**changes), whole=False)
    table = gelca.totals_table(result, seen=chosen.area == "seen", units="Mt CO2 yr-1")
    if chosen.area != "seen":
        table = table.xs(result.total_region.values[0], level="region")
    return tuple(table.loc[result.category.values[chosen.category], ["posterior", "posterior error"]])


class InversionVisit(Visit):
    FIRST_STATE = {"data": "planned", "resolution": "1deg"}  # noqa: RUF012

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.now = Settings(resolution="1deg")
        self.chosen = Choices()

    @classmethod
    def steps(cls):
        """Those of the last line are in sight only with observations."""
        last = ["observation-upload", "background", "fit", "data"]
        return [name for name in super().steps() if name not in last] + last

    def choose(self, **changes):
        self.chosen = replace(self.chosen, **changes)

    def _check_headline(self):
        expected = total(self.folder, self.now, self.chosen)
        for _ in range(300):
            shown = self.page.locator(".summary .figure").inner_text()
            value, _, error, unit, *_ = shown.split()
            in_megatonnes = {"kt": 1e-3, "Mt": 1, "Gt": 1e3}[unit]
            rounding = 0.51 * 10.0 ** -len(value.partition(".")[2]) * in_megatonnes
            found = (float(value) * in_megatonnes, float(error) * in_megatonnes)
            if found == pytest.approx(expected, abs=rounding):
                return shown
            self.page.wait_for_timeout(100)
        raise AssertionError(f"The page says {shown}, and the library {expected} Mt.")

    def _in_link(self, name):
        query = self.page.locator("pre.link").inner_text().partition("?")[2]
        return dict(parse_qsl(query)).get(name, "")

    def use_resolution(self):
        self.tab.press("1 km", "resolution")
        self.set(resolution="1km")
        self.check()
        self.tab.press("1°", "resolution")
        self.set(resolution="1deg")

    def use_site(self):
        self.tab.choose("site", "South")
        self.set(active=1)

    def use_layer(self):
        self.tab.press("Prior", "layer")
        expect(self.page.locator(".colours")).to_contain_text("µmol")
        self.tab.press("Learnt", "layer")
        expect(self.page.locator(".colours")).to_contain_text("posterior error")

    def use_chart(self):
        width = "view.model.x_range.end - view.model.x_range.start"
        before = self.tab.on_chart(width)
        self.page.mouse.move(*self.tab.time_pixel(pd.Timestamp("2020-01-03 03:30").timestamp() * 1e3))
        self.page.keyboard.down("Control")
        self.page.mouse.wheel(0, -100)
        self.page.keyboard.up("Control")
        self.tab.wait_for_chart(f"{width} < {0.9 * before}")

    def use_period(self):
        self.tab.choose("period", "3 days")
        expect(self.page.locator("pre.link")).to_contain_text("period=3")

    def use_remove(self):
        self.tab.press("Remove site")
        active = self.now.active
        self.set(sites=self.now.sites[:active] + self.now.sites[active + 1 :])

    def _slide(self, number, name):
        for _ in range(2):
            self.page.locator(f".{name}-factor .noUi-handle").press("ArrowRight")
        expect(self.page.locator(f".{name}-factor .bk-slider-value")).to_have_text("× 2")
        self.choose(factors=tuple(2 if n == number else own for n, own in enumerate(self.chosen.factors)))

    def use_prior_factor(self):
        self._slide(0, "prior")

    def use_observation_factor(self):
        self._slide(1, "observation")

    def use_background_factor(self):
        self._slide(2, "background")

    def use_hours(self):
        self.tab.press("22–6")
        self.choose(hours=(22, 6))

    def use_switches(self):
        self.tab.press("North", "switches")
        self.choose(off="North")

    def use_area(self):
        self.tab.choose("area", "Belarus")
        self.choose(area="Belarus")

    def use_drawing(self):
        self.tab.press("Draw a box")
        self.tab.wait_for_python()
        x, y = self.tab.marker(0)
        self.tab.drag((x - 90, y - 50), 120, 100)
        expect(self.page.locator(".summary")).to_contain_text("The box")
        box = tuple(map(float, self._in_link("area").split(",")))
        assert self.tab.pixel(box[0] * EQUATOR, 0)[0] == pytest.approx(x - 90, abs=3)
        assert self.tab.pixel(box[2] * EQUATOR, 0)[0] == pytest.approx(x + 30, abs=3)
        assert box[1] < self.now.sites[0][2] < box[3]
        self.choose(area=box)

    def use_category(self):
        """The other fluxes have only one."""
        self.tab.choose("fluxes", "builtin")
        self.set(fluxes="builtin")
        self.check()
        self.tab.choose("category", "biosphere")
        self.choose(category=1)

    def use_series(self):
        name = self.now.sites[-1][0]
        self.tab.choose("series", name)
        expect(self.page.locator(".station-chart .heading")).to_have_text(f"What {name} would measure")

    def use_observation_upload(self):
        self.tab.upload("observation", "tower.csv", OBSERVED)
        expect(self.page.locator(".summary")).to_contain_text("The fit to 3 observations")
        assert self.tab.on_chart("[...data('observed').y]") == [415, 417, 416]
        self.chosen = Choices("observations")

    def use_fit(self):
        self.page.locator(".fit input").uncheck()
        self.choose(fit=False)

    def use_data(self):
        self.tab.choose("data", "Example")
        expect(self.page.locator(".summary")).to_contain_text(re.compile("Netherlands.*Truth", re.DOTALL))
        expect(self.page.locator(".met")).to_be_hidden()
        self.now = Settings()  # which the example does not heed
        self.chosen = Choices("example", area="Netherlands")
