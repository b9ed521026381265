"""The air that the grid model moves: winds averaged over its layers, and flows that match the air's mass."""

import numpy as np

from .compiler import inner_kernel, kernel


@kernel
def layer_integrals(profiles: np.ndarray, node_sigma: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """∫ dσ of [row, column, node] between `edges` [row, edge, column].

    Above the last node, its value holds.
    """
    rows, columns, nodes = profiles.shape
    out = np.empty((rows, edges.shape[1] - 1, columns), np.float32)
    widths = node_sigma[:-1] - node_sigma[1:]
    for j in range(rows):
        for i in range(columns):
            profile, n, below_node, below_edge = profiles[j, i], 0, 0.0, 0.0
            for k in range(out.shape[1]):
                edge = edges[j, k + 1, i]
                while n < nodes - 1 and node_sigma[n + 1] > edge:
                    below_node += 0.5 * (profile[n] + profile[n + 1]) * widths[n]
                    n += 1
                part = node_sigma[n] - edge
                slope = (profile[n + 1] - profile[n]) / widths[n] if n < nodes - 1 else 0.0
                total = below_node + part * (profile[n] + 0.5 * slope * part)
                out[j, k, i], below_edge = total - below_edge, total
    return out


@kernel
def balance(
    flows: tuple[np.ndarray, np.ndarray],
    corrections: tuple[np.ndarray, np.ndarray],
    shares: np.ndarray,
    masses: tuple[np.ndarray, np.ndarray],
    seconds: float,
    out: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> float:
    """Correct the eastward and northward flows, and find the upward one that turns one mass into the other.

    `out` has halos, and `shares` divides each column's correction among its layers. Returns the highest
    rate (s⁻¹) at which a northward or upward sweep, coming last, could drain a cell.
    """
    rows, layers, columns = flows[0].shape
    work, fastest = np.zeros((6, columns + 1)), 0.0
    east, south, north, low, high, rate = work[0], work[1], work[2], work[3], work[4], work[5]
    for j in range(rows):
        low[:] = 0
        for k in range(layers):
            _corrected(flows[0][j, k], corrections[0][j], shares[k], east)
            _corrected(flows[1][j, k], corrections[1][j], shares[k], south)
            _corrected(flows[1][j + 1, k], corrections[1][j + 1], shares[k], north)
            east[columns], before, after = east[0], masses[0][j, k], masses[1][j, k]
            for i in range(columns):
                high[i] = (
                    low[i] - (east[i + 1] - east[i] + north[i] - south[i]) - (after[i] - before[i]) / seconds
                )
            for i in range(columns):
                net_north, net_up = max(north[i] - south[i], 0.0), max(high[i] - low[i], 0.0)
                northward = max(north[i], 0.0) - min(south[i], 0.0)
                upward = max(high[i], 0.0) - min(low[i], 0.0)
                drained = max(east[i + 1] - east[i], 0.0) + max(northward + net_up, upward + net_north)
                rate[i] = max(rate[i], drained / min(before[i], after[i]))
            _store(east, out[0][j, k + 1, 1:])
            _store(south, out[1][j, k + 1, 1:-1])
            _store(low, out[2][j, k + 1, 1:-1])
            _store(high, low)
    for i in range(columns):
        fastest = max(fastest, rate[i])
    return fastest


@inner_kernel
def _corrected(flow: np.ndarray, correction: np.ndarray, share: float, out: np.ndarray) -> None:
    for i in range(flow.size):
        out[i] = flow[i] + share * correction[i]


@inner_kernel
def _store(values: np.ndarray, out: np.ndarray) -> None:
    for i in range(out.size):
        out[i] = values[i]


@kernel
def blend_rows(
    early: np.ndarray, late: np.ndarray, lateness: float, factor: float, out: np.ndarray, rows: np.ndarray
) -> None:
    """Of [row, slab]."""
    first, second = out.dtype.type(factor * (1 - lateness)), out.dtype.type(factor * lateness)
    for row in rows:
        a, b, blended = early[row], late[row], out[row]
        for n in range(blended.size):
            blended[n] = first * a[n] + second * b[n]
