"""Receptors: a place, a height and a time each."""

import re
import warnings
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..clock import format_time, to_seconds
from ..constants import HOUR
from ..errors import GelcaError, GelcaWarning
from ..files.tables import Table, TableSource, read_table, split_heading
from ..files.times import has_times, read_series
from ..met import Met

HIGHEST = 25_000.0  # m
LONGEST_RELEASE = 744.0  # hours
MAX_RECEPTORS = 10_000_000
_LIFTED_HEIGHT = 10.0  # m above ground

ReceptorSource: TypeAlias = TableSource

_SITE = (
    "site",
    "station",
    "name",
    "site_name",
    "site_code",
    "station_name",
    "code",
    "id",
    "site_id",
    "station_id",
    "location",
    "receptor",
)
_HEIGHT = (
    "height",
    "height_m",
    "height_agl",
    "agl",
    "magl",
    "zagl",
    "inlet_height",
    "intake_height",
    "inlet",
    "height_magl",
    "height_m_agl",
    "height_agl_m",
    "height_above_ground",
    "sampling_height",
    "receptor_height",
)
_ALTITUDE = (
    "altitude",
    "altitude_m",
    "altitude_asl",
    "height_asl",
    "asl",
    "masl",
    "alt",
    "alt_m",
    "altitude_masl",
    "altitude_m_asl",
)
_ABOVE_SEA = re.compile(r"(?i)a\.?m?\.?s\.?l\.?|above (mean )?sea level")
_ABOVE_GROUND = re.compile(r"(?i)a\.?g\.?l\.?|above ground( level)?")


def _vertical(table: Table) -> dict[str, np.ndarray]:
    """Metres above ground and above sea level. A heading's brackets count for more than its name."""
    columns: dict[str, np.ndarray] = {}
    for kind, names in (("height", _HEIGHT), ("altitude", _ALTITUDE)):
        if (heading := table.find(names)) is None:
            continue
        note = split_heading(heading)[1]
        kind = "altitude" if _ABOVE_SEA.search(note) else "height" if _ABOVE_GROUND.search(note) else kind
        metres = table.in_units(heading, "m", _ABOVE_SEA.sub("", _ABOVE_GROUND.sub("", note)))
        if kind == "height":
            table.refuse(metres < 0, heading, "is negative. A height is metres above the ground")
        table.refuse(metres < -450, heading, "is below any land. Leave the cell empty if it is not known")
        table.refuse(metres > HIGHEST, heading, f"is above the model's top, {HIGHEST:.0f} m")
        columns.setdefault(kind, metres)
        last = heading
    if not columns:
        raise GelcaError(
            f"{table.label} needs a column 'height' (m above ground) or 'altitude' (m above sea level)."
        )
    table.refuse(
        np.isnan(np.fmax.reduce(list(columns.values()))), last, "is empty. Give a height or an altitude"
    )
    return columns


def read_receptors(source: ReceptorSource, *, time: Any = None, time_zone: str | None = None) -> pd.DataFrame:
    """Read and check receptors from a CSV file, an xlsx workbook or a DataFrame.

    The columns are `site`, `lon`, `lat`, `time`, and `height` (m above ground) or `altitude` (m above
    sea level); where a row has both, the height counts. `start`, `end` and `step` stand for a series
    of times. With `release_hours`, particles leave evenly over that many hours from `time`.
    Times are in UTC unless the table, or else `time_zone`, names a zone. The argument `time` serves
    for a table that has none.

    >>> rows = pd.DataFrame({"site": ["MHD"], "lon": 350.12, "lat": 53.32, "time": "2022-04-08 14:00+02:00"})
    >>> read_receptors(rows.assign(altitude=25))
      site   lon    lat                time  altitude
    0  MHD -9.88  53.32 2022-04-08 12:00:00      25.0
    """
    table = read_table(source)
    if time is not None and not has_times(table):
        table.cells = table.cells.assign(time=time)
    lon, lat = table.positions()
    places = np.array([f"{x:g}, {y:g}" for x, y in zip(lon, lat, strict=True)], object)
    names = table.text(heading).to_numpy(object) if (heading := table.find(_SITE)) else places
    rows, times = read_series(table, time_zone, MAX_RECEPTORS)
    columns = {"site": np.where(names == "", places, names), "lon": lon, "lat": lat}
    columns |= _vertical(table)
    if heading := table.find(["release_hours"]):
        hours = np.nan_to_num(table.numbers(heading, allow_empty=True))
        table.refuse(
            (hours < 0) | (hours > LONGEST_RELEASE), heading, f"is not from 0 to {LONGEST_RELEASE:.0f}"
        )
        columns["release_hours"] = hours
    receptors = pd.DataFrame({name: values[rows] for name, values in columns.items()})
    receptors.insert(3, "time", times)
    return receptors


