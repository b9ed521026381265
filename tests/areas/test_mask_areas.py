"""Masks of labels and of fractions, from xarray, netCDF, zarr and GeoTIFF."""

import zipfile

import numpy as np
import pytest
import rasterio
import xarray as xr
from area_measures import RADIUS, box_area, share_at, sizes

from gelca_nb import GelcaError, GelcaWarning
from gelca_nb.areas import areas_from, regions_from

LAT = np.arange(40.5, 60)
LON = np.arange(-9.5, 10)
LABELS = np.where(LAT[:, None] < 50, np.nan, np.where(LON < 5, 1, 2))
SIZES = [box_area(-10, 50, 5, 60), box_area(5, 50, 10, 60)]
MASK = xr.DataArray(LABELS, {"lat": LAT, "lon": LON}, name="mask")
QUARTER = (MASK == 1) + (MASK == 2) / 4


def write_image(path, bands, transform, crs="EPSG:4326", nodata=None, names=()):
    count, height, width = bands.shape
    with rasterio.open(
        path, "w", "GTiff", width, height, count, crs, transform, bands.dtype, nodata
    ) as image:
        image.write(bands)
        for band, name in enumerate(names, 1):
            image.set_band_description(band, name)
    return path


@pytest.mark.parametrize(
    "mask",
    [
        MASK,
        MASK.T.isel(lat=slice(None, None, -1)),
        MASK.assign_coords(lon=LON % 360).sortby("lon"),
        MASK.assign_coords(lon=("lon", LON, {"units": "degrees_east"})).rename(lon="x", lat="latitude"),
        MASK.expand_dims(time=[np.datetime64("2020-01-01", "ns")], band=[1]),
        MASK.fillna(-9999).astype(int),
        MASK.fillna(255).astype("u1").assign_attrs(_FillValue=255),
        MASK.copy(data=np.select([LABELS == 1, LABELS == 2], ["1", "2"], "")),
        MASK.to_dataset().assign(cell_area=MASK * 1.234),
    ],
)
def test_labels_may_be_laid_out_in_any_way(mask):
    areas = areas_from(mask)
    assert areas.names == ["1", "2"]
    assert areas.grid.is_global
    assert sizes(areas) == pytest.approx(SIZES)
    assert share_at(areas, -3, 55) == {"1": 1}
    assert regions_from(mask).at(np.array([7, 7, 30]), np.array([55, 45, 55])).tolist() == [1, -1, -1]


def test_long_codes_stay_apart_and_bounds_place_the_cells():
    mask = xr.Dataset(
        {"mask": (("lat", "lon"), [[100_000_001, 100_000_002]]), "y": (("lat", "n"), [[0, 5]])},
        {"lat": ("lat", [1.0], {"bounds": "y"}), "lon": [0.5, 1.5]},
    )
    areas = areas_from(mask)
    assert areas.names == ["100000001", "100000002"]
    assert sizes(areas) == pytest.approx([box_area(0, 0, 1, 5)] * 2)


@pytest.mark.parametrize(
    "mask",
    [
        MASK.assign_attrs(flag_values=[2, 1], flag_meanings="Germany west"),
        MASK.to_dataset().assign(name=("n", ["sea", "west", "Germany"])),
        MASK.to_dataset().assign(name=("n", [b"west", b"Germany"])),
        MASK.to_dataset().assign(name=("n", ["Germany", "west"]), number=("n", [2, 1])),
    ],
)
def test_labels_take_their_names_from_the_file(mask, tmp_path):
    mask.to_netcdf(tmp_path / "mask.nc")
    areas = areas_from(tmp_path / "mask.nc")
    assert areas.names == ["west", "Germany"]
    assert areas.codes == ["", "DEU"]


def test_labels_of_one_name_are_joined():
    areas = areas_from(MASK.assign_attrs(flag_values=[1, 2], flag_meanings="land land"))
    assert sizes(areas) == pytest.approx([sum(SIZES)])


