"""A fixed fine map, with coarser copies of itself so that a large cell costs no more than a small one."""

from collections.abc import Callable, Iterable
from typing import Self

import numpy as np

from ..kernels.patterns import COLUMNS, ROWS, Runs, add_means, coarsen, encode_strip
from ..storage import cached_arrays
from .coarse import AREA_PER_UNIT, GLOBE, SINES, CoarseGrid

_COARSER_SIZES = (4, 8, 15, 30, 60)
_CACHE_VERSION = 1


def _runs(
    rows: np.ndarray, west: np.ndarray, east: np.ndarray, layer: np.ndarray, weight: np.ndarray
) -> Runs:
    row_start = np.searchsorted(rows, np.arange(ROWS + 1))
    return Runs(1, row_start, west.astype("u2"), east.astype("u2"), layer.astype("u1"), weight.astype("f4"))


def runs_from_cells(rows: np.ndarray, columns: np.ndarray, weights: np.ndarray) -> Runs:
    """Weights that fall in one cell add up."""
    cells, which = np.unique(rows * COLUMNS + columns, return_inverse=True)
    rows, west = np.divmod(cells, COLUMNS)
    return _runs(rows, west, west + 1, np.zeros(cells.size), np.bincount(which, weights))


def runs_from_strips(strips: Iterable[tuple[int, int, np.ndarray]], classes: bool = False) -> Runs:
    """From (south row, west column, values [row, column]). With `classes`, value n is layer n − 1."""
    parts = []
    for south, first, strip in strips:
        rows, west, east, values = encode_strip(np.ascontiguousarray(strip))
        parts.append((rows + south, west + np.uint16(first), east + np.uint16(first), values))
    rows, west, east, values = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    del parts
    order = np.argsort(rows, kind="stable")
    rows, west, east, values = rows[order], west[order], east[order], values[order]
    if classes:
        return _runs(rows, west, east, values - 1, np.ones(rows.size, "f4"))
    return _runs(rows, west, east, np.zeros(rows.size, "u1"), values)


def _with_coarser_levels(finest: Runs) -> list[Runs]:
    levels = [finest]
    for size in _COARSER_SIZES:
        finer = next(level for level in reversed(levels) if size % level.size == 0)
        room = finer.west.size  # a copy with more runs is not worth its memory
        arrays = (np.empty(room, array.dtype) for array in finer[2:])
        level = Runs(size, np.zeros(ROWS // size + 1, np.int64), *arrays)
        if (count := coarsen(finer, size, SINES, level)) <= room:
            levels.append(Runs(size, level.row_start, *(array[:count].copy() for array in level[2:])))
    return levels


class Pattern:
    def __init__(self, levels: list[Runs]) -> None:
        self.levels = levels

    @classmethod
    def from_runs(cls, finest: Runs) -> Self:
        return cls(_with_coarser_levels(finest))

    @classmethod
    def cached(cls, name: str, build: Callable[[], Runs]) -> Self:
        """Built on first use, and mapped from the cache folder from then on."""

        def as_arrays() -> dict[str, np.ndarray]:
            levels = _with_coarser_levels(build())
            arrays = {f"{f}-{level.size}": getattr(level, f) for level in levels for f in Runs._fields[1:]}
            return arrays | {"sizes": np.array([level.size for level in levels])}

        stored = cached_arrays(f"{name}-v{_CACHE_VERSION}", as_arrays)
        return cls([Runs(int(s), *(stored[f"{f}-{s}"] for f in Runs._fields[1:])) for s in stored["sizes"]])

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for level in self.levels for array in level[1:])

    def level_within(self, size: int, other_size: int = 0) -> Runs:
        """The coarsest copy whose cells nest in cells of both sizes, so that no mean changes."""
        for level in reversed(self.levels):
            if size % level.size == 0 and other_size % level.size == 0:
                return level
        return self.levels[0]

    def map(self, size: int, factor: np.ndarray | None = None, grid: CoarseGrid = GLOBE) -> np.ndarray:
        """The mean of pattern × factor [layer, lat, lon] on the global grid of `size` × 30″."""
        factor = np.ones((1, *grid.shape), np.float32) if factor is None else factor
        means = np.zeros((ROWS // size) * (COLUMNS // size))
        runs, cells = self.level_within(size, grid.nesting_size), np.arange(means.size)
        add_means(runs, SINES, grid.x, grid.y, (factor, factor), (1.0, 0.0), cells, size, size, means)
        return means.reshape(ROWS // size, -1)

    def integrals(self, grid: CoarseGrid) -> np.ndarray:
        """Pattern × m² in each cell of a grid whose edges lie on the 30″ grid, all layers together."""
        runs, totals = self.level_within(grid.nesting_size), np.zeros(grid.shape)
        cuts, inside = grid.x.edges / runs.size, grid.x.cell >= 0
        cell_edges = np.arange(COLUMNS // runs.size + 1)
        for row, target in enumerate(grid.index_of_rows(np.arange(0, ROWS, runs.size))):
            part = slice(runs.row_start[row], runs.row_start[row + 1])
            if target < 0 or part.start == part.stop:
                continue
            west, east, weight = runs.west[part], runs.east[part], runs.weight[part].astype(np.float64)
            lengths = east.astype(np.int64) - west
            cells = np.repeat(east - np.cumsum(lengths), lengths) + np.arange(lengths.sum())
            dense = np.bincount(cells, np.repeat(weight, lengths), cell_edges.size - 1)
            along = np.add.reduceat(dense, cuts[:-1].astype(int)) * runs.size
            area = (SINES[(row + 1) * runs.size] - SINES[row * runs.size]) * AREA_PER_UNIT
            totals[target] += np.bincount(grid.x.cell[inside], along[inside], grid.shape[1]) * area
        return totals


# One everywhere: two cells, each a hemisphere.
UNIFORM = Pattern(
    [
        Runs(
            ROWS,
            np.array([0, 1]),
            *(np.array([v], t) for v, t in ((0, "u2"), (2, "u2"), (0, "u1"), (1, "f4"))),
        )
    ]
)
