"""The list of sites and the shared settings, without a browser: what is typed, uploaded, moved and told."""

import io

import numpy as np
import pandas as pd
import pytest
from synthetic import receptors, weather

import gelca_nb as gelca
from gelca_nb.app import Controls, FootprintView
from gelca_nb.app.widgets.site_bar import SiteBar
from gelca_nb.station.places import search_places

pytestmark = pytest.mark.slow

PEAK = b"site,lon,lat,height,altitude,displacement_height\nJungfraujoch,7.9851,46.5475,10,3580,2\n"


def upload(control, content, name="sites.csv"):
    control.widget.filename = name
    control.widget.value = content


@pytest.fixture
def controls():
    controls = Controls()
    controls.site_list.set(receptors([38.3, 5], 55.95, 50).drop(columns="time"))
    return controls


@pytest.fixture(scope="module")
def catalog(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sites")
    weather(u=2, lon=np.arange(-20, 21.0), lat=np.arange(45, 60.0), days=9).to_netcdf(folder / "nine.nc")
    (folder / "mine.yaml").write_text("version: 1\nweather: {nine: {files: nine.nc}}")
    return folder / "mine.yaml"


@pytest.mark.parametrize(
    ("typed", "places"),
    {
        "33.9S 18.4E 30 m": [(18.4, -33.9, 30)],
        "9.9°W, 53.3°N": [(-9.9, 53.3, 50)],
        "52, 5": [(5, 52, 50), (52, 5, 50)],
        "52,5": [(5, 52, 50), (52, 5, 50)],
        "52,5,200": [(5, 52, 200), (52, 5, 200)],
        "52,5 200": [(5, 52, 200), (52, 5, 200), (-160, 52.5, 50)],
        "51.97,4.93 200": [(4.93, 51.97, 200), (51.97, 4.93, 200)],
        "250 40": [(-110, 40, 50)],
        "51,97 4,93": [(4.93, 51.97, 50), (51.97, 4.93, 50)],
        "51,97N; 4,93E; 12,5": [(4.93, 51.97, 12.5)],
        "51°58'N 4°55'E": [(4 + 55 / 60, 51 + 58 / 60, 50)],
        "(W 4° 30′ 36″, S 51° 15′)": [(-4.51, -51.25, 50)],
        "52n,5e": [(5, 52, 50)],
        "95N 5E": [],
        "-52S 5E": [],
        "51°61'N 4°E": [],
        "(": [],
    }.items(),
)
def test_coordinates_are_read_as_typed_and_their_order_is_not_guessed(typed, places):
    found = [(row["lon"], row["lat"], row["height"]) for row in search_places(typed).values()]
    assert found == [pytest.approx(place, abs=1e-6) for place in places]


def test_a_typed_height_that_could_mean_thousands_is_refused():
    with pytest.raises(gelca.GelcaError, match="could mean thousands"):
        search_places("19.5N 155.6W 3,397")


@pytest.mark.parametrize(
    ("typed", "lon", "lat"),
    [
        (" paris", 2.35, 48.85),
        ("Paris, Texas", -95.56, 33.66),
        ("London, UK", -0.13, 51.51),
        ("london canada", -81.25, 42.98),
        ("Cologne", 6.95, 50.94),
        ("Lodz", 19.46, 51.76),
        ("Tromso", 18.96, 69.65),
        ("Muenchen", 11.58, 48.14),
        ("Москва", 37.62, 55.75),
        ("St. Petersburg", 30.32, 59.94),
        ("Roma", 12.5, 41.9),
        ("Mace Head, Ireland", -9.88, 53.32),
        ("cabauw", 4.92, 51.97),
    ],
)
def test_a_town_is_found_as_people_call_it(typed, lon, lat):
    first = next(iter(search_places(typed).values()))
    assert (first["lon"], first["lat"]) == pytest.approx((lon, lat), abs=0.06)


def test_a_town_in_the_wrong_country_is_not_taken_for_another():
    assert search_places("Cologne, Japan") == {}


@pytest.mark.parametrize(
    ("typed", "outcome"),
    [("12,5", 12.5), (" 1 200 ", 1200), ("abc", "not a number"), ("-5", "negative"),
     ("", "height '' is empty"), ("3,397", "could mean thousands"), ("30000", "above the model's top")],
)  # fmt: skip
def test_a_typed_height_follows_the_rules_of_tables(controls, typed, outcome):
    box = SiteBar(controls, take_upload=lambda file: None).height.widget
    box.value = typed
    height = 50 if isinstance(outcome, str) else outcome
    assert (controls.site_list.table.height[0], box.value) == (height, f"{height:g}")
    assert outcome in controls.notices.refusal if isinstance(outcome, str) else not controls.notices.refusal


@pytest.mark.parametrize(
    ("typed", "outcome"),
    [("15.07.2009", "2009-07-15 00:00"), ("15/7/2009 6 pm", "2009-07-15 18:00"),
     ("2009-07-15T12:00+02:00", "2009-07-15 10:00"), ("03/04/2009", "day or the month first"),
     ("31.02.2009", "not a time"), ("", "not a time"), ("1750-01-01", "Take a date from")],
)  # fmt: skip
def test_a_typed_date_follows_the_rules_of_tables(controls, typed, outcome):
    box = controls.widget("date")[1][0]
    box.value = typed
    date = outcome if outcome[0].isdigit() else "2008-03-05 00:00"
    assert (controls.date, box.value) == (pd.Timestamp(date), date)
    assert outcome[0].isdigit() or outcome in controls.notices.refusal


def test_a_length_that_moves_the_date_says_so_and_the_other_length_keeps_it(catalog):
    controls = Controls(catalog, met="nine")
    assert controls.notices.messages == []
    controls.days = 7
    (told,) = controls.notices.messages
    assert "moved from 2020-01-03 00:00 to 2020-01-08 00:00" in told
    assert "other air" in told
    controls.days = 2
    assert (controls.date, controls.notices.messages) == (pd.Timestamp("2020-01-08"), [])


def test_two_lengths_side_by_side_have_their_own_swarms_and_only_dates_that_both_can_run(catalog):
    site = receptors(15, 52).drop(columns="time")
    view = FootprintView(catalog=catalog, met="nine", sites=site, particles=100, layer="particles")
    view.compare.value = "days"
    view.wait()
    box = view.controls.widget("date")[1][0]
    box.value = "2020-01-05"
    assert "cannot run 7 days back" in view.notices.refusal
    for days_back, counts in ((1, [100, 100]), (5, [0, 100])):
        view.slider.go_to(np.datetime64("2020-01-08") - np.timedelta64(days_back, "D"))
        assert [pane.scene.particles.lon.size for pane in (view.map, view.second_map)] == counts
    travelled = 2 * 5 * 86400 / (111e3 * np.cos(np.radians(52)))  # degrees, at 2 m/s
    assert view.second_map.scene.particles.lon.mean() == pytest.approx(15 - travelled, abs=1.5)
    view.compare.value = "off"
    box.value = "2020-01-05"
    assert view.wait().receptors.time[0] == pd.Timestamp("2020-01-05")


def test_a_site_that_cannot_run_leaves_the_others_their_values(catalog):
    sites = receptors([5, 6, 90], 52, site=["Good", "Late", "Away"], time=[None, "2021-01-01", None])
    view = FootprintView(catalog=catalog, met="nine", sites=sites, particles=100, active=1)
    good = sites[:1].assign(time="2020-01-03")
    expected = gelca.simulate("nine", "builtin", good, 2, "1km", 100, background=0, catalog=catalog)
    np.testing.assert_allclose(view.table().enhancement_ppm, [expected.co2.item(), np.nan, np.nan], 1e-5)
    late, away = sorted(view.job.notes, reverse=True)
    assert "'Late' at 2021-01-01" in late
    assert "'Away'" in away
    assert "off the grid" in away


@pytest.mark.filterwarnings("ignore:.* stands far above")
def test_an_uploaded_peak_keeps_its_altitude_and_its_canopy(sample_catalog):
    view = FootprintView(catalog=sample_catalog, met="icon", date="2022-04-03", particles=300)
    upload(view.editor.upload, PEAK)
    peak = gelca.read_receptors(io.BytesIO(PEAK), time="2022-04-03")
    expected = gelca.simulate("icon", "builtin", peak, 2, "1km", 300, background=0, catalog=sample_catalog)
    assert view.table().enhancement_ppm.iloc[-1] == pytest.approx(expected.co2.item(), rel=1e-4)
    assert any(note.startswith("Jungfraujoch stands far above") for note in view.job.notes)
    assert "10.0%2C3580.0%2Cnull%2Cnull%2C2.0" in view.link()


def test_a_site_keeps_its_ground_when_its_height_changes_and_loses_it_when_it_moves(controls):
    sites = controls.site_list
    sites.set(gelca.read_receptors(io.BytesIO(PEAK), time="2022-04-03"))
    sites.edit(0, height="30")
    assert sites.table.loc[0, ["height", "altitude", "displacement_height"]].tolist() == [30, 3600, 2]
    sites.edit(0, lon=5.0, lat=52.0)
    assert sites.table.loc[0, ["altitude", "displacement_height"]].isna().all()
    assert "no longer has its altitude and displacement height" in controls.notices.messages[0]


def test_a_peak_that_is_given_a_height_stays_on_its_peak(controls):
    controls.site_list.set(gelca.paper_sites("Izaña"))
    controls.site_list.edit(0, height="10")
    assert controls.site_list.table.loc[0, ["height", "altitude"]].tolist() == [10, 2367]


def test_a_refusal_stands_only_until_the_next_choice():
    view = FootprintView(particles=100)
    view.site_bar.height.widget.value = "high"
    assert view.notices.refusal
    view.layer.value = "sources"
    assert not view.notices.refusal


def test_a_site_that_is_named_for_its_coordinates_takes_its_new_ones(controls):
    sites = controls.site_list
    sites.include(pd.DataFrame(search_places("52N 4.9E").values()))
    sites.include(gelca.paper_sites("Egham"))
    for row in (0, 2, 3):
        sites.edit(row, lon=-3.5, lat=50.25)
    assert sites.table.site.tolist() == ["-3.5, 50.25", "5, 55.95", "50.25°N 3.50°W", "Egham"]


def test_a_place_next_to_a_listed_site_is_another_site(controls):
    for typed in ("55.95N 38.3E", "55.955N 38.3E"):
        controls.site_list.include(pd.DataFrame(search_places(typed).values()))
    assert (controls.site_list.table.lat.tolist(), controls.site_list.active) == ([55.95, 55.95, 55.955], 2)
