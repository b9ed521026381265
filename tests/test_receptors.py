"""Receptor tables: the same result however they are saved, and no silent misreading."""

import contextlib

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gelca_nb as gelca

CLEAN = """site,lon,lat,time,height
Hegyhátsál,16.65,46.95,2022-04-08 12:00,115
NA,-0.1768,51.4983,2022-04-08 06:30,80.5
"""
EXPECTED = [
    ["Hegyhátsál", 16.65, 46.95, pd.Timestamp("2022-04-08 12:00"), 115],
    ["NA", -0.1768, 51.4983, pd.Timestamp("2022-04-08 06:30"), 80.5],
]
SAVED_AS = {
    "clean": CLEAN.encode(),
    "UTF-8 with a mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "Windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old Mac": CLEAN.replace("\n", "\r").encode(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").replace("2022-04-08", "08.04.2022").encode(),
    "spaces": CLEAN.replace(",", "   ").encode(),
    "titles and blanks": (
        "My sites, with lon and lat\n\n" + CLEAN.replace(",", " , ") + ",,,,\n# the end\n"
    ).encode(),
    "other names": CLEAN.replace(
        "site,lon,lat,time,height", "Station,Longitude,LAT,Time (UTC),Height [m]"
    ).encode(),
    "zones": CLEAN.replace(" 12:00", "T15:00:00+03:00").replace(" 06:30", "T06:30Z").encode(),
    "hour and minute": CLEAN.replace("time", "date,hour,minute")
    .replace("08 ", "08,")
    .replace(":", ",")
    .encode(),
    "a format in the heading": CLEAN.replace("time", "time (yyyy-mm-dd hh:mm UTC)").encode(),
    "0 to 360": CLEAN.replace("-0.1768", "359.8232").encode(),
    "date and time apart": CLEAN.replace("time", "date,time").replace("08 ", "08,").encode(),
}


def read(tmp_path, content):
    (tmp_path / "sites.csv").write_bytes(content)
    return gelca.read_receptors(tmp_path / "sites.csv")


@pytest.mark.parametrize("name", SAVED_AS)
def test_how_a_table_is_saved_does_not_matter(name, tmp_path):
    table = read(tmp_path, SAVED_AS[name])
    assert list(table) == ["site", "lon", "lat", "time", "height"]
    assert table.values.tolist() == EXPECTED
    pd.testing.assert_frame_equal(gelca.read_receptors(table), table)


def test_an_unknown_encoding_keeps_the_numbers_and_warns_of_the_names(tmp_path):
    with pytest.warns(gelca.GelcaWarning, match="names may be garbled"):
        assert read(tmp_path, CLEAN.replace("Hegyhátsál", "Москва").encode("cp1251")).lon[0] == 16.65


def test_the_hour_beside_a_date_is_never_dropped():
    site = pd.DataFrame({"lon": [0], "lat": 0, "height": 10, "date": pd.Timestamp("2020-01-03")})
    assert gelca.read_receptors(site.assign(hour_utc=14)).time[0] == pd.Timestamp("2020-01-03 14:00")
    for heading in ("start_time", "time_local", "Hour (local)"):
        with pytest.raises(gelca.GelcaError, match="hour|local"):
            gelca.read_receptors(site.assign(**{heading: "14:00"}))


def test_a_headings_brackets_are_heeded(tmp_path):
    assert read(tmp_path, CLEAN.replace("height", "height (ft)").encode()).height[0] == pytest.approx(35.052)
    assert list(read(tmp_path, CLEAN.replace("height", "height (m a.s.l.)").encode()))[-1] == "altitude"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",115", ",-5", "line 2: height '-5' is negative"),
        (",115", ",", "line 2: height '' is empty"),
        (",115", ",high", "'high' is not a number"),
        (",115", ',"3,397"', "could mean thousands"),
        (",115", ",115,5", "line 2: 6 values stand under 5"),
        (",115", ",99999", "above the model's top"),
        ("46.95", "146.95", "line 2: lat '146.95' is not between"),
        ("16.65", "inf", "is not a number"),
        ("2022-04-08 06:30", "04/08/2022 06:30", "line 3: time .* one way only"),
        ("2022-04-08 06:30", "2022-02-30", "line 3: time"),
        ("2022-04-08 06:30", "44659.27", "line 3: time"),
        ("time", "time (local)", "local time"),
        ("time", "time (Europe/Berlin)", "local time"),
        ("time", "time (JST)", "local time"),
        ("time", "when", "no column 'time'"),
        ("height", "z", "needs a column 'height'"),
        ("site", "lon", "two columns for 'lon'"),
        ("NA", '"NA', "cannot be read as a table"),
        (CLEAN, "", "no line of column names"),
        (CLEAN, "site,lon,lat,time,height\n", "has no rows"),
    ],
)
def test_a_mistake_is_named_with_its_line(old, new, message, tmp_path):
    with pytest.raises(gelca.GelcaError, match=f"sites.csv.*{message}"):
        read(tmp_path, CLEAN.replace(old, new).encode())


@given(st.integers(0, len(CLEAN)), st.integers(0, 8), st.binary(max_size=6))
def test_damage_gives_a_table_or_the_clear_error(tmp_path_factory, place, removed, inserted):
    content = CLEAN.encode()
    with contextlib.suppress(gelca.GelcaError, gelca.GelcaWarning):
        table = read(tmp_path_factory.getbasetemp(), content[:place] + inserted + content[place + removed :])
        assert table.notna().all(axis=None)
