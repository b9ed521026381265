"""Fluxes: for each category, a sum of fixed fine patterns, each times a coarse factor that varies in time."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from ..clock import hour_of
from ..constants import HOUR, MOLAR_MASS_CARBON, YEAR
from ..kernels.patterns import PER_DEGREE, add_means
from ..surface.coarse import SINES, CoarseGrid
from ..surface.pattern import UNIFORM, Pattern
from .calendar import Calendar, Constant

PG_C_PER_YEAR = 1e-6 * MOLAR_MASS_CARBON * YEAR / 1e12  # for 1 µmol s-1
_STEPS_KEPT = 4


class Factor:
    """A coarse field in time. `read(step)` is float32 [layer, lat, lon]."""

    def __init__(self, grid: CoarseGrid, calendar: Calendar, read: Callable[[int], np.ndarray]) -> None:
        self.grid, self.calendar = grid, calendar
        self.read = lru_cache(_STEPS_KEPT)(lambda step: np.ascontiguousarray(read(step), np.float32))

    @classmethod
    def constant(cls, grid: CoarseGrid, values: np.ndarray | float = 1.0) -> "Factor":
        return cls(grid, Constant(), lambda step: np.broadcast_to(values, (1, *grid.shape)).copy())

    @cached_property
    def mean(self) -> np.ndarray:
        shares = self.calendar.durations / self.calendar.durations.sum()
        return np.asarray(sum(share * self.read(step) for step, share in enumerate(shares)))


class Component:
    """Pattern × factor, in µmol m⁻² s⁻¹."""

    def __init__(self, pattern: Pattern, factor: Factor) -> None:
        self.pattern, self.factor = pattern, factor
        self.map = lru_cache(2 * _STEPS_KEPT)(
            lambda step, size: pattern.map(size, factor.read(step), factor.grid)
        )


@dataclass
class Category:
    source: str
    components: list[Component]
    synthetic: bool = False
    assumptions: list[str] = field(default_factory=list)

    @cached_property
    def coverage(self) -> Component | None:
        """One inside a regional map and zero outside; None for a global flux."""
        grid = self.components[0].factor.grid
        return None if grid.is_global else Component(UNIFORM, Factor.constant(grid))


class FluxHour:
    """Some components' mean over one clock hour. Once made, any thread may read it."""

    def __init__(self, components: list[Component], hour: int, climatology: bool) -> None:
        self._shares = [(part, part.factor.calendar.shares(hour, climatology)) for part in components]
        self._pairs = []
        for part, shares in self._shares:
            padded = [*shares, (shares[-1][0], 0.0)]
            for (a, a_share), (b, b_share) in zip(padded[::2], padded[1::2], strict=False):
                self._pairs.append((part, (part.factor.read(a), part.factor.read(b)), (a_share, b_share)))

    def at(self, cells: np.ndarray, size: int) -> np.ndarray:
        """The mean flux in some cells of the global grid of `size` × 30″."""
        means = np.zeros(cells.size)
        for part, factors, shares in self._pairs:
            grid = part.factor.grid
            runs = part.pattern.level_within(size, grid.nesting_size)
            add_means(runs, SINES, grid.x, grid.y, factors, shares, cells, size, size, means)
        return means

    def map(self, size: int) -> np.ndarray:
        """The mean flux in all of its cells, [lat, lon]."""
        return np.asarray(
            sum(share * part.map(step, size) for part, shares in self._shares for step, share in shares)
        )


class Fluxes:
    """Surface fluxes by category, as `open_fluxes` returns them. Upward is positive."""

    def __init__(self, categories: dict[str, Category]) -> None:
        self.by_category = categories

    def __repr__(self) -> str:
        return f"<Fluxes {self.name}>"

    @property
    def categories(self) -> list[str]:
        return list(self.by_category)

    @property
    def name(self) -> str:
        return "; ".join(f"{name}: {category.source}" for name, category in self.by_category.items())

    @property
    def synthetic(self) -> bool:
        return any(category.synthetic for category in self.by_category.values())

    @property
    def nbytes(self) -> int:
        """The most memory that the patterns, and the steps kept of the factors, can take."""
        parts = [part for category in self.by_category.values() for part in category.components]
        factors = sum(
            part.factor.read(0).nbytes * min(part.factor.calendar.durations.size, _STEPS_KEPT)
            for part in parts
        )
        return factors + sum(pattern.nbytes for pattern in {part.pattern for part in parts})

    def totals(self) -> pd.Series:
        """Each category's global total in Pg C a year, as a mean over its own period."""
        areas = CoarseGrid.regular(1).areas

        def total(part: Component) -> float:
            return (
                part.pattern.map(PER_DEGREE, part.factor.mean.astype(np.float32), part.factor.grid) * areas
            ).sum()

        totals = {name: sum(map(total, category.components)) for name, category in self.by_category.items()}
        return pd.Series(totals, name="Pg C a year") * PG_C_PER_YEAR

    def during(self, hour: int, climatology: bool) -> list[FluxHour]:
        return [FluxHour(category.components, hour, climatology) for category in self.by_category.values()]

    def require_period(self, start: float, end: float, climatology: bool) -> None:
        """Read every step that a period needs, so that a fault shows before the long work."""
        hours = range(hour_of(start), int(np.ceil(end / HOUR)))
        for category in self.by_category.values():
            factor = category.components[0].factor  # the others derive from it, or are built in
            for step in sorted(
                {step for hour in hours for step, _ in factor.calendar.shares(hour, climatology)}
            ):
                factor.read(step)

    def assumptions(self, start: float, end: float) -> dict[str, str]:
        found = {}
        for name, category in self.by_category.items():
            in_time = category.components[0].factor.calendar.assumption(start, end)
            outside = "zero outside its map" if category.coverage else None
            if notes := [note for note in (in_time, outside, *category.assumptions) if note]:
                found[name] = "; ".join(notes)
        return found
