"""The views without a browser: their numbers, their exports, and their runs in the background."""

import asyncio
import io
import threading
from unittest.mock import MagicMock
from urllib.parse import parse_qsl

import matplotlib.image
import numpy as np
import pandas as pd
import panel as pn
import pytest
import xarray as xr
from bokeh.document import Document
from panel.io.state import set_curdoc
from synthetic import flux, receptors, weather

import gelca_nb as gelca
from gelca_nb.app import App, ComparisonView, Controls, FootprintView, MoscowView
from gelca_nb.app.jobs import Job
from gelca_nb.experiments.moscow import rough_moscow_test
from gelca_nb.storage.memory import Recent

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def catalog(tmp_path_factory):
    folder = tmp_path_factory.mktemp("private place")
    weather(u=5, days=2.5).to_netcdf(folder / "global.nc")
    weather(u=5, lon=np.arange(100, 121.0), lat=np.arange(-10, 11.0)).to_netcdf(folder / "regional.nc")
    nine_days = weather(u=5, lon=np.arange(0, 11.0), lat=np.arange(48, 57.0), days=9)
    nine_days.to_netcdf(folder / "dutch.nc")
    flux(2, pd.date_range("2015", periods=12, freq="MS")).to_netcdf(folder / "flux.nc")
    entries = "weather: {short: {files: global.nc}, regional: {files: regional.nc}, "
    entries += "dutch: {files: dutch.nc}}"
    entries += "\nfluxes: {old: {files: flux.nc}}"
    (folder / "mine.yaml").write_text(f"version: 1\n{entries}")
    return folder / "mine.yaml"


def run_code(view):
    exec(view.python(), names := {})
    return names["result"]


@pytest.mark.parametrize("resolution", ["1deg", "1km"])
def test_the_footprint_view_its_code_and_its_files_give_what_simulate_gives(resolution, tmp_path):
    sites = gelca.paper_sites("Egham", "Pallas").assign(site=["=1+1", "'); raise SystemExit #"])
    view = FootprintView(sites=sites, resolution=resolution, particles=300, active=1)
    expected = gelca.simulate(
        "builtin", "builtin", sites.assign(time="2008-03-05"), 2, resolution, 300, background=0
    )

    (tmp_path / "a.nc").write_bytes(view.download("nc"))
    csv = pd.read_csv(io.BytesIO(view.download("csv")))
    by_category = csv[[f"{name}_ppm" for name in expected.category.values]]
    for found in (
        view.wait().enhancement[resolution],
        run_code(view),
        xr.load_dataset(tmp_path / "a.nc").enhancement,
        by_category,
    ):
        np.testing.assert_allclose(found, expected.enhancement, rtol=1e-5)
    assert csv.site[0] == "'=1+1"
    assert csv.synthetic.all()
    assert list(gelca.read_receptors(io.BytesIO(view.download("csv"))).site) == list(sites.site)
    assert matplotlib.image.imread(io.BytesIO(view.download("png"))).std() > 0.05


@pytest.mark.parametrize("kind", [MoscowView, ComparisonView])
def test_the_series_views_run_on_a_catalogue_entry_and_their_code_repeats_them(kind, catalog, monkeypatch):
    monkeypatch.chdir(catalog.parent)
    view = kind(catalog=catalog, met="short", fluxes="old", climatology=True, particles=100)
    shown = view.dataset()
    assert shown.time[-1] == np.datetime64("2020-01-03T12")  # cut short where the weather ends
    xr.testing.assert_allclose(run_code(view).co2, shown.co2)
    np.testing.assert_allclose(
        pd.read_csv(io.BytesIO(view.download("csv"))).co2_ppm, shown.co2.values.ravel()
    )
    assert matplotlib.image.imread(io.BytesIO(view.download("png"))).std() > 0.05
    assert b"private place" not in view.download("nc")
    assert not view.synthetic


