"""A Gaussian kernel on the sphere, for cells of the global grids. It keeps each entry's value."""

import numpy as np

from .compiler import kernel

_REACH = 3.0  # standard deviations


@kernel
def spread(
    rows: np.ndarray, columns: np.ndarray, row_counts: np.ndarray, widths: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pieces of some cells: whose each is, its own cell, and its share. `widths` are σ in radians."""
    owners, cells, shares = [0][:0], [0][:0], [0.0][:0]
    for n in range(rows.size):
        count, width, first, total = row_counts[n], widths[n], len(shares), 0.0
        step, reach = np.pi / count, int(_REACH * width * count / np.pi)
        lat = (rows[n] + 0.5) * step - np.pi / 2
        for row in range(max(rows[n] - reach, 0), min(rows[n] + reach + 1, count)):
            other = (row + 0.5) * step - np.pi / 2
            along, across = (2 * np.sin((other - lat) / 2)) ** 2, 4 * np.cos(lat) * np.cos(other)
            stride = min(int(1 / np.cos(other)), count // 4)  # polar cells are slivers; one stands for many
            for shift in range(0, count + 1, stride):  # half way round, each way
                square = along + across * np.sin(shift * step / 2) ** 2  # of the chord
                if square > (_REACH * width) ** 2:
                    break
                for side in range(1 if shift in (0, count) else 2):
                    owners.append(n)
                    cells.append(row * 2 * count + (columns[n] + (1 - 2 * side) * shift) % (2 * count))
                    shares.append(stride * np.cos(other) * np.exp(-square / (2 * width**2 + 1e-30)))
                    total += shares[-1]
        for piece in range(first, len(shares)):
            shares[piece] /= total
    return np.array(owners), np.array(cells), np.array(shares)
