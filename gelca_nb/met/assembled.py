"""The weather of one region, assembled from pieces that may be split by time, variable or level."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..clock import format_time
from ..errors import GelcaError
from . import ground, surface_only
from .grid import MetGrid
from .map_grid import MapGrid
from .mesh import Mesh
from .pieces import Piece, usual_pressure
from .snapshot import land_of
from .timeline import Entry, Timeline
from .variables import Fields, Levels

Level = tuple[float, float]


def _level_count(pieces: Sequence[Piece]) -> int:
    return len({(a, b) for piece in pieces if piece.levels is not None for a, b in piece.levels.tolist()})


def _one_kind_of_level(pieces: list[Piece]) -> list[Piece]:
    """GFS has a stray sigma level beside its pressure levels. The kind with more levels is used."""
    kinds = ([piece for piece in pieces if piece.follows_terrain == kind] for kind in (False, True))
    return max(kinds, key=_level_count)


def wind_names(pieces: Sequence[Piece]) -> tuple[str, str]:
    """Those on levels, or where there is neither of them, those at 10 m."""
    names = {piece.variable.name for piece in pieces}
    suffix = "_10m" * (not names & {"east_wind", "north_wind"} and "east_wind_10m" in names)
    return f"east_wind{suffix}", f"north_wind{suffix}"


def _whole_mesh(meshes: Sequence[Mesh]) -> Mesh:
    """All that a moving nest ever covers."""

    def joined(axes: list[np.ndarray]) -> np.ndarray:
        low, high, step = min(a[0] for a in axes), max(a[-1] for a in axes), axes[0][1] - axes[0][0]
        return low + step * np.arange(round((high - low) / step) + 1)

    first = meshes[0]
    return Mesh(joined([m.x for m in meshes]), joined([m.y for m in meshes]), first.projection, first.domain)


class AssembledWeather:
    """An index of which piece holds each variable at each time. Values are read when asked for."""

    is_formula = False

    def __init__(self, pieces: Sequence[Piece], label: str) -> None:
        self.label = label
        by_name: dict[str, list[Piece]] = defaultdict(list)
        for piece in pieces:
            if not piece.variable.optional:
                piece.require_units()
            by_name[piece.variable.name].append(piece)
        by_name = {n: _one_kind_of_level(own) if own[0].variable.aloft else own for n, own in by_name.items()}
        self._winds = wind_names(pieces)
        self.surface_only, winds = "east_wind" not in by_name, by_name[self._winds[0]]
        meshes = list({piece.mesh.key: piece.mesh for piece in winds}.values())
        self.moves = len(meshes) > 1 and meshes[0].domain is not None
        mesh = _whole_mesh(meshes) if self.moves else meshes[0]
        self.grid = MapGrid(mesh) if mesh.projection else MetGrid(mesh.x, mesh.y, winds[0].label)

        self._timelines = {
            name: Timeline(own, own[0].variable.static and not self.moves) for name, own in by_name.items()
        }
        self.names = frozenset(by_name)
        self.times = np.union1d(*(self._timelines[name].times for name in self._winds))
        self.level_count = _level_count(winds) or surface_only.HEIGHTS.size // 2
        self.origins = {name: own[0].name for name, own in by_name.items()}
        self.assumed = dict(piece.assumed for own in by_name.values() for piece in own if piece.assumed)
        if self.surface_only:
            self.assumed |= surface_only.assumptions(self.names)
        if self.moves:
            self.assumed["region"] = "the nest moves; particles stay where both ends of an interval cover"
        if self.times.size > 1 and np.median(np.diff(self.times)) >= 24 * 3600:
            self.assumed["daily_cycle"] = "none: the steps are a day or more apart, and may be daily means"
        if winds[0].follows_terrain and not winds[0].pressure and "surface_pressure" not in self.names:
            raise GelcaError(
                f"{winds[0].label} is on model levels. Add the surface pressure ('sp' or 'lnsp')."
            )
        self._static: dict[str, np.ndarray] = {}
        self._covering: set[object] = set()

    def _entries(self, name: str, step: int) -> list[Entry]:
        timeline = self._timelines[name]
        entries = timeline.at(self.times[step])
        if not entries and not timeline.has_periods:
            raise GelcaError(
                f"'{timeline.pieces[0].name}' is missing at {format_time(self.times[step])} in {self.label}. "
                "Add that time, or leave the variable out."
            )
        return [e for e in entries if e.piece.variable.aloft or e.piece.name == entries[0].piece.name]

    def label_of(self, name: str, step: int) -> str:
        return self._entries(name, step)[0].label

    def mesh_at(self, step: int) -> Mesh | None:
        return self._entries(self._winds[0], step)[0].piece.mesh if self.moves else None

    def _require_cover(self, piece: Piece) -> None:
        if piece.mesh.key not in self._covering and not (self.moves and piece.mesh.domain):
            if piece.mesh.share_of(self.grid.mesh) < 1:
                raise GelcaError(
                    f"{piece.label} does not cover the wind's grid ({self.grid}). Use one region."
                )
            self._covering.add(piece.mesh.key)
        if "wind" in piece.variable.name and piece.mesh.projection != self.grid.mesh.projection:
            raise GelcaError(f"{piece.label} is on another map than the other winds. Use one grid.")

    def _read_entry(self, entry: Entry) -> np.ndarray:
        piece, (low, high) = entry.piece, entry.piece.variable.limits
        self._require_cover(piece)
        values = piece.values(entry.step)
        rows = np.flatnonzero(bool(piece.mesh.projection) | (np.abs(piece.mesh.y) < 89.999))
        inner = values[:, rows[0] : rows[-1] + 1]
        if (wrong := (inner < low) | (inner > high)).any():
            raise GelcaError(
                f"{entry.label} holds {inner[wrong][0]:.4g} {piece.variable.units}, outside {low:g} to "
                f"{high:g}. Check its units ('{piece.units}') and its fill value."
            )
        values = self.grid.regrid(values, piece.mesh)
        if not piece.variable.aloft and np.isnan(values).any():
            raise GelcaError(
                f"{entry.label} has missing values (NaN). Replace them, or leave the variable out."
            )
        return values

    def _planes(self, entries: list[Entry]) -> dict[Level, np.ndarray]:
        """The levels from the ground up. One that is there twice must be the same twice."""
        planes: dict[Level, np.ndarray] = {}
        for entry in entries:
            levels = [(0.0, 0.0)] if entry.piece.levels is None else entry.piece.levels.tolist()
            for (a, b), plane in zip(levels, self._read_entry(entry), strict=True):
                first = planes.setdefault((a, b), plane)
                tolerance = 0 if first is plane else 1e-3 * np.nan_to_num(first).std() + 1e-6
                if tolerance and not np.allclose(first, plane, 1e-4, tolerance, equal_nan=True):
                    raise GelcaError(
                        f"{entry.label} is also in {entries[0].label}, with other values. Give one."
                    )
        return {level: planes[level] for level in sorted(planes, key=usual_pressure, reverse=True)}

    def _aloft(self, entries: list[Entry], fields: Fields) -> Levels:
        planes, piece = self._planes(entries), entries[0].piece
        a, b = np.array(list(planes)).T[:, :, None, None]
        if piece.pressure and piece.levels is not None:
            order = np.argsort(-piece.levels[:, 1])
            a = self.grid.regrid(piece.pressure(entries[0].step)[order], piece.mesh)
            if not (a[-1].min() > 0 and (np.diff(a, axis=0) < 0).all()):
                raise GelcaError(f"{entries[0].label} has pressures that do not fall with height.")
        elif piece.follows_terrain:
            a = (a + b * ground.surface_pressure(fields)).astype(np.float32)
        if not a.min() > 0:
            raise GelcaError(f"{entries[0].label} has a level whose pressure is not above zero.")
        return Levels(a, np.array(list(planes.values())))

    def _surface(self, name: str, step: int) -> np.ndarray | None:
        timeline = self._timelines[name]
        if name in self._static:
            return self._static[name]
        if entries := self._entries(name, step):
            (values,) = self._planes(entries).values()
            if entries is timeline.timeless or not timeline.times.size:
                self._static[name] = values
            return values
        terms = [np.float32(share) * self._read_entry(e)[0] for e, share in timeline.around(self.times[step])]
        return np.sum(terms, axis=0) if terms else None  # an analysis has no means: it is then derived

    def read(self, step: int) -> Fields:
        fields = Fields({}, {})
        aloft = [name for name, timeline in self._timelines.items() if timeline.pieces[0].variable.aloft]
        for name, timeline in self._timelines.items():
            is_wanted = name not in aloft and (self.surface_only or not timeline.pieces[0].variable.optional)
            if is_wanted and (values := self._surface(name, step)) is not None:
                fields.surface[name] = values
        if "mixing_height" in fields.surface and fields.surface["mixing_height"].max() < 1:
            for name in ("mixing_height", "friction_velocity", "heat_flux"):
                fields.surface.pop(name, None)  # a model's first output comes before its physics has run
        for name in aloft:
            fields.aloft[name] = self._aloft(self._entries(name, step), fields)
        if self.surface_only:
            return surface_only.complete(
                fields, self.grid, land_of(fields, self.grid), float(self.times[step])
            )
        return fields

    def optional(self, name: str, step: int) -> np.ndarray | None:
        return self._surface(name, step) if name in self.names else None