def test_a_moved_site_gives_what_a_new_run_gives(catalog):
    view = MoscowView(catalog=catalog, met="short", particles=100)
    before = (first := view.dataset()).co2
    view.move_site(1, 38.0, 55.7)
    sites = view.sites.dropna(axis=1)
    expected = gelca.moscow_test(
        view.shared.met("short"), "builtin", "2020-01-03", 13, particles=100, sites=sites
    )
    xr.testing.assert_allclose(view.dataset().co2, expected.co2)
    assert (abs(expected.co2 - before).max(["model", "time"]) > 0.1).values.tolist() == [False, True, False]

    rough = rough_moscow_test(
        first, view.shared.met("short"), gelca.open_fluxes(), sites, False, gelca.no_progress
    )
    change = (expected.co2 - before).sel(model="1km", site="South")
    assert abs(rough.co2 - expected.co2).sel(model="1km", site="South").mean() < 0.5 * abs(change).mean()
    assert rough.co2.sel(model="grid").isnull().any("time").values.tolist() == [False, True, False]


def test_the_comparison_view_reports_on_observations(catalog):
    observed = pd.DataFrame(
        {"time": pd.date_range("2020-01-03", periods=4, freq="3h"), "co2": [410, 412, 411, 415]}
    )
    view = ComparisonView(catalog=catalog, met="short", particles=100, observations=observed)
    assert view.dataset().sizes["receptor"] == 4
    assert 405 < view.dataset().background.mean() < 420  # the global mean of 2020
    assert "p_fisher" in view.table()


def test_errors_are_in_plain_words_and_leave_no_old_result(catalog):
    view = FootprintView(catalog=catalog, met="regional")
    assert view.wait().receptors.site.tolist() == ["Centre"]
    view.controls.fluxes = "old"
    with pytest.raises(gelca.GelcaError, match="^'flux' in flux.nc runs from 2015.*'Allow other years'"):
        view.wait()
    assert view.result is None
    assert view.map.scene.shading is None
    with pytest.raises(gelca.GelcaError, match="needs global"):
        MoscowView(view.controls).wait()


def test_a_link_opens_the_same_view():
    sites = receptors([10, 200], site=["a&b=c", "Ü"], time=[None, "2008-03-04 06:00"], release_hours=[0, 3])
    view = FootprintView(
        sites=sites, active=1, layer="sources", days=7, particles=100, date="2008-03-06 09:30"
    )
    opened = App(state=dict(parse_qsl(view.link().partition("?")[2]))).view
    assert opened.link() == view.link()
    pd.testing.assert_frame_equal(opened.table(), view.table())


@pytest.mark.parametrize(
    "state",
    [
        {"met": "/etc/passwd"},
        {"fluxes": "tests/*.nc"},
        {"sites": "sites.csv"},
        {"sites": '[["a", 0, 99, 10]]'},
        {"sites": str([[0, 0, 0, 10]] * 51)},
        {"sites": "[[]]"},
        {"particles": "1000000"},
        {"date": "soon"},
        {"date": ""},
        {"active": "7"},
        {"view": "admin"},
        {"compare": "all"},
        {"view": "station", "period": "365"},
        {"background": "/etc/passwd"},
        {"view": "inversion", "data": "/etc/passwd"},
        {"view": "inversion", "prior_factor": "1e9"},
        {"view": "inversion", "off": "[1"},
    ],
)
def test_a_bad_link_opens_the_example_and_says_so(state):
    app = App(state=state)
    assert app.view.link() == FootprintView().link()
    assert "That link cannot be opened" in app.view.notices.refusal


def test_too_many_particles_are_refused():
    with pytest.raises(gelca.GelcaError, match="50,000 particles at most"):
        FootprintView(sites=receptors(np.arange(6)), particles=10_000).wait()


def test_a_result_waits_until_its_page_has_loaded():
    """Panel drops the changes that it gets between sending a page and hearing that it is drawn."""
    document, session, shown = Document(), MagicMock(), []
    document._session_context = lambda: session

    async def shown_after_a_moment():
        await asyncio.sleep(0.2)
        for callback in list(document.session_callbacks):
            callback.callback()
        return shown

    async def visit():
        with set_curdoc(document):
            Job().start(lambda progress: "result", shown.append)
        assert await shown_after_a_moment() == []
        pn.state._on_load(document)
        assert await shown_after_a_moment() == ["result"]

    asyncio.run(visit())


def test_a_newer_request_stops_an_older_one_and_so_does_cancel():
    job, shown, stopped = Job(), [], threading.Semaphore(0)

    def endless(progress):
        try:
            while not threading.Event().wait(0.005):
                progress("work", 0.5)
        finally:
            stopped.release()

    job.start(endless, shown.append)
    job.start(lambda progress: "newer", shown.append)
    job.finish()
    assert stopped.acquire(timeout=30)
    job.start(endless, shown.append)
    job.cancel()
    assert stopped.acquire(timeout=30)
    job.finish()
    assert (shown, job.state) == (["newer"], "cancelled")


