"""Vertical mixing in the grid model: implicit, so stable at any step, and conserving mass exactly."""

import numpy as np

from .compiler import inner_kernel, kernel
from .moments import MEAN, XX, XY, XZ, YY, YZ, ZZ, X, Y, Z

_NEGLIGIBLE = 1e-20  # ppm. Smaller values are dropped: some processors are very slow on denormal numbers.


@inner_kernel
def _eliminate(exchange: np.ndarray, thickness: np.ndarray, pivot: np.ndarray, ratio: np.ndarray) -> None:
    """The part of the tridiagonal solution that all tracers and moments share."""
    one = pivot.dtype.type(1)
    for k in range(thickness.size):
        lower, upper, depth = exchange[k], exchange[k + 1], thickness[k]
        own_pivot, below, own_ratio = pivot[k], ratio[k], ratio[k + 1]
        for i in range(lower.size):
            own_pivot[i] = one / (depth + lower[i] * (one - below[i]) + upper[i])
        for i in range(lower.size):
            own_ratio[i] = upper[i] * own_pivot[i]


@inner_kernel
def _mix(
    moments: np.ndarray, exchange: np.ndarray, thickness: np.ndarray, pivot: np.ndarray, ratio: np.ndarray
) -> None:
    real, layers = moments.dtype.type, thickness.size
    zero, negligible = real(0), real(_NEGLIGIBLE)
    for moment in (MEAN, X, Y, XX, YY, XY):
        for k in range(layers):
            below, here = moments[moment, k], moments[moment, k + 1]
            lower, depth, own_pivot = exchange[k], thickness[k], pivot[k]
            for i in range(here.size):
                here[i] = (depth * here[i] + lower[i] * below[i]) * own_pivot[i]
        for k in range(layers, 0, -1):
            here, above, own_ratio = moments[moment, k], moments[moment, k + 1], ratio[k]
            for i in range(here.size):
                value = here[i] + own_ratio[i] * above[i]
                here[i] = value if abs(value) > negligible else zero
    # Structure within a layer fades at the rate of its own Legendre polynomial.
    for moment, rate in ((Z, 12), (XZ, 12), (YZ, 12), (ZZ, 60)):
        for k in range(layers):
            here, lower, upper = moments[moment, k + 1], exchange[k], exchange[k + 1]
            fading = real(rate / 2) / thickness[k]
            for i in range(here.size):
                value = here[i] / (real(1) + fading * (lower[i] + upper[i]))
                here[i] = value if abs(value) > negligible else zero


@kernel
def mix_columns(state: np.ndarray, exchange: np.ndarray, thickness: np.ndarray, rows: np.ndarray) -> None:
    """Mix [row, tracer, moment, layer, column] in place. Both of the last axes have their halos.

    `exchange` [row, edge, column] is the air swapped in one step, and `thickness` that in each layer,
    both as shares of the column.
    """
    pivot, ratio = np.zeros_like(exchange[0]), np.zeros_like(exchange[0])
    for row in rows:
        _eliminate(exchange[row], thickness, pivot, ratio)
        for tracer in range(state.shape[1]):
            _mix(state[row, tracer], exchange[row], thickness, pivot, ratio)
