"""The built-in countries, against official areas and known places."""

import numpy as np
import pytest
import shapely
from area_measures import share_at, sizes

from gelca_nb import GelcaError, GelcaWarning
from gelca_nb.areas import areas_from, countries, outline_of, regions_from
from gelca_nb.areas.country_list import all_countries, numbers_of

CABAUW = (np.array([4.927]), np.array([51.971]))


@pytest.fixture(scope="module")
def low_countries():
    return areas_from("NL, bel")


@pytest.fixture(scope="module")
def world():
    return areas_from("countries", CABAUW)


def test_landlocked_countries_have_their_official_areas(world):
    km2 = dict(zip(world.codes, sizes(world) / 1e6, strict=True))
    official = {"CHE": 41_285, "AUT": 83_879, "CZE": 78_871, "HUN": 93_030, "MNG": 1_564_116}
    assert {code: km2[code] for code in official} == pytest.approx(official, rel=0.005)


@pytest.mark.parametrize(
    ("lon", "lat", "country"),
    [
        pytest.param(4.927, 51.971, "Netherlands", id="Cabauw"),
        pytest.param(4.027, 51.958, "Netherlands", id="Maasvlakte power station"),
        pytest.param(3.22, 53.22, "Netherlands", id="platform K13"),
        pytest.param(4.696, 54.854, "Netherlands", id="platform F3"),
        pytest.param(4.259, 51.325, "Belgium", id="Doel power station"),
        pytest.param(2.94, 51.55, "Belgium", id="Thornton Bank"),
        pytest.param(2.2, 53.05, "United Kingdom", id="Leman gas field"),
        pytest.param(6.96, 50.94, "Germany", id="Cologne"),
    ],
)
def test_known_places_are_in_their_countries(lon, lat, country, low_countries, world):
    assert share_at(world, lon, lat) == {country: 1}
    assert share_at(low_countries, lon, lat) == ({country: 1} if country in low_countries.names else {})


def test_the_high_seas_are_nobodys_and_no_cell_counts_twice(world):
    assert share_at(world, -40, 35) == {}
    assert share_at(world, -179.9, -17) == {"Fiji": 1}
    total = world.shares.sum(axis=0)
    assert total[total > 0] == pytest.approx(1)
    assert not {"all", "elsewhere"} & set(world.names)
    assert world.codes == countries().code.tolist()
    assert "Natural Earth" in world.notes[0]


def test_cells_are_fine_for_small_countries_and_near_the_sites(low_countries, world):
    assert low_countries.codes == ["NLD", "BEL"]
    for areas, degrees in ((low_countries, 1 / 120), (world, 0.05)):
        assert areas.grid.areas.size <= 500_000
        _, column = areas.grid.locate(*CABAUW)
        assert np.diff(areas.grid.lon_edges)[column] == pytest.approx(degrees)


def test_a_named_country_has_what_it_has_among_all(low_countries, world):
    in_europe = np.broadcast_to(world.grid.lat[:, None] > 40, world.grid.shape).ravel()
    among_all = world.shares[[world.codes.index("NLD"), world.codes.index("BEL")]]
    cell_areas = world.grid.areas.ravel() * in_europe
    assert low_countries.on(world.grid) @ cell_areas == pytest.approx(among_all @ cell_areas, rel=0.02)


def test_groups_of_countries_mix_with_polygons():
    given = {"NE": shapely.box(20, 55, 21, 56), "Alps": ["CH", "Austria"], "Swiss": "Switzerland"}
    with pytest.warns(GelcaWarning, match="overlap, among them 'Alps', 'Swiss'"):
        areas = areas_from(given)
    assert sizes(areas)[1:] / 1e6 == pytest.approx([41_285 + 83_879, 41_285], rel=0.005)
    assert areas.codes == ["", "", ""]  # NE is no Niger


@pytest.mark.parametrize(
    ("typed", "codes"),
    [
        (["NL", "nld", "Netherlands", "The Netherlands", "holland"], "NLD"),
        ("UK, USA,Czech Republic", "GBR USA CZE"),
        ("Germany,France,NO,Kosovo,NA", "DEU FRA NOR XKX NAM"),
        (["Korea, Republic of", "Côte d'Ivoire", "St. Lucia", "Türkiye", "Congo"], "KOR CIV LCA TUR COG"),
    ],
)
def test_countries_are_known_as_people_type_them(typed, codes):
    assert [all_countries()[number].code for number in numbers_of(typed)] == codes.split()


def test_each_country_is_found_by_its_own_name_and_codes():
    for number, country in enumerate(all_countries()):
        assert numbers_of(filter(None, [country.name, country.code, country.alpha_2])) == [number]


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("BE,Netherland", "Did you mean 'Netherlands'"),
        ("contries", "Did you mean 'countries'"),
        ([], "No country"),
    ],
)
def test_an_unknown_country_is_refused_with_a_near_match(typed, cause):
    with pytest.raises(GelcaError, match=cause):
        areas_from(typed)


def test_a_file_wins_over_a_country_of_its_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "Chad").write_text("")
    with pytest.raises(GelcaError, match="neither polygons nor a mask"):
        areas_from("Chad")


def test_the_list_has_full_names_and_the_bounds_of_main_parts():
    table = countries().set_index("code")
    assert table.name["COD"] == "Democratic Republic of the Congo"
    assert not table.name.str.contains(r"[a-z]\.").any()
    bounds = table[["west", "south", "east", "north"]]
    assert bounds.loc["NLD"].tolist() == pytest.approx([3.36, 50.75, 7.23, 53.55], abs=0.1)
    assert bounds.loc["USA"].tolist() == pytest.approx([-124.7, 24.5, -66.9, 49.4], abs=0.2)
    assert bounds.east["RUS"] == pytest.approx(191, abs=0.1)


def test_countries_are_regions():
    regions = regions_from("countries", near=CABAUW)
    assert regions.labels.size <= 150_000
    assert np.unique(regions.labels).size == regions.number
    labels = regions.at(np.array([4.927, 3.5, -40]), np.array([51.971, 53.2, 35]))
    assert [regions.names[label] for label in labels] == ["Netherlands", "Netherlands", "elsewhere"]


def test_a_country_has_an_outline():
    lon, lat = outline_of("Switzerland")
    assert [np.nanmin(lon), np.nanmax(lat)] == pytest.approx([5.956, 47.808], abs=0.02)


def test_codes_that_spell_a_country_are_still_two():
    assert areas_from("CH,AD").codes == ["CHE", "AND"]
    assert areas_from("Korea, Republic of").codes == ["KOR"]
