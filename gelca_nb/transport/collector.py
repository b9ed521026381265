"""The flux that the particles collect as they go, which needs no gridded footprint."""

from collections.abc import Sequence

import numpy as np

from ..fluxes import Fluxes
from ..fluxes.fluxes import FluxHour
from ..kernels.patterns import PER_DEGREE
from ..kernels.visits import LAYER_STEP, credit_particles, gather_cells
from .particles import Observer, ParticleRun, degree_cells
from .swarm import SWARM_SIZE, Swarm


class FluxCollector(Observer):
    """Sums flux × dt M_air / (h ρ), in ppm, at each resolution."""

    def __init__(
        self, run: ParticleRun, fluxes: Fluxes, resolutions: Sequence[str], climatology: bool
    ) -> None:
        for start, end in run.periods():
            fluxes.require_period(start, end, climatology)
        self._fluxes, self._climatology, self._hour = fluxes, climatology, -(2**62)
        receptors, self._particles = run.shape
        self.stacks = fluxes.has_stacks
        # Each swarm has its own sums, so no order of threads can change them.
        by_swarm = (receptors, -(-self._particles // SWARM_SIZE), len(fluxes.categories))
        self.by_particle = {resolution: np.zeros(run.shape) for resolution in resolutions}
        self._by_category = {resolution: np.zeros(by_swarm) for resolution in resolutions}
        self._touched, self._outside = np.zeros(by_swarm), np.zeros(by_swarm)
        coverage = enumerate(category.coverage for category in fluxes.by_category.values())
        self._regional = {n: FluxHour([part], 0, False) for n, part in coverage if part}

    def begin_hour(self, hour: int) -> None:
        if hour != self._hour:
            self._hour, self._now = hour, self._fluxes.during(hour, self._climatology)
            if "1deg" in self.by_particle:
                self._degree_maps = np.array([flux.maps(PER_DEGREE, self.stacks) for flux in self._now])

    def see(self, swarm: Swarm, time: float, size: int, visits: np.ndarray) -> None:
        cells, weights = gather_cells(visits)
        layers, places = np.divmod(cells, LAYER_STEP) if self.stacks else (None, cells)
        own = (swarm.receptor, swarm.particles.start // SWARM_SIZE)
        for resolution, gained in self.by_particle.items():
            if resolution == "1km":
                flux = np.array([category.at(places, size, layers) for category in self._now])
            else:
                index = degree_cells(places, size) + (0 if layers is None else layers * (180 * 360))
                flux = self._degree_maps.reshape(len(self._now), -1).take(index, axis=1)
            self._by_category[resolution][own] += (flux * weights).sum(axis=1)
            credit_particles(visits, flux.sum(axis=0), gained[swarm.receptor, swarm.particles])
        for n, coverage in self._regional.items():
            at_surface = weights if layers is None else weights * (layers == 0)
            self._touched[own][n] += at_surface.sum()
            self._outside[own][n] += (at_surface * (1 - coverage.at(places, size))).sum()

    def enhancement(self, resolution: str) -> np.ndarray:
        """The mean over particles, [receptor, category]."""
        return self._by_category[resolution].sum(axis=1) / self._particles

    def outside_share(self) -> np.ndarray:
        """The share of the footprint that fell outside each category's map, [receptor, category]."""
        return (self._outside.sum(axis=1) / np.maximum(self._touched.sum(axis=1), 1e-300)).round(9)
