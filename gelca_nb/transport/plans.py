"""From the options of a coupled run to its checked parts.

Every fault that can be found early is found here.
"""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypedDict, Unpack

from ..catalog import CatalogFile
from ..constants import DAY
from ..errors import GelcaError, require_kind, require_number
from ..files.sources import Sources
from ..fluxes import Fluxes, FluxSources, open_fluxes
from ..gases import Gas
from ..met import MetSources, open_met
from ..sphere import Bounds, is_inside
from .background import GridRun, GridSetup, snapped_region
from .gas_field import GasField, constant_or_field
from .grid import Grid
from .particles import ParticleRun, Settings
from .physics import Physics
from .receptors import ReceptorSource


class ParticleOptions(TypedDict, total=False):
    physics: Physics | None
    release_hours: float
    threads: int | None
    catalog: CatalogFile
    checkpoint: str | os.PathLike[str] | None
    scheduler: Any


class TransportOptions(ParticleOptions, total=False):
    gas: str | Gas | None
    spin_up: float
    grid: Grid | None
    grid_met: MetSources | None
    mass_fluxes: str | os.PathLike[str] | None
    region: Bounds | None
    climatology: bool


class Options(TransportOptions, total=False):
    """`simulate` describes them."""

    background: float | Sources
    initial: float | Sources | None
    grid_fluxes: FluxSources | None
    tagged: bool


GRID_OPTIONS = ("initial", "spin_up", "grid", "grid_met", "grid_fluxes", "region", "mass_fluxes")


def require_options(options: Any, kind: Any) -> None:
    for name in options.keys() - kind.__optional_keys__:
        raise GelcaError(
            f"There is no option '{name}' here. These are: {', '.join(sorted(kind.__optional_keys__))}."
        )


def plan_particles(
    met: MetSources,
    receptors: ReceptorSource,
    days: float,
    particles: int,
    seed: int,
    options: Any,
    decay_rate: float = 0,
) -> ParticleRun:
    require_kind("grid", grid := options.get("grid"), Grid, None)
    region = None if options.get("region") is None else snapped_region(options["region"], grid or Grid())
    physics, hours = options.get("physics") or Physics(), options.get("release_hours") or 0
    settings = Settings(days, particles, seed, physics, options.get("threads"), -1, hours, decay_rate, region)
    run = ParticleRun.checked(open_met(met, catalog=options.get("catalog")), receptors, settings)
    if region and not (inside := is_inside(region, run.receptors.lon, run.receptors.lat)).all():
        raise GelcaError(
            f"{run.receptors.label(int(inside.argmin()))} is outside the region, which on the grid's "
            f"edges is {region}. Widen it."
        )
    return run


def plan_grid(run: ParticleRun, gas: Gas, options: Any) -> GridSetup:
    require_number("spin_up", spin_up := options.get("spin_up", 0), 0, 36525)
    own, folder = options.get("grid_met"), options.get("mass_fluxes")
    met = run.met if own is None else open_met(own, catalog=options.get("catalog"))
    period, settings = (run.start - spin_up * DAY, run.end), run.settings
    grid, kept = options.get("grid") or Grid(), folder and Path(folder).expanduser()
    return GridSetup(met, grid, settings.physics, gas, period, settings.region, kept)


def uses_grid(options: Any) -> bool:
    if isinstance(background := options.get("background", "eulerian"), str) and background == "eulerian":
        return True
    if options.get("spin_up") or any(
        options.get(name) is not None for name in GRID_OPTIONS if name != "spin_up"
    ):
        raise GelcaError(
            "The initial value, the spin-up, the region and the grid's settings belong to the grid "
            "model, which "
            "runs only with the background 'eulerian'. Drop them, or that other background."
        )
    return False


def particle_identity(run: ParticleRun) -> dict[str, Any]:
    """All that decides where the particles go, by the names that a user knows."""
    settings = vars(replace(run.settings, days=float(run.settings.days), threads=None))
    columns = [None if column is None else tuple(column) for column in run.receptors.column]
    return {name: repr(value) for name, value in settings.items()} | {
        "weather": run.met,
        "receptors": (*run.receptors[1:-1], columns if any(columns) else None),
    }


class Plan(NamedTuple):
    run: ParticleRun
    fluxes: Fluxes
    source: GridRun | GasField | float  # of the background
    climatology: bool
    checkpoint: str | os.PathLike[str] | None = None
    scheduler: Any = None

    @property
    def identity(self) -> dict[str, Any]:
        found = particle_identity(self.run) | {"fluxes": self.fluxes, "climatology": self.climatology}
        if not isinstance(source := self.source, GridRun):
            return found | {"background": source}
        grid = {
            "grid": (repr(source.setup.grid), source.tagged),
            "spin_up": self.run.start - source.setup.period[0],
        }
        return (
            found
            | grid
            | {"initial": source.initial, "grid_met": source.setup.met, "grid_fluxes": source.fluxes}
        )


def plan_run(
    met: MetSources,
    fluxes: FluxSources,
    receptors: ReceptorSource,
    days: float,
    particles: int,
    seed: int,
    **options: Unpack[Options],
) -> Plan:
    require_options(options, Options)
    catalog, climatology, on_grid = (
        options.get("catalog"),
        bool(options.get("climatology")),
        uses_grid(options),
    )
    fluxes = open_fluxes(fluxes, gas=options.get("gas"), catalog=catalog)
    run, gas = (
        plan_particles(met, receptors, days, particles, seed, options, fluxes.gas.decay_rate),
        fluxes.gas,
    )
    source: GridRun | GasField | float
    if on_grid:
        setup, own, initial = plan_grid(run, gas, options), options.get("grid_fluxes"), options.get("initial")
        grid_fluxes = (fluxes if own is None else open_fluxes(own, gas=gas, catalog=catalog)).driven_by(
            setup.met
        )
        first = constant_or_field("initial", gas.usual if initial is None else initial, gas, catalog)
        source = GridRun(setup, grid_fluxes, first, climatology, bool(options.get("tagged", True)))
    else:
        source = constant_or_field("background", options["background"], gas, catalog)
    fluxes = fluxes.driven_by(run.met)
    for start, end in run.periods():
        fluxes.require_period(start, end, climatology)
        if isinstance(source, GasField):  # on regional weather, particles may leave at once
            source.require(start, end - days * DAY * run.met.grid.is_global, *run.met.grid.places)
    return Plan(run, fluxes, source, climatology, options.get("checkpoint"), options.get("scheduler"))
