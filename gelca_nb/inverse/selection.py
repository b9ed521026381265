"""Which observations an inversion fits."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..constants import DAY
from ..errors import GelcaError, require_number
from ..observations.series import is_daytime
from ..utils.clock import parse_end, parse_time
from .unknowns import distinct_names


@dataclass(frozen=True)
class Selection:
    """Which observations an inversion fits. The others stay in its result, but count for nothing.

    Parameters
    ----------
    series : sequence of str, optional
        The sites, or single inlets as a result's `series` names them. By default all.
    hours : pair of float, optional
        From one time of day to another, in hours. They may span midnight. By default the whole day.
    clock : str, default "solar"
        That of `hours`: "solar", or a time zone.
    least_mixing_height : float, default 0
        In metres. The model errs most under a shallow boundary layer.
    most_local_share : float, default 1
        The share of the footprint that may lie within half a degree of the inlet. With more, sources too
        near to resolve dominate.

    Examples
    --------
    >>> import gelca_nb as gelca
    >>> gelca.Selection(hours=(12, 16), least_mixing_height=300).hours
    (12, 16)
    """

    series: Sequence[str] | None = None
    hours: tuple[float, float] | None = None
    clock: str = "solar"
    least_mixing_height: float = 0
    most_local_share: float = 1

    def __post_init__(self) -> None:
        require_number("least_mixing_height", self.least_mixing_height, 0, 10_000)
        require_number("most_local_share", self.most_local_share, 0, 1)
        if self.hours is not None:
            if np.shape(self.hours) != (2,):
                raise GelcaError(f"The hours must be two, such as (12, 16), not {self.hours!r}.")
            is_daytime(pd.DatetimeIndex([]), 0.0, self.hours, self.clock)  # refuses wrong hours or clocks
        # A result holds its selection as text, which only plain values can be read back from.
        if self.hours is not None:
            object.__setattr__(self, "hours", tuple(np.asarray(self.hours).tolist()))
        if self.series is not None:
            object.__setattr__(self, "series", [str(name) for name in distinct_names(self.series)])

    def of_series(self, site: np.ndarray, series: np.ndarray) -> np.ndarray:
        """Return whether each observation is of a site or an inlet that is wanted."""
        if self.series is None:
            return np.ones(site.size, bool)
        names = distinct_names(self.series)
        known = list(dict.fromkeys([*site, *series]))
        for name in names:
            if name not in known:
                raise GelcaError(f"There is no site or series '{name}'. There are: {', '.join(known[:40])}.")
        return np.isin(site, names) | np.isin(series, names)

    def among(self, prior: xr.Dataset) -> np.ndarray:
        """Return whether each receptor of a posed problem is chosen."""
        chosen = self.of_series(prior.site.values, prior.series.values)
        if self.hours is not None:
            half_period = pd.to_timedelta(np.asarray(prior.get("release_hours", 0.0)).ravel() / 2, "h")
            middle = prior.time.values + half_period.to_numpy()
            chosen &= is_daytime(middle, prior.receptor_lon.values, self.hours, self.clock)
        if self.least_mixing_height:
            if np.isnan(prior.mixing_height.values).any():
                raise GelcaError("These footprints do not say the boundary layer's height. Drop that choice.")
            chosen &= prior.mixing_height.values >= self.least_mixing_height
        if self.most_local_share < 1:
            chosen &= prior.local_share.values <= self.most_local_share
        return chosen


def not_withheld(seconds: np.ndarray, withhold: int | tuple[Any, Any] | None) -> np.ndarray:
    """Return whether the fit may see each observation, given its time."""
    if withhold is None:
        return np.ones(seconds.size, bool)
    if isinstance(withhold, tuple | list) and len(withhold) == 2:
        used = (seconds < parse_time(withhold[0], "withhold")) | (seconds >= parse_end(withhold[1]))
    else:
        require_number("withhold, unless it is two dates,", withhold, 2, 1000, whole=True)
        day_number = seconds // DAY - seconds.min() // DAY + 1
        used = day_number % withhold > 0
    if used.all() or not used.any():
        raise GelcaError(
            f"That would withhold {'none' if used.all() else 'all'} of the observations. Choose other days."
        )
    return used