class Receptors(NamedTuple):
    """Receptors placed in one weather, in the order given."""

    site: np.ndarray
    lon: np.ndarray
    lat: np.ndarray
    height: np.ndarray  # m above the model's ground
    time: np.ndarray  # s since 1970; the start of the release
    duration: np.ndarray  # s

    def label(self, n: int) -> str:
        return f"Receptor '{self.site[n]}' at {format_time(self.time[n])}"


def place(table: pd.DataFrame, met: Met, before: float, after: float) -> Receptors:
    """Check that the weather covers each receptor, and so many seconds `before` and `after` it."""
    table = table.reindex(columns=[*Receptors._fields[:-1], "altitude", "release_hours"])
    lon, lat, height, altitude = (
        table[name].to_numpy(np.float64, copy=True) for name in ("lon", "lat", "height", "altitude")
    )
    time, duration = (
        to_seconds(table["time"]),
        np.nan_to_num(table["release_hours"].to_numpy(np.float64)) * HOUR,
    )
    receptors = Receptors(table["site"].to_numpy(object), lon, lat, height, time, duration)

    for n in np.flatnonzero(~met.grid.contains(lon, lat)).tolist():
        swapped = abs(lon[n]) <= 90 and met.grid.contains(lat[n], lon[n])
        raise GelcaError(
            f"{receptors.label(n)} (lon {lon[n]:g}, lat {lat[n]:g}) is off the grid of {met.source.label}, "
            f"which covers {met.grid}. "
            + ("Are lon and lat swapped?" if swapped else "Move it, or use weather that covers it.")
        )
    starts, ends = time - before, time + duration + after
    _, distinct = np.unique(np.stack([starts, ends]), axis=1, return_index=True)
    for n in sorted(distinct, key=lambda n: met.times[0] <= starts[n] and ends[n] <= met.times[-1]):
        met.require_period(starts[n], ends[n], receptors.label(n))
    for n in range(lon.size if "region" in met.source.assumed else 0):
        if not met.holds(lon[n], lat[n], met.step_before(time[n] + (duration[n] - 1 if before else 0))):
            raise GelcaError(f"{receptors.label(n)} is then outside {met.source.label}, a nest that moves.")

    if (unplaced := np.flatnonzero(np.isnan(height))).size:
        height[unplaced] = altitude[unplaced] - met.terrain(lon[unplaced], lat[unplaced], time[unplaced])
    if (buried := height < 0).any():
        depths = pd.Series(-height[buried]).groupby(receptors.site[buried]).max()
        listed = ", ".join(f"'{site}' by {depth:.0f} m" for site, depth in depths.head(5).items())
        message = (
            f"The altitude lies below the model's terrain for {listed}{' and more' * (len(depths) > 5)}."
        )
        warnings.warn(
            f"{message} Lifted to {_LIFTED_HEIGHT:.0f} m above the ground.", GelcaWarning, stacklevel=4
        )
        height[buried] = _LIFTED_HEIGHT
    return receptors
