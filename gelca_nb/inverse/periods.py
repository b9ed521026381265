"""The windows of the unknowns, and the periods for which totals are given. Times are hours since 1970."""

from itertools import pairwise

import numpy as np

from ..constants import HOUR
from ..utils.choices import WINDOWS
from ..utils.clock import hour_of

_HOURS_PER_DAY = 24
_HOURS_PER_WEEK = 168
_FIRST_MONDAY = 96  # 5 January 1970
_NUMPY_UNITS = {"day": "D", "month": "M", "year": "Y"}


def calendar_edges(unit: str, first: int, end: int) -> np.ndarray:
    """Return the edges of a period's days, weeks, months or years in UTC. The outer two may be cut short."""
    if unit == "week":
        monday = first - (first - _FIRST_MONDAY) % _HOURS_PER_WEEK
        starts = np.arange(monday, end, _HOURS_PER_WEEK)
    else:
        earliest, latest = np.array([first, end], "datetime64[h]").astype(f"datetime64[{_NUMPY_UNITS[unit]}]")
        starts = np.arange(earliest, latest + 1).astype("datetime64[h]").astype(int)
    return np.union1d(starts.clip(first, end), [end])


def edges_of_windows(
    period: tuple[float, float], window_days: float | None, windows: str | None
) -> np.ndarray:
    """Return the windows' edges for a period in seconds. The last window may be shorter."""
    first_hour = hour_of(period[0])
    end_hour = int(np.ceil(period[1] / HOUR))
    if windows:
        return calendar_edges(windows, first_hour, end_hour)
    window_hours = round(_HOURS_PER_DAY * window_days) if window_days else end_hour - first_hour
    return np.append(np.arange(first_hour, end_hour, window_hours), end_hour)


def step_edges(windows: np.ndarray) -> np.ndarray:
    """Return the edges of the steps over which the prior is averaged: the windows, cut where a month ends."""
    return np.union1d(windows, calendar_edges("month", windows[0], windows[-1]))


def reported_periods(windows: np.ndarray) -> np.ndarray:
    """Return the whole period, each window, and the calendar's periods that whole steps make up.

    They are [period, (start, end)], each once. The whole period is the first.
    """
    steps = step_edges(windows)
    spans = [(windows[0], windows[-1]), *pairwise(windows)]
    for unit in WINDOWS:
        edges = calendar_edges(unit, windows[0], windows[-1])
        if np.isin(edges, steps).all():
            spans += pairwise(edges)
    return np.array(list(dict.fromkeys(spans)))


def shares_of_steps(periods: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return the weights that average values of the steps over each period, [period, step]."""
    is_within = (steps[:-1] >= periods[:, :1]) & (steps[1:] <= periods[:, 1:])
    hours = is_within * np.diff(steps)
    return hours / hours.sum(axis=1, keepdims=True)


def windows_of_steps(window_edges: np.ndarray) -> np.ndarray:
    """Return the number of the window in which each step lies."""
    return np.searchsorted(window_edges, step_edges(window_edges)[:-1], side="right") - 1
