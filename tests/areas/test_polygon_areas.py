"""Polygons and boxes as areas, against closed forms on the sphere."""

import json
import zipfile

import numpy as np
import pyogrio.raw
import pyproj
import pytest
import shapely
from area_measures import RADIUS, box_area, share_at, sizes

from gelca_nb import GelcaError, GelcaWarning
from gelca_nb.areas import Areas, areas_from, outline_of, regions_from
from gelca_nb.storage.recipe import Recipe
from gelca_nb.surface.coarse import CoarseGrid

FIELD = shapely.Polygon([(5, 52), (5.4, 52.03), (5.31, 52.3), (5.2, 52.1), (5.02, 52.27)])


def circle(lon, lat, metres):
    ones = np.ones(1440)
    sphere = pyproj.Geod(a=RADIUS, b=RADIUS)
    return shapely.Polygon(
        np.column_stack(sphere.fwd(lon * ones, lat * ones, np.arange(1440) / 4, metres * ones)[:2])
    )


def cap_area(metres):
    return 4 * np.pi * (RADIUS * np.sin(metres / RADIUS / 2)) ** 2


def projected(shape, crs):
    transformer = pyproj.Transformer.from_crs(4326, crs, always_xy=True)
    return shapely.transform(shapely.segmentize(shape, 0.01), transformer.transform, interleaved=False)


def write(path, shapes, crs="EPSG:4326", layer=None, **columns):
    fields = [np.array(values, object if isinstance(values[0], str) else None) for values in columns.values()]
    kind = shapes[0].geom_type
    pyogrio.raw.write(
        path, shapely.to_wkb(shapes), fields, list(columns), crs=crs, layer=layer, geometry_type=kind
    )
    return path


def collection(*features):
    listed = [
        {"type": "Feature", "properties": properties, "geometry": shape.__geo_interface__}
        for shape, properties in features
    ]
    return {"type": "FeatureCollection", "features": listed}


@pytest.mark.parametrize("metres", [50, 8e3, 1500e3])
def test_a_circle_has_the_area_of_its_cap_even_within_one_cell(metres):
    areas = areas_from({"circle": circle(10.004, 50.004, metres)})
    assert sizes(areas) == pytest.approx([cap_area(metres)], rel=1e-5)
    assert areas.grid.is_global
    assert areas.grid.areas.size <= 500_000
    assert areas.shares.max() <= 1


def test_cells_on_a_border_are_shared_by_area():
    areas = areas_from({"west": shapely.box(4, 50, 4.5 + 1 / 480, 51), "east": (4.5 + 1 / 480, 50, 5, 51)})
    assert share_at(areas, 4.501, 50.5) == pytest.approx({"west": 0.25, "east": 0.75})
    assert share_at(areas, 3.999, 50.5) == {}


def test_each_cell_has_what_an_exact_intersection_gives():
    rng = np.random.default_rng(0)
    on_lattice = np.round(rng.uniform(0, 24, (60, 2))) / 120  # corners and edges lie on those of cells
    tangle = shapely.make_valid(shapely.Polygon(on_lattice), method="structure")
    areas = areas_from(tangle)
    lon, lat = np.meshgrid(areas.grid.lon_edges, areas.grid.lat_edges)
    cells = shapely.box(lon[:-1, :-1], lat[:-1, :-1], lon[1:, 1:], lat[1:, 1:]).ravel()
    exact = shapely.area(shapely.intersection(cells, tangle)) / shapely.area(cells)
    assert areas.shares.toarray()[0] == pytest.approx(exact, abs=1e-4)


def test_a_slanted_edge_is_straight_in_longitude_and_latitude():
    side = np.radians(60)
    triangle = shapely.Polygon([(0, 0), (60, 0), (0, 60)])
    assert sizes(areas_from(triangle)) == pytest.approx([RADIUS**2 * (1 - np.cos(side))], rel=1e-5)


@pytest.mark.parametrize(
    "shape",
    [
        shapely.box(170, -20, 190, -10),
        shapely.Polygon([(170, -20), (-170, -20), (-170, -10), (170, -10)]),
        shapely.box(170, -20, 180, -10) | shapely.box(-180, -20, -170, -10),
        (170, -20, -170, -10),
    ],
)
def test_an_area_may_cross_the_date_line(shape):
    areas = areas_from({"Pacific": shape})
    assert sizes(areas) == pytest.approx([box_area(170, -20, 190, -10)])
    assert share_at(areas, -175, -15) == {"Pacific": 1}


@pytest.mark.parametrize("box", [(-180, 0, 180, 10), (-100, 0, 100, 10), (0, 0, 360, 10), (-180, 0, 120, 9)])
def test_a_wide_box_is_not_taken_to_cross_it(box):
    assert sizes(areas_from(shapely.box(*box))) == pytest.approx([box_area(*box)])


