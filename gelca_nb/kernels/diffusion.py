"""Vertical mixing in the grid model: implicit, so stable at any step, and conserving mass exactly."""

import numpy as np

from .compiler import kernel
from .moments import MEAN, XX, XY, XZ, YY, YZ, ZZ, X, Y, Z


@kernel
def mix_columns(state: np.ndarray, exchange: np.ndarray, thickness: np.ndarray, rows: np.ndarray) -> None:
    """Mix [row, tracer, moment, layer, column] in place. Both of the last axes have their halos.

    `exchange` [row, interface, column] is the air swapped in one step, and `thickness` that in each
    layer, both as shares of the column.
    """
    real, layers, width = state.dtype.type, thickness.size, state.shape[-1]
    pivot, ratio = np.empty((layers, width), state.dtype), np.zeros((layers + 1, width), state.dtype)
    for row in rows:
        for k in range(layers):  # the tridiagonal elimination, shared by all tracers and moments
            lower, upper = exchange[row, k], exchange[row, k + 1]
            for i in range(width):
                pivot[k, i] = real(1) / (thickness[k] + lower[i] * (real(1) - ratio[k, i]) + upper[i])
            for i in range(width):
                ratio[k + 1, i] = upper[i] * pivot[k, i]
        for tracer in state[row]:
            for moment in (MEAN, X, Y, XX, YY, XY):
                for k in range(layers):
                    below, here, lower, depth = (
                        tracer[moment, k],
                        tracer[moment, k + 1],
                        exchange[row, k],
                        thickness[k],
                    )
                    for i in range(width):
                        here[i] = (depth * here[i] + lower[i] * below[i]) * pivot[k, i]
                for k in range(layers - 1, 0, -1):
                    here, above = tracer[moment, k], tracer[moment, k + 1]
                    for i in range(width):
                        here[i] += ratio[k, i] * above[i]
            # Structure within a layer fades at the rate of its own Legendre polynomial.
            for moment, rate in ((Z, 12), (XZ, 12), (YZ, 12), (ZZ, 60)):
                for k in range(layers):
                    here, lower, upper = tracer[moment, k + 1], exchange[row, k], exchange[row, k + 1]
                    fading = real(rate / 2) / thickness[k]
                    for i in range(width):
                        here[i] /= real(1) + fading * (lower[i] + upper[i])
