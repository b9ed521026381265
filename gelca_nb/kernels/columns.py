"""Column by column: from a file's levels to the terrain-following nodes."""

import numpy as np

from .compiler import f32, kernel, u64

_ON_THE_GROUND = 1e-4  # a level within a metre of it


@kernel
def to_nodes(
    values: np.ndarray, levels: np.ndarray, anchor: np.ndarray, anchor_level: float, nodes: np.ndarray
) -> np.ndarray:
    """Interpolate [level, row, column] to [row, column, node], linearly in `levels`, ln(pₛ / p).

    Levels below ground are skipped. In their place stands `anchor`, at `anchor_level`, or if that is empty,
    the lowest value. Above a raised anchor the profile is logarithmic in height, as the wind's is.
    """
    count, rows, columns = values.shape
    out = np.empty((rows, columns, nodes.size), np.float32)
    log_nodes = (
        np.log(np.maximum(nodes, anchor_level) / anchor_level) if anchor_level > 0 else nodes
    ).astype(f32)
    own_nodes = nodes.astype(f32)
    missing = (values.view(np.uint32) & 0x7FFFFFFF) > 0x7F800000  # NaN, which fast maths cannot test for
    for j in range(rows):
        for i in range(columns):
            lowest = 0
            while lowest < count - 1 and (missing[lowest, j, i] or levels[lowest, j, i] < -_ON_THE_GROUND):
                lowest += 1
            below, below_level = anchor[j, i] if anchor.size else values[lowest, j, i], f32(0)
            column, node = out[j, i], u64(0)
            while lowest < count and levels[lowest, j, i] < max(2 * anchor_level, _ON_THE_GROUND):
                lowest += 1
            for k in range(lowest, count):
                above, level = values[k, j, i], levels[k, j, i]
                if k == lowest and anchor_level > 0:
                    slope = (above - below) / np.log(level / f32(anchor_level))
                    while node < nodes.size and own_nodes[node] < level:
                        column[node], node = below + slope * log_nodes[node], node + u64(1)
                else:
                    slope = (above - below) / (level - below_level)
                    while node < nodes.size and own_nodes[node] < level:
                        column[node], node = below + slope * (own_nodes[node] - below_level), node + u64(1)
                below, below_level = above, level
            for rest in range(node, u64(nodes.size)):
                column[rest] = below
    return out


@kernel
def integrate(profiles: np.ndarray, coordinate: np.ndarray) -> np.ndarray:
    """Of [row, column, node], from the first node to each node, by trapezoids."""
    total, halves = np.empty_like(profiles), ((coordinate[1:] - coordinate[:-1]) / 2).astype(np.float32)
    for j in range(profiles.shape[0]):
        for i in range(profiles.shape[1]):
            profile, out, below = profiles[j, i], total[j, i], np.float32(0)
            out[0] = 0
            for k in range(halves.size):
                below += halves[k] * (profile[k] + profile[k + 1])
                out[k + 1] = below
    return total


@kernel
def interleave(quantities: tuple[np.ndarray, ...], out: np.ndarray) -> None:
    """From four of [row, column, node] into the start of [row, column, node, quantity]."""
    a, b, c, d = quantities
    for j in range(a.shape[0]):
        for i in range(a.shape[1]):
            for k in range(a.shape[2]):
                out[j, i, k, 0], out[j, i, k, 1] = a[j, i, k], b[j, i, k]
                out[j, i, k, 2], out[j, i, k, 3] = c[j, i, k], d[j, i, k]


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


@kernel
def weigh_neighbours(values: np.ndarray, weights: np.ndarray, periodic: bool) -> np.ndarray:
    """Along the middle axis of three. Open ends are mirrored in a point, which keeps a straight line."""
    out, count, reach = np.zeros_like(values), values.shape[1], weights.size // 2
    for j in range(len(values)):
        for i in range(count):
            total = out[j, i]
            for n in range(weights.size):
                place, weight = i + n - reach, weights[n]
                end = place % count if periodic else min(max(place, 0), count - 1)
                mirrored = end if periodic else min(max(2 * end - place, 0), count - 1)
                near, far = values[j, end], values[j, mirrored]
                for k in range(total.size):
                    total[k] += weight * (near[k] + near[k] - far[k])
    return out