@pytest.mark.parametrize(
    "query",
    [
        "view=footprints&met=builtin&fluxes=builtin&date=2008-03-05T00%3A00&resolution=1deg&days=2"
        "&particles=100&climatology=False&layer=sources&active=1"
        "&sites=%5B%5B%22A%22%2C38.3%2C55.95%2C50.0%5D%2C%5B%22B%22%2C5%2C52%2C9%5D%5D",
        'view=moscow&met=short&particles=100&sites=[["A",10,50,50],["B",11,50,50]]',
        'view=comparison&met=short&particles=100&sites=[["A",10,50,null,500]]',
        'view=sensitivity&met=short&particles=100&gas=ch4&coupling=time&receptor=point&sites=[["A",10,50,50]]',
    ],
)
def test_links_of_earlier_releases_still_open(query, catalog):
    state = dict(parse_qsl(query))
    view = App(catalog, state).view
    view.wait()
    shown = dict(parse_qsl(view.query))
    assert shown.pop("sites").count("[") == state.pop("sites").count("[")
    assert state.items() <= shown.items()


def test_each_gas_has_its_own_name_units_and_background():
    view = FootprintView(fluxes="builtin-ch4", particles=100, layer="sources")
    site = view.sites.dropna(axis=1).assign(time="2008-03-05")
    expected = gelca.simulate("builtin", "builtin-ch4", site, 2, "1km", 100, background=0).ch4.item()
    assert view.table().enhancement_ppb.item() == pytest.approx(expected, rel=1e-3)
    assert "ppb per km²" in view.map.scene.shading.scale.label
    assert "CH₄ added (ppb)" in [axes.get_xlabel() for axes in view.figure().axes]
    assert Controls(fluxes="builtin-ch4").background_source == "global-mean"
    assert Controls(fluxes="builtin-rn222").background_source == 0
    assert Controls(date="1900-01-01").background_source == 400


def test_the_controls_offer_only_what_the_meteorology_can_run(catalog):
    view = FootprintView(
        catalog=catalog, sites=receptors(38.3, 55.95, site="Mine").drop(columns="time"), particles=100
    )
    controls, picker = view.controls, view.controls.widget("date")[1][1]
    controls.met = "dutch"
    assert view.wait().receptors.site[view.active] == "Cabauw"
    assert view.editor.table.value.added[0] == "none"
    assert (view.map.scene.outline.lon.max(), view.map.scene.outline.lat.min()) == (10, 48)
    controls.days = 7
    assert view.wait().answer.summary.attrs["days"] == 7
    assert (picker.start, picker.value, picker.end) == tuple(
        pd.to_datetime(["2020-01-08"] * 2 + ["2020-01-10"]).date
    )
    controls.met = "short"
    assert (controls.days, list(controls.param.days.objects)) == (2, [2])
    assert "days" not in view.compare.values
    view.wait()


def test_all_views_share_one_list_of_sites(catalog):
    app = App(catalog, {"met": "short", "particles": "100"})
    app.view.site_bar.search.value_input = "hegyhatsal"
    app.view.site_bar.search.param.trigger("enter_pressed")
    app.tabs.value = "comparison"
    assert app.view.dataset().site.item() == "Hegyhátsál"
    app.view.site_bar.height.widget.value = "300"
    app.tabs.value = "moscow"
    assert app.view.dataset().site.values.tolist() == ["Moscow NE", "South", "East"]
    app.tabs.value = "footprints"
    assert app.view.table().set_index("site").height.to_dict() == {
        "Moscow NE": 50, "Hegyhátsál": 300, "South": 50, "East": 50,
    }  # fmt: skip


def test_what_was_used_longest_ago_is_forgotten_first():
    recent = Recent(5, len)
    for key in ("aa", "bb", "aa", "cc"):
        recent.get(key, key.upper)
    assert [recent.find(key) for key in ("aa", "bb", "cc")] == ["AA", None, "CC"]
    assert recent.get("heavy one", lambda: "too heavy") == recent.find("heavy one")
