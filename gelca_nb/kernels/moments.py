"""Advection by second-order moments (Prather 1986), one direction at a time.

Within a cell, the mixing ratio is a sum of Legendre polynomials in coordinates that run from −1 to 1
with the air's mass. A sweep moves the air exactly, then projects onto the new cell's polynomials.

The state is [latitude, tracer, moment, slab]. A slab is one latitude's [layer, longitude], flattened,
with a halo cell on every side: a neighbour in either direction is then a fixed shift away, and one
vectorised loop serves all three directions.

Without the limiter, a sweep's adjoint is the same sweep with the flow reversed, under the inner product
of the polynomials over the air's mass.
"""

import numpy as np

from .compiler import inner_kernel, kernel
from .elementary import largest

MOMENTS = 10
MEAN, X, Y, Z, XX, YY, ZZ, XY, XZ, YZ = range(MOMENTS)

# For each direction: the moments that share a polynomial across it, by their degree along it.
_EAST = np.array([[MEAN, X, XX], [Y, XY, -1], [Z, XZ, -1], [YY, -1, -1], [ZZ, -1, -1], [YZ, -1, -1]])
_NORTH = np.array([[MEAN, Y, YY], [X, XY, -1], [Z, YZ, -1], [XX, -1, -1], [ZZ, -1, -1], [XZ, -1, -1]])
_UP = np.array([[MEAN, Z, ZZ], [X, XZ, -1], [Y, YZ, -1], [XX, -1, -1], [YY, -1, -1], [XY, -1, -1]])

_CHUNK = 576  # cells whose matrices stay in the cache while all tracers pass; fewer starve the prefetcher
LARGEST_COURANT = 0.9

Three = tuple[np.ndarray, np.ndarray, np.ndarray]  # of the lower neighbour, the cell, the upper neighbour


@inner_kernel
def _piece_matrix(c: np.ndarray, a: np.ndarray, C: np.ndarray, A: np.ndarray, matrix: np.ndarray) -> None:
    """From a cell's moments to those that a piece of it brings to a new cell, [new, old, cell].

    The piece has centre c and half-width a in its old cell, and C and A in the new one.
    """
    real = matrix.dtype.type
    half, three, five = real(0.5), real(3), real(5)
    for n in range(_CHUNK):
        linear, square = A[n] * c[n], A[n] * half * (three * c[n] * c[n] + a[n] * a[n] - real(1))
        first, second = three * C[n], five * half * (three * C[n] * C[n] + A[n] * A[n] - real(1))
        tilt = A[n] * A[n] * a[n]
        matrix[n], matrix[_CHUNK + n], matrix[2 * _CHUNK + n] = A[n], linear, square
        matrix[3 * _CHUNK + n] = first * A[n]
        matrix[4 * _CHUNK + n] = first * linear + tilt
        matrix[5 * _CHUNK + n] = first * square + three * c[n] * tilt
        matrix[6 * _CHUNK + n] = second * A[n]
        matrix[7 * _CHUNK + n] = second * linear + five * C[n] * tilt
        matrix[8 * _CHUNK + n] = second * square + tilt * (five * three * C[n] * c[n] + A[n] * a[n])


@inner_kernel
def _matrices(
    mass: Three, low: np.ndarray, high: np.ndarray, new_mass: np.ndarray, work: np.ndarray, out: np.ndarray
) -> None:
    """The matrices of a cell's three pieces. `low` and `high` are the air that crosses its two faces."""
    zero, one = out.dtype.type(0), out.dtype.type(1)
    c, a, C, A = work[0], work[1], work[2], work[3]
    below, here, above = mass
    for n in range(new_mass.size):
        new_mass[n] = here[n] + low[n] - high[n]
    for n in range(new_mass.size):
        a[n], A[n] = max(low[n], zero) / below[n], max(low[n], zero) / new_mass[n]
    for n in range(_CHUNK):
        c[n], C[n] = one - a[n], A[n] - one
    _piece_matrix(c, a, C, A, out[0])
    for n in range(new_mass.size):
        a[n], A[n] = max(-high[n], zero) / above[n], max(-high[n], zero) / new_mass[n]
    for n in range(_CHUNK):
        c[n], C[n] = a[n] - one, one - A[n]
    _piece_matrix(c, a, C, A, out[2])
    for n in range(new_mass.size):
        lost_low, lost_high = max(-low[n], zero) / here[n], max(high[n], zero) / here[n]
        c[n], a[n] = lost_low - lost_high, one - lost_low - lost_high
    for n in range(_CHUNK):
        from_below, from_above = out[0, n], out[2, n]
        C[n], A[n] = from_below - from_above, one - from_below - from_above
    _piece_matrix(c, a, C, A, out[1])


@inner_kernel
def _combine(
    moments: Three, parts: tuple[slice, ...], groups: np.ndarray, matrices: np.ndarray, new: np.ndarray
) -> None:
    """The new moments of a chunk of cells: matrix × moments, summed over each cell's three pieces."""
    lower, same, upper = parts
    for tracer in range(len(new)):
        for group in range(len(groups)):
            degrees = 1 + (groups[group, 1] >= 0) + (groups[group, 2] >= 0)
            for of in range(degrees):
                old = groups[group, of]
                below, here = moments[0][tracer, old][lower], moments[1][tracer, old][same]
                above = moments[2][tracer, old][upper]
                for to in range(degrees):
                    total, at = new[tracer, groups[group, to]][same], (3 * to + of) * _CHUNK
                    p, q, r = matrices[0][at:], matrices[1][at:], matrices[2][at:]
                    if of == 0:
                        for n in range(total.size):
                            total[n] = p[n] * below[n] + q[n] * here[n] + r[n] * above[n]
                    else:
                        for n in range(total.size):
                            total[n] += p[n] * below[n] + q[n] * here[n] + r[n] * above[n]


