"""The times of a table, as UTC. A date that could be read two ways is refused."""

import re

import numpy as np
import pandas as pd

from ..errors import GelcaError
from .tables import Table, split_heading

TIME_COLUMNS = ("time", "datetime", "date_time", "timestamp", "time_utc", "datetime_utc", "utc", "date")

_CLOCK = r"(?:[T _]+(\d\d?(?::?\d\d(?::?\d\d(?:\.\d+)?)?)?)\s*(Z|[+-]\d\d(?::?\d\d)?)?)?"
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)" + _CLOCK, re.ASCII)
_DAY_FIRST = re.compile(r"(\d\d?)\.(\d\d?)\.(\d{4})" + _CLOCK, re.ASCII)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)[T ]?(\d\d(?:\d\d){0,2})?(Z|[+-]\d\d(?::?\d\d)?)?", re.ASCII)
_HOURS, _MINUTES = ("hour", "hour_utc", "hh", "hr"), ("minute", "min")
_ABOUT_THE_HOUR = re.compile(r"time|^hours?_|^(start|end|h|uhr|heure|hora|local)$")
_UTC_OR_A_FORMAT = re.compile(
    r"(?i)\b(utc|gmt|ut|z|iso ?(8601)?|[ymdhst]{2,}(?<!st)(?<!dt)|[ymdhs]+)\b|[\s:/.,-]"
)
_YEARS = (1700, 2250)


def _to_iso(text: str) -> str | None:
    text = re.sub(r"\s*(UTC|GMT)$", "", " ".join(text.upper().split()))
    if found := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
        year, month, day, clock, zone = found.groups()
    elif found := _DAY_FIRST.fullmatch(text):
        day, month, year, clock, zone = found.groups()
    else:
        return None
    if not _YEARS[0] <= int(year) <= _YEARS[1]:
        return None
    clock = re.sub(r"^(\d)(?=:|$)", r"0\1", clock or "00")
    return f"{year}-{month:0>2}-{day:0>2}T{clock}{zone or ''}"


def _require_utc(table: Table, heading: str) -> None:
    note = _UTC_OR_A_FORMAT.sub("", split_heading(heading)[1])
    if note or table.find(["timezone", "time_zone", "tz", "utc_offset"]):
        raise GelcaError(
            f"{table.label} seems to be in local time. Give UTC, or an offset such as 12:00+03:00."
        )


def _with_time_of_day(table: Table, date: str) -> pd.Series:
    """A column of bare dates, joined with any columns for the hour and the minute."""
    text = table.text(date).str.removesuffix(" 00:00:00")
    clock, hour, minute = (table.find(names) for names in (TIME_COLUMNS[:-1], _HOURS, _MINUTES))
    if (used := clock or hour) is None:
        others = [
            name for name in table.cells if _ABOUT_THE_HOUR.search(split_heading(name)[0]) and name != date
        ]
        if others and not text.str.contains(":").any():
            raise GelcaError(f"{table.label}: is the hour in '{others[0]}'? Name that column 'hour', in UTC.")
        return text
    _require_utc(table, used)
    time = table.text(used).str.removesuffix(".0")
    if minute and not clock:
        time = time + ":" + table.text(minute).str.removesuffix(".0").str.zfill(2)
    complete = time.str.match(r"\d{4}\D|\d{8}|\d\d?\.\d\d?\.") | text.str.contains(":") & (not clock)
    joined = (text + " " + time).mask(time == "", "")
    return joined.mask(complete, time if clock else text)


def read_times(table: Table) -> np.ndarray:
    """From one column, or from a column of dates and others for the time of day."""
    heading, date = table.require(TIME_COLUMNS), table.find(["date"])
    _require_utc(table, heading)
    text = _with_time_of_day(table, date) if date else table.text(heading)
    times = pd.to_datetime(text.map(_to_iso), format="ISO8601", utc=True, errors="coerce")
    table.refuse(
        times.isna().to_numpy(),
        heading,
        "is not a time that can be read one way only. Write it as 2022-04-08 12:00",
    )
    return times.dt.tz_localize(None).to_numpy("datetime64[ns]")