def test_a_polygon_on_a_polar_map_may_hold_the_pole(tmp_path):
    disc = shapely.Point(0, 0).buffer(2000e3, quad_segs=200)
    path = write(tmp_path / "arctic.gpkg", [disc], f"+proj=laea +lat_0=90 +R={RADIUS}")
    assert sizes(areas_from(path)) == pytest.approx([disc.area], rel=1e-4)


def test_holes_stay_and_crossed_rings_are_mended():
    frame = shapely.box(0, 0, 1, 1) - shapely.box(0.2, 0.2, 0.7, 0.7)
    bow_tie = shapely.Polygon([(2, 0), (3, 1), (3, 0), (2, 1)])
    expected = [box_area(0, 0, 1, 1) - box_area(0.2, 0.2, 0.7, 0.7), box_area(2, 0, 3, 1) / 2]
    assert sizes(areas_from({"frame": frame, "bow tie": bow_tie})) == pytest.approx(expected, rel=1e-4)


def test_overlapping_polygons_keep_their_whole_shares_and_boxes_do_not():
    boxes = {"province": (0, 0, 2, 2), "city": (1, 1, 1.5, 1.5)}
    whole = [box_area(*box) for box in boxes.values()]
    polygons = {name: shapely.box(*box) for name, box in boxes.items()}
    with pytest.warns(GelcaWarning, match="overlap, among them 'province', 'city'"):
        assert sizes(areas_from(polygons)) == pytest.approx(whole)
    assert sizes(areas_from(boxes)) == pytest.approx([whole[0] - whole[1], whole[1]])
    assert sizes(Areas.of(regions_from(polygons))) == pytest.approx([whole[0] - whole[1], whole[1]])


def test_shares_on_another_grid_go_by_overlap():
    areas = areas_from({"box": (170.5, 10, -179, 12)})
    grid = CoarseGrid(np.array([170.0, 171, 180, 182]), np.array([10.0, 11]))
    assert areas.on(grid).toarray()[0] == pytest.approx([0.5, 1, 0.5])


def test_a_region_is_the_cells_that_are_mostly_in_it_and_a_tiny_one_gets_a_cell():
    regions = regions_from({"large": circle(10, 50, 400e3), "plant": circle(20, 50, 100)})
    assert regions.names == ["large", "plant", "elsewhere"]
    assert regions.labels.size <= 150_000
    assert regions.sums(regions.grid.areas)[0] == pytest.approx(cap_area(400e3), rel=1e-3)
    assert (regions.labels == 1).sum() == 1


def test_a_region_that_gets_no_cell_is_warned_of():
    with pytest.warns(GelcaWarning, match="No cell has its largest share in 'plant'"):
        regions = regions_from({"city": circle(10, 50, 9e3), "plant": circle(10.004, 50.004, 50)})
    assert regions.names == ["city", "elsewhere"]


def zipped(folder):
    write(folder / "field.shp", [projected(FIELD, 3035)], "EPSG:3035", name=["field"])
    parts = list(folder.iterdir())
    with zipfile.ZipFile(folder / "field.zip", "w") as archive:
        for part in parts:
            archive.write(part, f"a folder/{part.name}")
    return folder / "field.zip"


@pytest.mark.parametrize(
    "form",
    [
        lambda folder: collection((FIELD, {"name": "field"})),
        lambda folder: write(folder / "a.geojson", [FIELD], name=["field"]),
        lambda folder: write(folder / "field.geojson", [shapely.force_3d(FIELD)]),
        lambda folder: write(folder / "a.shp", [projected(FIELD, 28992)], "EPSG:28992", NAAM=["field"]),
        lambda folder: str(write(folder / "a.gpkg", [projected(FIELD, 32631)], "EPSG:32631", x=["field"])),
        zipped,
    ],
)
def test_every_form_of_a_polygon_gives_the_same_shares(form, tmp_path):
    expected = areas_from({"field": FIELD})
    areas = areas_from(form(tmp_path))
    assert areas.names == ["field"]
    assert abs(areas.on(expected.grid) - expected.shares).max() < 2e-3  # under 2 m of a cell


def test_a_column_names_the_features_and_those_of_one_name_are_joined(tmp_path):
    boxes = [shapely.box(west, 52, west + 0.5, 52.5) for west in (5, 5.5, 9)]
    columns = {"id": [7, 8, 9], "NAME": ["a", "b", "c"], "land": ["Netherlands", "Netherlands", "DE"]}
    path = write(tmp_path / "parts.gpkg", boxes, **columns)
    assert areas_from(path).names == ["a", "b", "c"]
    assert areas_from(f"{path}#id").names == ["7", "8", "9"]
    with pytest.raises(GelcaError, match="no column 'country'.*#COLUMN: id, NAME, land"):
        areas_from(f"{path}#country")
    areas = areas_from(f"{path}#land")
    assert areas.codes == ["NLD", "DEU"]
    assert sizes(areas)[0] == pytest.approx(box_area(5, 52, 6, 52.5))


