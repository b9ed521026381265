"""Cumulus clouds of Kuo's type: the updraught lifts as much vapour as falls out as convective rain."""

import numpy as np

from ..constants import GRAVITY, HEAT_CAPACITY
from .compiler import f32, formula, kernel
from .elementary import ONE, clip, exp

_LATENT_HEAT = f32(2.5e6)  # J kg-1
_USUAL_RELATIVE_HUMIDITY = f32(0.8)
_LEAST_RAIN = 1e-6  # kg m-2 s-1: about 0.1 mm a day
_STRONGEST_UPDRAUGHT = 0.1  # kg m-2 s-1
_LOWEST_BASE, _HIGHEST_BASE = 0.95, 0.75  # in sigma
_SHALLOWEST, _DEEP = 0.2, 0.4  # in sigma
_HIGHEST_LEVEL = 2.4  # about 90 hPa


@formula
def _saturation_humidity(temperature: float, pressure: float) -> float:
    """kg kg⁻¹, by Bolton (1980)."""
    vapour = f32(611.2) * exp(f32(17.67) * (temperature - f32(273.15)) / (temperature - f32(29.65)))
    return f32(0.622) * min(vapour / pressure, f32(0.2))


@kernel
def cumulus(
    rain: np.ndarray,
    must_be_deep: bool,
    pressure: np.ndarray,
    humidity: np.ndarray,
    nodes: np.ndarray,
    profiles: tuple[np.ndarray, np.ndarray],
) -> np.ndarray:
    """[row, column, (updraught, × sigma at the base, × sigma at the top)]; see `layout`.

    `profiles` are temperature and height, [row, column, node]. `humidity` is that at the ground, or empty.
    The base is where air from the ground condenses, and the top the last level at which it is buoyant.
    The updraught is rain / humidity.
    """
    (temperature, height), clouds = profiles, np.zeros((*rain.shape, 3), np.float32)
    sigma = np.exp(-nodes[nodes < _HIGHEST_LEVEL]).astype(np.float32)
    buoyant_sigma = np.empty_like(sigma)
    for j, i in np.ndindex(rain.shape):
        if rain[j, i] <= _LEAST_RAIN:
            continue
        at_ground, ground_pressure = temperature[j, i, 0], pressure[j, i]
        saturated = _saturation_humidity(at_ground, ground_pressure)
        vapour = humidity[j, i] if humidity.size else _USUAL_RELATIVE_HUMIDITY * saturated
        vapour = clip(vapour, f32(1e-4), saturated + f32(1e-4))
        for k in range(sigma.size):
            here = temperature[j, i, k]
            dry = f32(HEAT_CAPACITY) * (at_ground - here) - f32(GRAVITY) * height[j, i, k]
            latent = _LATENT_HEAT * (vapour - _saturation_humidity(here, ground_pressure * sigma[k]))
            buoyant_sigma[k] = sigma[k] if dry + latent > 0 else ONE
        # On a dry adiabat, the saturation humidity goes as σ⁴.
        base = clip(np.sqrt(np.sqrt(vapour / saturated)), _HIGHEST_BASE, _LOWEST_BASE)
        top = base - _SHALLOWEST
        for k in range(sigma.size - 1, -1, -1):
            if buoyant_sigma[k] < ONE:
                top = min(top, sigma[k])
                break
        if base - top > _DEEP or not must_be_deep:
            updraught = min(rain[j, i] / vapour, _STRONGEST_UPDRAUGHT)
            clouds[j, i, 0], clouds[j, i, 1], clouds[j, i, 2] = updraught, updraught * base, updraught * top
    return clouds
