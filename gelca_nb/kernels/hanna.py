"""Boundary-layer turbulence of Hanna (1982), in the form given by Stohl et al. (2005, ACP 5, 2461).

Symbols: z height, h mixing height, zeta = z/h, ust = u*, wst2 = w*², stability = h/L. The layer is
neutral where |h/L| < 1. All three regimes are worked out and one is picked, as a branch would stop
the loops vectorising. The costly functions come in as arguments, so the regimes can share them.
"""

import numpy as np

from .compiler import f32, formula
from .elementary import HALF, ONE, TWO, ZERO, exp, log

CORIOLIS = f32(1e-4)  # s-1; fixed, since the neutral formulas have no limit at the equator
SIGMA_FLOOR = f32(0.01)  # m s-1
LOWEST_ZETA = f32(1e-4)
SHORTEST_TIME = 30.0  # s; FLEXPART's floor on the vertical T_L


@formula
def power_exponent(stability: float) -> float:
    """`vertical` needs zeta to this power."""
    return f32(0.8) if stability > ZERO else f32(2 / 3)


@formula
def decay_rate(h: float, ust: float, stability: float) -> float:
    """`vertical` needs exp(−z × this rate)."""
    return TWO * CORIOLIS / ust if abs(stability) < ONE else f32(5) / h


@formula
def vertical(
    z: float, h: float, ust: float, wst2: float, stability: float, power: float, decay: float
) -> tuple[float, float, float, float]:
    """σ_w, its gradient, the length σ_w T_L, and the gradient of that length."""
    zeta = max(z / h, LOWEST_ZETA)

    # Neutral.
    sigma = f32(1.3) * ust * decay
    rate = CORIOLIS / ust
    sigma_gradient = -TWO * rate * sigma
    shortening = ONE / (ONE + f32(15) * rate * z)
    length, length_gradient = HALF * z * shortening, HALF * shortening * shortening

    # Unstable. Taking the shorter length joins Hanna's pieces without a jump.
    shear = ust * ust
    convective = np.sqrt(
        f32(1.2) * wst2 * (ONE - f32(0.9) * zeta) * power + (f32(1.8) - f32(1.4) * zeta) * shear
    )
    convective_gradient = (wst2 * power * (f32(0.8) - f32(1.8) * zeta) - f32(1.4) * shear * zeta) / (
        TWO * convective * h * zeta
    )
    z_over_l = zeta * abs(stability)
    near = ONE / (f32(5.5) - f32(3.8) * min(z_over_l, ONE))
    near_gradient = f32(5.5) * near * near if z_over_l < ONE else near
    far = f32(0.15) * h * (ONE - decay)
    if stability <= -ONE:
        sigma, sigma_gradient = convective, convective_gradient
        length = min(near * z, far)
        length_gradient = near_gradient if near * z < far else f32(0.75) * decay

    if stability >= ONE:
        sigma, sigma_gradient = f32(1.3) * ust * (ONE - zeta), f32(-1.3) * ust / h
        length, length_gradient = f32(0.1) * h * power, f32(0.08) * power / zeta

    return sigma + SIGMA_FLOOR, sigma_gradient, length, length_gradient


@formula
def vertical_scales(z: float, h: float, ust: float, wst2: float, stability: float) -> tuple[float, float]:
    """σ_w and the length σ_w T_L, for a caller that needs no gradient."""
    power, decay = exp(log(z / h) * power_exponent(stability)), exp(-z * decay_rate(h, ust, stability))
    sigma, _, length, _ = vertical(z, h, ust, wst2, stability, power, decay)
    return sigma, length


@formula
def horizontal(z: float, h: float, ust: float, stability: float) -> tuple[float, float, float, float]:
    """σ along and across the wind, and their time scales."""
    zeta = z / h
    rise = CORIOLIS * z / ust
    unstable = stability <= -ONE
    root = exp(log(f32(12) + HALF * abs(stability)) * f32(1 / 3) if unstable else -rise)

    along, across = TWO * root * root * root, f32(1.3) * root * root
    length = HALF * z / (ONE + f32(15) * rise)
    if unstable:
        along, across, length = root, root, f32(0.15) * h
    if stability >= ONE:
        along, across, length = TWO * (ONE - zeta), f32(1.3) * (ONE - zeta), f32(0.07) * h * np.sqrt(zeta)

    along, across = along * ust + SIGMA_FLOOR, across * ust + SIGMA_FLOOR
    time_across = length / across
    time_along = length * f32(0.15 / 0.07) / along if stability >= ONE else time_across
    return along, across, time_along, time_across
