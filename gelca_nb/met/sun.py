"""The sun's position, to about a degree and a quarter of an hour."""

import numpy as np

from ..constants import DAY, YEAR


def season(time: float) -> float:
    """+1 at the June solstice, −1 in December."""
    return float(-np.cos(2 * np.pi * (time + 10 * DAY) / YEAR))


def sine_of_elevation(time: float, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """At `time` seconds since 1970."""
    declination = np.radians(23.44) * season(time)
    hour_angle = 2 * np.pi * (time % DAY / DAY - 0.5) + np.radians(lon)
    lat = np.radians(lat)
    return np.sin(lat) * np.sin(declination) + np.cos(lat) * np.cos(declination) * np.cos(hour_angle)