@kernel
def _remap(
    moments: Three,
    mass: Three,
    faces: tuple[np.ndarray, np.ndarray],
    shift: int,
    width: int,
    groups: np.ndarray,
    new: np.ndarray,
    new_mass: np.ndarray,
) -> None:
    """One sweep of one slab, which is `width` cells wide. Neighbours lie `shift` cells to either side."""
    work, matrices = np.zeros((4, _CHUNK), new.dtype), np.empty((3, 9 * _CHUNK), new.dtype)
    for start in range(width, new_mass.size - width, _CHUNK):
        stop = min(start + _CHUNK, new_mass.size - width)
        lower = slice(start - shift, stop - shift)
        same = slice(start, stop)
        upper = slice(start + shift, stop + shift)
        masses = (mass[0][lower], mass[1][same], mass[2][upper])
        _matrices(masses, faces[0][same], faces[1][upper], new_mass[same], work, matrices)
        _combine(moments, (lower, same, upper), groups, matrices, new)


@inner_kernel
def _wrap(slabs: np.ndarray, width: int) -> None:
    """Fill the eastern and western halos of [anything, slab]."""
    for slab in slabs:
        for west in range(width, slab.size - width, width):
            slab[west], slab[west + width - 1] = slab[west + width - 2], slab[west + 1]


@kernel
def _eastward_cycles(mass: np.ndarray, east: np.ndarray, width: int, courant: np.ndarray) -> int:
    """Cells narrow toward the poles, so each latitude takes as many short sweeps as it needs."""
    zero = mass.dtype.type(0)
    courant[:] = 0
    for west in range(width + 1, mass.size - width, width):
        air, low, high = mass[west:], east[west:], east[west + 1 :]
        for n in range(width - 2):
            # What enters counts too, so that the adjoint, which reverses the flow, takes as many.
            moved = max(max(high[n], zero) - min(low[n], zero), max(low[n], zero) - min(high[n], zero))
            courant[n] = max(courant[n], moved / min(air[n], air[n] + low[n] - high[n]))
    return int(largest(courant) / LARGEST_COURANT) + 1


@inner_kernel
def _limit(slabs: np.ndarray, groups: np.ndarray, positive: np.ndarray) -> None:
    """Flatten each `positive` tracer until it is nowhere negative along one direction (Prather 1986)."""
    real = slabs.dtype.type
    for tracer in range(len(slabs)):
        if not positive[tracer]:
            continue
        mean, slope, curve = slabs[tracer, MEAN], slabs[tracer, groups[0, 1]], slabs[tracer, groups[0, 2]]
        first_cross, second_cross = slabs[tracer, groups[1, 1]], slabs[tracer, groups[2, 1]]
        for n in range(mean.size):
            level = mean[n] = max(mean[n], real(0))
            steepness = min(abs(slope[n]), real(1.5) * level)
            slope[n] = steepness if slope[n] > 0 else -steepness
            curve[n] = min(real(2) * level - steepness / real(3), max(steepness - level, curve[n]))
            first_cross[n] = min(max(first_cross[n], -level), level)
            second_cross[n] = min(max(second_cross[n], -level), level)


@kernel
def limit_northward(state: np.ndarray, positive: np.ndarray, rows: np.ndarray) -> None:
    for row in rows:
        _limit(state[row], _NORTH, positive)


@kernel
def sweep_east_and_up(
    state: np.ndarray,
    mass: np.ndarray,
    east: np.ndarray,
    up: np.ndarray,
    width: int,
    east_first: bool,
    positive: np.ndarray,
    rows: np.ndarray,
) -> None:
    """In place. `east` and `up` are the air that crosses each cell's western and lower face, [row, slab]."""
    spare, spare_mass = np.zeros_like(state[0]), np.ones_like(mass[0])
    courant = np.empty(width, mass.dtype)
    for row in rows:
        now, now_mass, then, then_mass, in_spare = state[row], mass[row], spare, spare_mass, False
        for eastward in (east_first, not east_first):
            cycles = _eastward_cycles(now_mass, east[row], width, courant) if eastward else 1
            flow = east[row] / state.dtype.type(cycles) if eastward else up[row]
            shift, groups = (1, _EAST) if eastward else (width, _UP)
            for _ in range(cycles):
                _limit(now, groups, positive)
                if eastward:
                    _wrap(now.reshape(-1, now_mass.size), width)
                    _wrap(now_mass.reshape(1, -1), width)
                _remap(
                    (now, now, now),
                    (now_mass, now_mass, now_mass),
                    (flow, flow),
                    shift,
                    width,
                    groups,
                    then,
                    then_mass,
                )
                now, now_mass, then, then_mass, in_spare = then, then_mass, now, now_mass, not in_spare
        if in_spare:
            _copy(spare.reshape(-1), state[row].reshape(-1))
            _copy(spare_mass, mass[row])


@kernel
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for n in range(source.size):  # several times faster than Numba's slice assignment
        target[n] = source[n]


@kernel
def sweep_north(
    state: np.ndarray,
    mass: np.ndarray,
    north: np.ndarray,
    width: int,
    new: np.ndarray,
    new_mass: np.ndarray,
    rows: np.ndarray,
) -> None:
    """Into `new`. `north` is the air that crosses each cell's southern face, and then the pole."""
    for row in rows:
        south, beyond = max(row - 1, 0), min(row + 1, len(state) - 1)
        moments, masses = (state[south], state[row], state[beyond]), (mass[south], mass[row], mass[beyond])
        _remap(moments, masses, (north[row], north[row + 1]), 0, width, _NORTH, new[row], new_mass[row])