@pytest.mark.parametrize(
    "mask", [QUARTER, QUARTER * 100 * 0.99999999, (QUARTER * 100).assign_attrs(units="%")]
)
def test_fractions_and_percent_weight_their_cells(mask):
    assert sizes(areas_from(mask)) == pytest.approx([SIZES[0] + SIZES[1] / 4])
    regions = regions_from(mask)
    assert regions.sums(regions.grid.areas) == pytest.approx(SIZES[:1])


def test_a_map_of_zeros_and_ones_stays_labels():
    assert areas_from((MASK == 1) * 1.0).names == ["0", "1"]


def test_an_axis_of_areas_gives_one_row_for_each():
    mask = xr.concat([QUARTER, (MASK == 2) * 0.75], "area").assign_coords(area=["a", "b"]).T
    assert share_at(areas_from(mask), 7, 55) == {"a": 0.25, "b": 0.75}
    assert areas_from(mask.isel(area=[1])).names == ["b"]
    assert regions_from(mask).at(np.array([0, 7]), np.array([55, 55])).tolist() == [0, 1]


def test_one_of_several_maps_is_chosen_in_a_zarr_store(tmp_path):
    pytest.importorskip("zarr")
    path = tmp_path / "two.zarr"
    xr.Dataset({"a": MASK, "b": MASK + 2}).to_zarr(path, consolidated=False)
    with pytest.raises(GelcaError, match="two.zarr#VARIABLE. It holds: [ab], [ab]"):
        areas_from(path)
    assert areas_from(f"{path}#b").names == ["3", "4"]


def test_an_archive_may_hold_one_mask(tmp_path):
    MASK.to_netcdf(tmp_path / "mask.nc")
    for count in (1, 2):
        with zipfile.ZipFile(tmp_path / f"{count}.zip", "w") as archive:
            for number in range(count):
                archive.write(tmp_path / "mask.nc", f"{number}.nc")
    assert sizes(areas_from(tmp_path / "1.zip")) == pytest.approx(SIZES)
    with pytest.raises(GelcaError, match="holds 2 files. Unpack it"):
        areas_from(tmp_path / "2.zip")


DAYS = np.array(["2020-01-01", "2020-01-02"], "M8[ns]")
BROKEN = MASK.copy(data=np.linspace(0, 80, 400).reshape(20, 20))


@pytest.mark.parametrize(
    ("mask", "cause", "cure"),
    [
        (MASK.drop_vars("lon"), "needs the axes lat and lon", lambda mask: mask.assign_coords(lon=LON)),
        (MASK.expand_dims(time=DAYS), "changes along 'time'", lambda mask: mask.isel(time=0)),
        (MASK.expand_dims(kind=2), "neither one map of labels nor", lambda mask: mask.isel(kind=0)),
        (MASK.astype(str).expand_dims(kind=2), "several maps of text", lambda mask: mask.isel(kind=0)),
        (MASK * np.nan, "puts no cell in any area", lambda mask: mask.fillna(1)),
        (BROKEN, "from 0 to 80.*units to '%'", lambda mask: mask.assign_attrs(units="%")),
        (xr.Dataset({"a": MASK, "b": MASK}), r"dataset\[VARIABLE\]", lambda mask: mask["a"]),
        (xr.Dataset({"a": MASK.lat * 2}), "holds no map", lambda mask: mask.assign(b=MASK)),
    ],
)
def test_a_bad_mask_is_refused_and_the_advice_works(mask, cause, cure):
    with pytest.raises(GelcaError, match=cause):
        areas_from(mask)
    assert areas_from(cure(mask)).names


