"""Synthetic fluxes of methane and radon."""

import numpy as np

from ..gases import GASES
from ..surface.coarse import GLOBE, CoarseGrid
from ..surface.land import LAND_COVER_CLASSES, land, land_cover
from .builtin_fossil import fossil
from .calendar import EveryYear
from .fluxes import Component, Factor, Part, total_units

_ANTHROPOGENIC, _WETLANDS = 360.0, 160.0  # Tg CH4 a year, round figures after Saunois et al. (2020)
_WETLAND_CLASS, _RAINFOREST_CLASS = 10, 1
_ATOM_PER_CM2 = 1e4 * GASES["rn222"].decay_rate  # Bq m-2 s-1


def _scaled_to(parts: list[Component], teragrams: float) -> list[Part]:
    scale = teragrams / (sum(part.total() for part in parts) * total_units(GASES["ch4"])[1])

    def scaled(factor: Factor) -> Factor:
        return Factor(factor.grid, factor.calendar, lambda step: scale * factor.read(step))

    return [Component(part.pattern, scaled(part.factor)) for part in parts]


def anthropogenic_methane() -> list[Part]:
    """Where the people are: the fossil CO2 of towns and their regions, without the power plants."""
    towns, _, regions = fossil()
    return _scaled_to([towns, regions], _ANTHROPOGENIC)


def wetland_methane() -> list[Part]:
    bands = CoarseGrid(GLOBE.lon_edges, np.arange(-90.0, 91))
    strength = np.zeros((len(LAND_COVER_CLASSES), 1, 1))
    strength[_WETLAND_CLASS], strength[_RAINFOREST_CLASS] = 1, 0.1

    def read(month: int) -> np.ndarray:
        return strength * (1 - np.tanh(bands.lat / 40)[:, None] * np.cos(2 * np.pi * month / 12))

    return _scaled_to([Component(land_cover(), Factor(bands, EveryYear(), read))], _WETLANDS)


def soil_radon() -> list[Part]:
    """An atom per cm² and second from land within 60°, and half that to 70°N (Jacob et al. 1997)."""
    bands = CoarseGrid(GLOBE.lon_edges, np.array([-90.0, -60, 60, 70, 90]))
    return [Component(land(), Factor.constant(bands, _ATOM_PER_CM2 * np.array([0, 1, 0.5, 0])[:, None]))]
