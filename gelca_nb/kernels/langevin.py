"""One step of a turbulent velocity, for steps of any length against its time scale T_L."""

import numpy as np

from .compiler import f32, formula
from .elementary import ONE, TWO, ZERO, polynomial

_GROWTH = (f32(1 / 24), f32(1 / 6), f32(1 / 2), f32(1))  # (exp(x) − 1) / x


@formula
def markov_step(steps_per_time_scale: float) -> tuple[float, float]:
    """The correlation exp(−dt/T_L), and the share of σ² that moves the particle.

    A velocity held for a whole step spreads particles too fast once dt nears T_L. With its variance
    scaled by tanh(x)/x, x = dt/2T_L, the diffusivity is σ² T_L for any dt.
    """
    growth = polynomial(steps_per_time_scale, _GROWTH)
    rise = growth * steps_per_time_scale
    return ONE / (ONE + rise), TWO * growth / (TWO + rise)


@formula
def refresh(gust: float, memory: float, kick: float) -> float:
    """The next link of a Markov chain of unit variance."""
    return memory * gust + np.sqrt(max(ONE - memory * memory, ZERO)) * kick