def test_a_geotiff_in_degrees_keeps_its_pixels(tmp_path):
    corner = rasterio.Affine(1, 0, -10, 0, -1, 60)
    labels = write_image(tmp_path / "a.tif", np.nan_to_num(LABELS[None, ::-1]).astype("u1"), corner, nodata=0)
    assert sizes(areas_from(labels)) == pytest.approx(SIZES)
    with pytest.raises(GelcaError, match="Leave out '#a'"):
        areas_from(f"{labels}#a")
    bands = np.array([QUARTER, (MASK == 2) * 0.75])[:, ::-1]
    fractions = write_image(tmp_path / "b.tif", bands, corner, names=["a", "b"])
    assert share_at(areas_from(fractions), 7, 55) == {"a": 0.25, "b": 0.75}


@pytest.mark.parametrize("centre", [10, 180])
def test_a_projected_geotiff_keeps_its_areas(centre, tmp_path):
    equal_area = f"+proj=laea +lat_0=52 +lon_0={centre} +R={RADIUS}"
    corner = rasterio.Affine(500, 0, -50e3, 0, -500, 50e3)
    labels = np.zeros((1, 200, 200), "i2")
    labels[0, :50] = 3
    labels[0, 100:, :40] = 7
    areas = areas_from(write_image(tmp_path / "a.tif", labels, corner, equal_area, nodata=0))
    assert areas.names == ["3", "7"]
    assert sizes(areas) == pytest.approx([100e3 * 25e3, 50e3 * 20e3], rel=1e-3)
    assert share_at(areas, centre, 52.35) == {"3": 1}
    shares = areas_from(write_image(tmp_path / "park.tif", labels / 10, corner, equal_area))
    assert shares.names == ["park"]
    assert sizes(shares) == pytest.approx([0.3 * 100e3 * 25e3 + 0.7 * 50e3 * 20e3], rel=1e-3)
    with pytest.raises(GelcaError, match="states no projection"):
        areas_from(write_image(tmp_path / "c.tif", labels, corner, None))


def test_the_country_file_of_openghg(samples):
    areas = areas_from(samples / "regions/country_EUROPE.nc")
    assert share_at(areas, 4.927, 51.971) == {"NETHERLANDS": 1}
    km2 = dict(zip(areas.codes, sizes(areas) / 1e6, strict=True))
    assert km2["AUT"] == pytest.approx(83_879, rel=0.03)
    assert [name for name, code in zip(areas.names, areas.codes, strict=True) if not code] == [
        "OCEAN",
        "VIRGIN ISLANDS",  # two countries have that name
        "SAMOA",  # which is not on this map
        "N. CYPRUS",
    ]


def test_the_fractions_of_a_paris_file(samples):
    path = samples / "peers/paris/InTEM_NAME_EUROPE_EDGAR_hfc134a_yearly.nc"
    with pytest.warns(GelcaWarning, match="overlap"):
        areas = areas_from(path)
    with xr.open_dataset(path, decode_times=False) as file:
        assert areas.names == file.country.values.tolist()
        cell = file.country_fraction.sel(longitude=10, latitude=50, method="nearest").load()
    expected = {name: share for name, share in cell.to_series().items() if share > 0}
    assert share_at(areas, cell.longitude.item(), cell.latitude.item()) == pytest.approx(expected)
    assert areas.codes[:2] == ["AUT", ""]


def test_bands_in_percent_are_judged_together(tmp_path):
    bands = np.array([100.0 * (MASK == 1), 0.8 * (MASK == 2), 0.0 * (MASK == 2)])[:, ::-1]
    image = write_image(tmp_path / "a.tif", bands, rasterio.Affine(1, 0, -10, 0, -1, 60), names="abc")
    assert sizes(areas_from(image)) == pytest.approx([SIZES[0], 0.008 * SIZES[1], 0])


def test_names_that_could_count_from_zero_or_from_one_are_warned_of():
    mask = MASK.to_dataset().assign(name=("area", ["first", "second", "third"]))
    with pytest.warns(GelcaWarning, match="no cell is 'first'"):
        areas_from(mask)
    assert areas_from(mask.assign_coords(area=[1, 2, 3])).names == ["first", "second"]


def test_true_and_false_are_one_and_zero():
    assert areas_from(MASK == 1).names == ["0", "1"]
