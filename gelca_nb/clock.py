"""Inside the model, time is float64 seconds since 1970 UTC. These convert at the edges."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .constants import HOUR

# Told the stage of a run and the fraction of it that is done. It may raise to cancel the run.
Progress = Callable[[str, float], None]


def no_progress(stage: str, fraction: float) -> None:
    """The Progress that shows nothing."""


def to_seconds(times: Any) -> np.ndarray:
    return np.asarray(times, "datetime64[ms]").astype(np.int64) / 1e3


def to_datetime(seconds: Any) -> np.ndarray:
    milliseconds = np.rint(np.asarray(seconds, np.float64) * 1e3).astype(np.int64)
    return milliseconds.astype("datetime64[ms]").astype("datetime64[ns]")


def format_time(seconds: float) -> str:
    return str(np.datetime64(round(seconds), "s"))[:16].replace("T", " ") + " UTC"


def hour_of(seconds: float) -> int:
    """The clock hour that holds a time, counted from 1970."""
    return int(seconds // HOUR)


def split_period(start: float, end: float, breaks: np.ndarray) -> np.ndarray:
    """Edges that cut a period at every clock hour and at every one of the sorted `breaks`."""
    hours = np.arange(hour_of(start) + 1, np.ceil(end / HOUR)) * HOUR
    inside = breaks[np.searchsorted(breaks, start) : np.searchsorted(breaks, end)]
    return np.unique(np.concatenate([[start, end], hours, inside]))
