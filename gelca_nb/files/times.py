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


def read_times(table: Table) -> np.ndarray:
    """From one column, or from a column of dates and one of times of day."""
    heading = table.require(TIME_COLUMNS)
    if table.find(["timezone", "time_zone", "tz", "utc_offset"]) or re.search(
        r"(?i)local|\b(lt|lst|(?!iso|utc|gmt)[a-z]{1,3}[tk])\b|[+-]\d", split_heading(heading)[1]
    ):
        raise GelcaError(
            f"{table.label} seems to be in local time. Give UTC, or an offset such as 12:00+03:00."
        )
    text = table.text(heading)
    if (date := table.find(["date"])) not in (None, heading):
        only_clock = text.str.fullmatch(r"\d\d?:\d\d.*")
        text = text.mask(only_clock, table.text(str(date)) + " " + text)
    elif split_heading(heading)[0] == "date" and (hour := table.find(["hour"])):
        text = text + " " + table.text(hour)
    times = pd.to_datetime(text.map(_to_iso), format="ISO8601", utc=True, errors="coerce")
    table.refuse(
        times.isna().to_numpy(),
        heading,
        "is not a time that can be read one way only. Write it as 2022-04-08 12:00",
    )
    return times.dt.tz_localize(None).to_numpy("datetime64[ns]")
