"""Synthetic biosphere and ocean fluxes: simple shapes in latitude and season, with realistic totals."""

import numpy as np

from ..surface.coarse import GLOBE, CoarseGrid
from ..surface.land import LAND_COVER_CLASSES, land_cover, sea
from .calendar import EveryYear
from .fluxes import PG_C_PER_YEAR, Component, Factor, Part

_LAND_SINK, _OCEAN_SINK = 2.5, 2.0  # Pg C a year

# Uptake at the height of summer in µmol m-2 s-1, for the classes of LAND_COVER_CLASSES in order.
_PEAK_UPTAKE = np.array([1.8, 0.8, 1.8, 2.8, 2.4, 0.8, 0.5, 1.6, 1.2, 1.0, 1.0, 2.6, 0.5, 2.2, 0, 0])
_BANDS = CoarseGrid(GLOBE.lon_edges, np.arange(-90.0, 91))


def _summer(month: int) -> np.ndarray:
    """The phase of the year in each band: 1 in July in the north, and in January in the south."""
    return np.where(_BANDS.lat > 0, 1, -1) * np.cos(2 * np.pi * (month - 6) / 12)


def biosphere() -> list[Part]:
    uptake = _PEAK_UPTAKE.reshape(len(LAND_COVER_CLASSES), 1, 1).astype(np.float32)
    capacity = (land_cover().map(120, uptake) * CoarseGrid.regular(1).areas).sum() * PG_C_PER_YEAR
    # A short growing season, against respiration all year.
    growth = np.array([np.exp(2.5 * (_summer(month) - 1)) for month in range(12)])
    cycle = growth - np.average(growth, axis=0, weights=EveryYear.durations)
    cycle *= np.tanh(np.abs(_BANDS.lat) / 30) / cycle.max()
    net = -(cycle + _LAND_SINK / capacity)
    return [Component(land_cover(), Factor(_BANDS, EveryYear(), lambda month: uptake * net[month, :, None]))]


def ocean() -> list[Part]:
    lat, area = _BANDS.lat, sea().integrals(_BANDS)[:, 0] * PG_C_PER_YEAR
    outgassing, uptake = 0.035 * np.exp(-((lat / 10) ** 2)), np.exp(-(((np.abs(lat) - 42) / 16) ** 2))
    uptake *= (_OCEAN_SINK + outgassing @ area) / (uptake @ area)

    def read(month: int) -> np.ndarray:
        return (outgassing - uptake * (1 - 0.5 * _summer(month)))[None, :, None]  # cold water takes up more

    return [Component(sea(), Factor(_BANDS, EveryYear(), read))]
