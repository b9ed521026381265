"""Column by column: from pressure levels to the terrain-following nodes."""

import numpy as np

from .compiler import kernel


@kernel
def to_nodes(
    values: np.ndarray,
    log_pressure: np.ndarray,
    log_surface_pressure: np.ndarray,
    lowest: np.ndarray,
    anchor: np.ndarray,
    anchor_level: float,
    nodes: np.ndarray,
) -> np.ndarray:
    """Interpolate [level, row, column] to [row, column, node], linearly in ln(pressure).

    Levels under `lowest` are below ground. In their place stands `anchor`, at `anchor_level`. If that is
    above the ground, the profile up to the first level is logarithmic in height, as the wind's is.
    """
    count, rows, columns = values.shape
    out = np.empty((rows, columns, nodes.size), np.float32)
    log_nodes = np.log(np.maximum(nodes, anchor_level) / anchor_level) if anchor_level > 0 else nodes
    for j in range(rows):
        for i in range(columns):
            below, below_level, node = anchor[j, i], 0.0, 0
            for k in range(lowest[j, i], count):
                above, level = values[k, j, i], log_surface_pressure[j, i] - log_pressure[k]
                place, span = nodes, level - below_level
                if k == lowest[j, i] and anchor_level > 0:
                    place, span = log_nodes, np.log(level / anchor_level)
                slope = (above - below) / span
                while node < nodes.size and nodes[node] < level:
                    out[j, i, node] = below + slope * (place[node] - below_level)
                    node += 1
                below, below_level = above, level
            out[j, i, node:] = below
    return out


@kernel
def first_crossing(profile: np.ndarray, threshold: np.ndarray, place: np.ndarray) -> np.ndarray:
    """The `place` at which each rising profile [row, column, node] first passes its threshold."""
    out = place[:, :, -1].copy()
    for j in range(profile.shape[0]):
        for i in range(profile.shape[1]):
            for k in range(1, profile.shape[2]):
                if profile[j, i, k] > threshold[j, i]:
                    share = (profile[j, i, k] - threshold[j, i]) / (profile[j, i, k] - profile[j, i, k - 1])
                    out[j, i] = place[j, i, k] - share * (place[j, i, k] - place[j, i, k - 1])
                    break
    return out
