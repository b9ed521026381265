"""A Piece: one variable of one file, at some times and levels. It is what every reader provides."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..clock import format_time
from ..constants import STANDARD_PRESSURE
from ..errors import GelcaError
from ..files.units import conversion
from .mesh import Mesh
from .variables import Variable


@dataclass(eq=False)
class Piece:
    variable: Variable
    name: str  # as the file calls it
    file: str
    units: str
    mesh: Mesh
    times: np.ndarray | None  # s since 1970
    read: Callable[[int], np.ndarray]  # one time, [level, row, column], in `units`
    levels: np.ndarray | None = None  # [level, (a, b)]: pressure = a + b × surface pressure
    pressure: Callable[[int], np.ndarray] | None = None  # Pa. With it, `levels` only gives their order
    starts: np.ndarray | None = None  # for means or sums: when the period that ends at each time began
    assumed: tuple[str, str] | None = None  # a quantity, and what was assumed about it

    @property
    def label(self) -> str:
        return f"'{self.name}' in {self.file}"

    def when(self, step: int) -> str:
        return self.label if self.times is None else f"{self.label} at {format_time(self.times[step])}"

    @cached_property
    def follows_terrain(self) -> bool:
        return self.levels is not None and bool(self.levels[:, 1].any())

    @cached_property
    def _to_si(self) -> tuple[float, float]:
        variable = self.variable
        units = self.units or ("1" if variable.units == "1" else "")
        for target, factor in {variable.units: 1.0, **variable.other_units}.items():
            if found := conversion(units, target):
                return found[0] * factor * variable.sign, found[1] * factor
        if self.starts is not None and (factor := variable.sum_factor(units) or 0):
            return factor * variable.sign, 0.0
        problem = f"has the unknown units '{units}'" if units else "has no units"
        raise GelcaError(
            f"{self.label} {problem}. Set its 'units' attribute, to '{variable.units}' or the like."
        )

    def require_units(self) -> None:
        _ = self._to_si

    def values(self, step: int) -> np.ndarray:
        """In SI units. A sum over time is given as its mean rate."""
        scale, offset = self._to_si
        if self.times is not None and self.starts is not None and self.variable.sum_factor(self.units):
            scale /= self.times[step] - self.starts[step]
        values = self.read(step).astype(np.float32, copy=False)
        return values if (scale, offset) == (1, 0) else values * np.float32(scale) + np.float32(offset)


def on_pressure(pascals: np.ndarray) -> np.ndarray:
    return np.stack([pascals, np.zeros(len(pascals))], axis=1)


def in_order(count: int) -> np.ndarray:
    """Stand-in levels from the ground up, for a Piece that reads its own pressure."""
    return np.stack([np.zeros(count), 1 - np.arange(count) / count], axis=1)


def usual_pressure(level: tuple[float, float]) -> float:
    return level[0] + level[1] * STANDARD_PRESSURE
