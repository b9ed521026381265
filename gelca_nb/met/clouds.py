"""Cumulus clouds of Kuo's type: the updraught lifts as much vapour as falls out as convective rain."""

import numpy as np

from ..constants import GRAVITY, HEAT_CAPACITY

_LATENT_HEAT = 2.5e6  # J kg-1
_USUAL_RELATIVE_HUMIDITY = 0.8
_LEAST_RAIN = 1e-6  # kg m-2 s-1: about 0.1 mm a day
_STRONGEST_UPDRAUGHT = 0.1  # kg m-2 s-1
_BASE_SIGMA = (0.75, 0.95)
_SHALLOWEST, _DEEP = 0.2, 0.4  # in sigma
_HIGHEST_LEVEL = 2.4  # about 90 hPa


def saturation_humidity(temperature: np.ndarray, pressure: np.ndarray) -> np.ndarray:
    """kg kg⁻¹, by Bolton (1980)."""
    vapour = 611.2 * np.exp(17.67 * (temperature - 273.15) / (temperature - 29.65))
    return 0.622 * np.minimum(vapour / pressure, 0.2)


def cumulus(
    rain: np.ndarray,
    must_be_deep: bool,
    pressure: np.ndarray,
    nodes: np.ndarray,
    profiles: tuple[np.ndarray, np.ndarray, np.ndarray | None],
) -> np.ndarray:
    """[row, column, (updraught, × sigma at the base, × sigma at the top)]; see `kernels.layout`.

    `profiles` are temperature, height and humidity, [row, column, node]. The base is where air from the
    ground condenses, and the top the last level at which it is buoyant. The updraught is rain / humidity.
    """
    clouds = np.zeros((*rain.shape, 3), np.float32)
    raining = rain > _LEAST_RAIN
    reach = nodes < _HIGHEST_LEVEL
    temperature, height = (profile[raining][:, reach] for profile in profiles[:2])
    sigma = np.exp(-nodes[reach]).astype(np.float32)
    saturated = saturation_humidity(temperature, pressure[raining][:, None] * sigma)
    vapour = _USUAL_RELATIVE_HUMIDITY * saturated[:, 0] if profiles[2] is None else profiles[2][raining, 0]
    vapour = np.clip(vapour, 1e-4, saturated[:, 0] + 1e-4)
    base = np.clip((vapour / saturated[:, 0]) ** 0.25, *_BASE_SIGMA)  # on a dry adiabat, q_s goes as σ⁴
    energy = HEAT_CAPACITY * (temperature[:, :1] - temperature) - GRAVITY * height
    buoyant = energy + _LATENT_HEAT * (vapour[:, None] - saturated) > 0
    top = np.minimum(np.where(buoyant, sigma, 1).min(axis=1), base - _SHALLOWEST)
    updraught = np.minimum(rain[raining] / vapour, _STRONGEST_UPDRAUGHT) * (
        (base - top > _DEEP) | (not must_be_deep)
    )
    clouds[raining] = np.stack([updraught, updraught * base, updraught * top], axis=-1)
    return clouds
