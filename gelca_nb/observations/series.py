"""Choosing the daytime of a series, and taking out its seasonal cycle."""

from typing import Any

import numpy as np
import pandas as pd

from ..constants import YEAR
from ..errors import GelcaError
from ..files.zones import require_zone

DAYTIME = (10, 17)
_HARMONICS = 4


def hour_of_day(times: Any, lon: Any, clock: str = "solar") -> np.ndarray:
    """Of UTC times: by the mean sun at each longitude, or in a time zone such as "UTC"."""
    times = pd.DatetimeIndex(times)
    if clock != "solar":
        times = times.tz_localize("UTC").tz_convert(require_zone(clock, "The clock")[-1]).tz_localize(None)
    hours = np.asarray((times - times.normalize()) / pd.Timedelta(hours=1))
    return (hours + np.asarray(lon) / 15) % 24 if clock == "solar" else hours


def is_daytime(
    times: Any, lon: Any, hours: tuple[float, float] = DAYTIME, clock: str = "solar"
) -> np.ndarray:
    """From the first hour up to, but without, the second. They may span midnight."""
    first, last = hours
    if not (0 <= first <= 24 and 0 <= last <= 24) or first == last:
        raise GelcaError(f"The daytime must be two different hours from 0 to 24, not {first:g} and {last:g}.")
    return (hour_of_day(times, lon, clock) - first) % 24 < ((last - first) % 24 or 24)


def without_running_mean(series: pd.Series, days: float = 30) -> pd.Series:
    """The window is centred, and shortened at the ends (Ganshin et al. 2012). The index is sorted times."""
    return series - series.rolling(pd.Timedelta(days=days), center=True, closed="both").mean()


def without_harmonics(series: pd.Series) -> pd.Series:
    """Less a linear trend and four annual harmonics (Trusilova et al. 2010)."""
    years = np.asarray((series.index - series.index.min()).total_seconds()) / YEAR
    waves = [wave(2 * np.pi * n * years) for n in range(1, _HARMONICS + 1) for wave in (np.sin, np.cos)]
    terms, known = np.column_stack([np.ones(years.size), years, *waves]), series.notna().to_numpy()
    return series - terms @ np.linalg.lstsq(terms[known], series.to_numpy()[known])[0]
