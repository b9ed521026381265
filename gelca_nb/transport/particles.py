"""A run of the particles. All swarms cross one stretch of time together, so the weather is read once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from ..clock import Progress, hour_of, split_period
from ..constants import DAY
from ..errors import GelcaError
from ..kernels.layout import WORK, Weather
from ..kernels.particles import advance, plan_steps, plume_width
from ..kernels.patterns import PER_DEGREE
from ..kernels.visits import LAYER_STEP
from ..met import Met
from ..met.met import Sounding
from .physics import Physics, require_kind, require_number
from .receptors import ReceptorSource, place, read_receptors
from .swarm import SWARM_SIZE, Positions, Swarm
from .workers import Workers

RESOLUTIONS = ("1deg", "1km")
MAX_DAYS, MAX_PARTICLES, MAX_PARTICLES_IN_RUN = 60, 1_000_000, 100_000_000

CELL_SIZES = (1, 2, 4, 8, 15, 30, 60, 120)  # in 30″; each nests in a degree
_CELL_METRES = 926.6  # 30″ of latitude
_CELLS_PER_WIDTH = 2  # in one standard deviation of the plume; they then widen it by 2 %
_FASTEST_WIDENING = 1.0  # m s-1; a plume that is wider for its age has split, and needs its detail
_SHORTEST_STEP, _LONGEST_STEP = 15.0, 600.0  # s


@dataclass(frozen=True)
class Settings:
    days: float
    particles: int
    seed: int
    physics: Physics
    threads: int | None = None
    direction: int = -1

    def __post_init__(self) -> None:
        require_kind("physics", self.physics, Physics)
        require_number("days", self.days, 1e-4, MAX_DAYS)
        require_number("particles", self.particles, 1, MAX_PARTICLES, whole=True)
        require_number("seed", self.seed, 0, 2**63 - 1, whole=True)
        if self.threads is not None:
            require_number("threads", self.threads, 1, 1024, whole=True)


def require_resolution(resolution: str) -> None:
    if resolution not in RESOLUTIONS:
        raise GelcaError(f"resolution must be '1deg' or '1km', not {resolution!r}.")


class Observer:
    """Is told what the particles touch. Only `see` is called from several threads, one for each swarm."""

    stacks = False  # whether it also wants the visits to the layers of stacks

    def begin_hour(self, hour: int) -> None:
        """The visits that follow belong to this clock hour, counted from 1970."""

    def see(self, swarm: Swarm, time: float, size: int, visits: np.ndarray) -> None:
        """The swarm has reached `time`, by way of `visits` to cells of `size` × 30″."""

    def finish(self, swarm: Swarm) -> None:
        """The swarm has ended."""


class ParticleRun:
    """Checks its input when it is made, and moves the particles in `run`."""

    def __init__(self, met: Met, receptors: ReceptorSource, settings: Settings) -> None:
        table, seconds, particles = read_receptors(receptors), settings.days * DAY, int(settings.particles)
        if len(table) * particles > MAX_PARTICLES_IN_RUN:
            raise GelcaError(
                f"{len(table):,} receptors of {particles:,} particles exceed the limit of "
                f"{MAX_PARTICLES_IN_RUN:,} particles in one run. Split the receptors."
            )
        self.met, self.settings, self.shape = met, settings, (len(table), particles)
        before, after = (seconds, 0.0) if settings.direction < 0 else (0.0, seconds)
        self.receptors = place(table, met, before, after)
        self._starts = self.receptors.time - before
        self._ends = self.receptors.time + self.receptors.duration + after
        self.start, self.end = float(self._starts.min()), float(self._ends.max())

        self.at_release = np.empty((len(table), len(Sounding._fields)))
        self.ends = Positions(*np.empty((len(Positions._fields), *self.shape), np.float32))
        self.end_times, self.has_left = np.empty(self.shape), np.empty(self.shape, bool)
        self._physics = settings.physics.for_kernels(settings.direction)

    def periods(self) -> list[tuple[float, float]]:
        """The separate stretches of time in which any particle moves."""
        order = np.argsort(self._starts)
        starts, reach = self._starts[order], np.maximum.accumulate(self._ends[order])
        breaks = np.flatnonzero(starts[1:] > reach[:-1])
        return list(zip(starts[np.append(0, breaks + 1)], reach[np.append(breaks, -1)], strict=True))

    def _segments(self) -> list[tuple[float, float]]:
        """In the order of travel. None spans a clock hour or a step of the weather."""
        edges = [split_period(start, end, self.met.all_times) for start, end in self.periods()]
        segments = [(float(a), float(b)) for times in edges for a, b in pairwise(times)]
        return segments if self.settings.direction > 0 else [(b, a) for a, b in reversed(segments)]

    def _swarms(self) -> list[Swarm]:
        """The first to start is the last in the list."""
        (receptors, particles), direction = self.shape, self.settings.direction
        parts = [
            slice(first, min(first + SWARM_SIZE, particles)) for first in range(0, particles, SWARM_SIZE)
        ]
        seconds = self.settings.days * DAY
        swarms = [
            Swarm(self.receptors, n, part, seconds, direction) for n in range(receptors) for part in parts
        ]
        return sorted(swarms, key=lambda swarm: swarm.origin * direction)[::-1]

    def run(self, observer: Observer, fine: bool, progress: Progress) -> None:
        """`fine` says whether the observer wants cells smaller than 1°."""
        waiting, moving, segments = self._swarms(), [], self._segments()
        steps = [self.met.intervals_at((begin + end) / 2) for begin, end in segments]
        following = dict(pairwise(dict.fromkeys(steps)))
        with Workers(self.settings.threads) as workers:
            upcoming, loaded = workers.ahead(self._weather, steps[0]), None
            for number, ((begin, end), step) in enumerate(zip(segments, steps, strict=True)):
                progress("particles", number / len(segments))
                if step != loaded:
                    weather, loaded = upcoming(), step
                    upcoming = workers.ahead(self._weather, following.get(step, step))
                while waiting and waiting[-1].clock(end) > 0:
                    moving.append(swarm := waiting.pop())
                    self._release(swarm, dict(zip(step, weather, strict=True)), (begin + end) / 2)
                observer.begin_hour(hour_of((begin + end) / 2))
                workers.share_out(partial(self._cross, begin, end, weather, observer, fine), moving)

                for swarm in moving:
                    if swarm.clock(end) >= swarm.lifetime - 1e-3:
                        observer.finish(swarm)
                        self._keep_ends(swarm)
                moving = [swarm for swarm in moving if swarm.blocks.size]
        progress("particles", 1.0)

    def _weather(self, intervals: Sequence[tuple[Met, int]]) -> tuple[Weather, ...]:
        return tuple(region.weather(step) for region, step in intervals)

    def _release(self, swarm: Swarm, weather: dict[tuple[Met, int], Weather], time: float) -> None:
        lon, lat, height = (float(column[swarm.receptor]) for column in self.receptors[1:4])
        finest = self.met.finest_at(lon, lat, time)
        here = self.at_release[swarm.receptor] = finest[0].sounding(
            weather[finest], lon, lat, height, swarm.origin
        )
        swarm.release(self.receptors, int(self.settings.seed), here.level, here.surface_pressure)

    def _cross(
        self,
        begin: float,
        end: float,
        weather: tuple[Weather, ...],
        observer: Observer,
        fine: bool,
        swarms: Sequence[Swarm],
    ) -> None:
        fixed_step, scratch = self.settings.physics.time_step, np.zeros(1, WORK)
        for swarm in swarms:
            first, last = max(swarm.clock(begin), 0.0), min(swarm.clock(end), swarm.lifetime)
            if (width := plume_width(swarm.blocks, first)) < 0:
                continue
            if fixed_step:
                edges = plan_steps(first, last, 0.0, float(fixed_step), float(fixed_step))
                size = 1 if fine else PER_DEGREE
            else:
                shortest = min(max(_SHORTEST_STEP, swarm.release_seconds / 60), 4 * _SHORTEST_STEP)
                edges = plan_steps(first, last, swarm.release_seconds, shortest, _LONGEST_STEP)
                size = _cell_size(min(width, _FASTEST_WIDENING * (first - swarm.release_seconds)))
            visits, swarm.next_draw = advance(
                swarm.blocks,
                scratch,
                edges,
                weather,
                swarm.origin,
                self._physics,
                PER_DEGREE // size,
                swarm.next_draw,
                observer.stacks,
            )
            observer.see(swarm, swarm.origin + swarm.direction * last, size, visits)

    def _keep_ends(self, swarm: Swarm) -> None:
        here, positions = (swarm.receptor, swarm.particles), swarm.positions()
        lon, lat = self.met.grid.clip(positions.lon, positions.lat)
        for kept, values in zip(self.ends, positions._replace(lon=lon, lat=lat), strict=True):
            kept[here] = values
        self.end_times[here], self.has_left[here] = swarm.stop_times(), swarm.has_left()
        swarm.blocks = swarm.blocks[:0].copy()


def _cell_size(plume_metres: float) -> int:
    fitting = [size for size in CELL_SIZES if size * _CELL_METRES * _CELLS_PER_WIDTH <= plume_metres]
    return max(fitting, default=1)


def degree_cells(cells: np.ndarray, size: np.ndarray | int) -> np.ndarray:
    """The 1° cell that holds each cell of `size` × 30″, in the same layer."""
    per_degree, within = PER_DEGREE // size, cells & (LAYER_STEP - 1)
    rows, columns = np.divmod(within, 360 * per_degree)
    return cells - within + rows // per_degree * 360 + columns // per_degree