def test_one_of_several_layers_is_chosen(tmp_path):
    path = write(tmp_path / "two.gpkg", [FIELD], layer="fields", name=["field"], crop=["rye"])
    write(path, [shapely.box(0, 0, 1, 1)], layer="boxes", name=["box"])
    with pytest.raises(GelcaError, match="several layers: fields, boxes.*#LAYER or #LAYER:COLUMN"):
        areas_from(path)
    assert areas_from(f"{path}#boxes").names == ["box"]
    assert areas_from(f"{path}#fields:crop").names == ["rye"]


def test_a_shapefile_needs_its_other_files_and_the_recipe_notes_them(tmp_path):
    path = write(tmp_path / "a.shp", [projected(FIELD, 28992)], "EPSG:28992", name=["field"])
    for suffix, cause in ((".prj", "not longitude and latitude.*.prj"), (".shx", "lacks its a.shx")):
        path.with_suffix(suffix).rename(tmp_path / "aside")
        with pytest.raises(GelcaError, match=cause):
            areas_from(path)
        (tmp_path / "aside").rename(path.with_suffix(suffix))
    recipe = Recipe.of(areas_from, path)
    with recipe.noting_files():
        areas_from(path)
    assert set(recipe.files) == set(map(str, tmp_path.iterdir()))


def test_a_coordinate_system_must_be_of_the_earth():
    features = collection((projected(FIELD, 28992), {"name": "field"}))
    with pytest.raises(GelcaError, match="not of the Earth"):
        areas_from(features | {"crs": {"properties": {"name": "the site's own"}}})
    assert share_at(areas_from(features | {"crs": {"properties": {"name": "EPSG:28992"}}}), 5.1, 52.1)


def test_points_among_polygons_are_left_out(tmp_path):
    features = collection((FIELD, {"name": "field"}), (shapely.Point(5, 52), {"name": "mast"}))
    (tmp_path / "a.json").write_text(json.dumps(features))
    with pytest.warns(GelcaWarning, match="1 of the 2 features"):
        assert areas_from(tmp_path / "a.json").names == ["field"]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"all": FIELD}, "'all' is taken"),
        ({"all": (0, 0, 1, 1)}, "'all' is taken"),
        ({"elsewhere": FIELD}, "'elsewhere' is taken"),
        ({"elsewhere": (0, 0, 1, 1)}, "'elsewhere' is taken"),
        ({}, "names no areas"),
        ({"a": (0, 5, 1, 1)}, "not .west, south, east, north."),
        ({"a": shapely.Point(0, 0)}, "has no area"),
        ({"a": shapely.Polygon([(0, 0), (1, 1), (2, 2)])}, "has no area"),
        (shapely.box(1e5, 4e5, 2e5, 5e5), "not longitude and latitude"),
        ({"type": "Feature", "geometry": {"type": "Polygon"}}, "not laid out as GeoJSON"),
        ((0, 40, 10, 60), "a dict of named boxes"),
        (5, "not a size of cells"),
        ("absent.shp#NAME", "absent.shp is missing"),
    ],
)
def test_bad_areas_are_refused_with_their_cause(given, cause):
    with pytest.raises(GelcaError, match=cause):
        areas_from(given)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("cut.geojson", b'{"type": "FeatureCollection", "features": [{', "cannot be read as polygons"),
        ("none.geojson", b'{"type": "FeatureCollection", "features": []}', "has no area"),
        ("cut.gpkg", b"SQLite format 3\0", "cannot be read as polygons"),
        ("cut.zip", b"PK\x03\x04", "cannot be unpacked"),
        ("cut.tif", b"II*\0", "cannot be read as a georeferenced GeoTIFF"),
        ("a.csv", b"lon,lat", "neither polygons nor a mask"),
    ],
)
def test_bad_files_are_refused_with_their_cause(name, content, cause, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(GelcaError, match=cause):
        areas_from(tmp_path / name)


def test_an_outline_has_nan_between_its_rings():
    lon, lat = outline_of({"a": (0, 10, 1, 11), "b": FIELD})
    assert np.flatnonzero(np.isnan(lon)).tolist() == np.flatnonzero(np.isnan(lat)).tolist() == [5]
    assert set(zip(lon[6:], lat[6:], strict=True)) == set(FIELD.exterior.coords)
    with pytest.raises(GelcaError, match="has no outline"):
        outline_of("globe")


def test_a_column_that_is_the_same_for_all_features_does_not_name_them(tmp_path):
    shapes = [shapely.box(5, 52, 6, 53), shapely.box(6, 52, 7, 53)]
    path = write(tmp_path / "a.gpkg", shapes, country=["NL", "NL"], province_name=["Utrecht", "Gelderland"])
    assert areas_from(path).names == ["Utrecht", "Gelderland"]
