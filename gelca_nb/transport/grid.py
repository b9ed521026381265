"""The grid model's layout and its vertical mixing."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..constants import VON_KARMAN
from ..errors import GelcaError
from ..kernels import layout
from ..kernels.visits import STACK_EDGES
from ..surface.coarse import CoarseGrid

# Pressure over surface pressure at the layers' edges.
# fmt: off
_SIGMA = {
    15: (1, .99, .975, .955, .93, .90, .865, .825, .77, .69, .58, .46, .34, .22, .11, 0),
    32: (1, .994, .987, .978, .968, .956, .942, .927, .91, .892, .872, .85, .826, .80, .77, .735, .695,
         .65, .60, .55, .495, .44, .385, .33, .28, .23, .185, .14, .10, .07, .04, .02, 0),
}
# fmt: on
_SCALE_HEIGHT = 8200.0  # m, near the ground
_LEAST_MIXED_DIFFUSIVITY = 1.0  # m2 s-1


@dataclass(frozen=True)
class Grid:
    """The grid model: NIES-TM's published design, in this project's own code.

    `degrees` is 10, 2.5 or 1.25, and `levels` 15 or 32. `sampling` reads the model in the "cell" that
    holds a point (Ganshin et al. 2012) or "interpolated" between cells (Belikov et al. 2016).
    """

    degrees: float = 2.5
    levels: int = 15
    sampling: str = "interpolated"
    precision: str = "float32"

    def __post_init__(self) -> None:
        choices = {
            "degrees": (10, 2.5, 1.25),
            "levels": tuple(_SIGMA),
            "sampling": ("interpolated", "cell"),
            "precision": ("float32", "float64"),
        }
        for name, allowed in choices.items():
            if getattr(self, name) not in allowed:
                raise GelcaError(f"The grid's {name} must be one of {allowed}, not {getattr(self, name)!r}.")

    @cached_property
    def cells(self) -> CoarseGrid:
        return CoarseGrid.regular(self.degrees)

    @cached_property
    def sigma(self) -> np.ndarray:
        return np.array(_SIGMA[self.levels], np.float64)

    @cached_property
    def mid_sigma(self) -> np.ndarray:
        return (self.sigma[1:] + self.sigma[:-1]) / 2

    @cached_property
    def emission_shares(self) -> np.ndarray:
        """[(the surface, then each layer of stacks), layer]."""
        stacks = np.exp(-np.array(STACK_EDGES) / _SCALE_HEIGHT)[:, None]
        overlap = (np.minimum(stacks[:-1], self.sigma[:-1]) - np.maximum(stacks[1:], self.sigma[1:])).clip(0)
        return np.vstack([np.arange(self.levels) == 0, overlap / overlap.sum(axis=1, keepdims=True)])

    def mixed_layers(self, surface: np.ndarray) -> np.ndarray:
        """How many layers of each column count as the mixed layer: those nine tenths inside it."""
        nearly_top = -np.log(self.sigma[1:] - 0.1 * np.diff(self.sigma))
        return np.searchsorted(nearly_top, surface[layout.MIXED_LEVEL]).clip(1, self.levels - 1)

    def exchange_rates(self, surface: np.ndarray, free_diffusivity: float) -> np.ndarray:
        """The share of a column's air swapped each second across each edge, [row, edge, column].

        Inside the mixed layer, K = κ w z (1 − z/h)² (Troen and Mahrt 1986). Its top is closed, as it is
        for the particles: air passes only as the top rises and falls, or with the mean wind.
        """
        mixed_level, ustar, buoyancy, scale_height = (
            surface[n][:, None] for n in range(layout.SURFACE_PRESSURE)
        )
        sigma = self.sigma[1:-1, None].astype(np.float32)
        height, depth = -np.log(sigma) * scale_height, mixed_level * scale_height
        velocity = np.cbrt(ustar**3 + 0.28 * np.maximum(buoyancy, 0) * depth)
        velocity = velocity / (1 + 5 * VON_KARMAN * height * np.maximum(-buoyancy, 0) / ustar**3)
        mixed = np.maximum(
            VON_KARMAN * velocity * height * (1 - height / depth) ** 2, _LEAST_MIXED_DIFFUSIVITY
        )
        above_top = np.arange(1, self.levels)[:, None] - self.mixed_layers(surface)[:, None]
        diffusivity = np.where(above_top < 0, mixed, np.where(above_top > 0, np.float32(free_diffusivity), 0))
        rates = (
            diffusivity * (sigma / scale_height) ** 2 / -np.diff(self.mid_sigma)[:, None].astype(np.float32)
        )
        return np.pad(rates, ((0, 0), (1, 1), (0, 0)))
