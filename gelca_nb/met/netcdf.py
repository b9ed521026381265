"""Weather from netCDF on pressure levels, split over files by time, by variable or by level."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..clock import format_time
from ..errors import GelcaError
from ..files.axes import spans_globe
from ..files.field import Field, axes_of, near_longitude
from ..files.sources import Opened, describe
from ..files.units import conversion
from .grid import MetGrid
from .variables import Fields, Levels, Variable, recognise


class _Piece(NamedTuple):
    variable: Variable
    field: Field
    step: int
    scale: float
    offset: float

    @property
    def label(self) -> str:
        return self.field.when(self.step)


def _identify(opened: Opened, name: str) -> Variable | None:
    array = opened.dataset[name]
    if array.ndim < 2:
        return None
    axes = axes_of(opened.dataset, array)
    standard_name = str(array.attrs.get("standard_name", ""))
    unknown_axes = (
        set(array.squeeze().dims) - {dim for axis in axes.values() for dim in axis.dims} - {"expver"}
    )
    if unknown_axes or "pressure" in axes:
        variable = recognise(name, standard_name, aloft=True)
        if variable and variable.name == "omega" and conversion(str(array.attrs.get("units")), "m s-1"):
            return None  # `w` is the upward wind here; the result will say that omega was derived
        if variable or (not unknown_axes and axes["pressure"].ndim):
            return variable
    return recognise(name, standard_name, aloft=False)


def _to_si(variable: Variable, field: Field) -> tuple[float, float]:
    units = field.units or ("1" if variable.units == "1" else "")
    for target, factor in {variable.units: 1.0, **variable.other_units}.items():
        if found := conversion(units, target):
            return found[0] * factor * variable.sign, found[1] * factor
    problem = f"has the unknown units '{units}'" if units else "has no units"
    raise GelcaError(
        f"{field.label} {problem}. Set its 'units' attribute, to '{variable.units}' or the like."
    )


class NetcdfWeather:
    """An index of which file holds each variable at each time. Values are read when asked for."""

    def __init__(self, opened: Sequence[Opened]) -> None:
        self.label = describe(opened)
        self._pieces: dict[str, dict[float | None, list[_Piece]]] = defaultdict(lambda: defaultdict(list))
        for source in opened:
            for name in source.dataset.variables:
                if variable := _identify(source, str(name)):
                    self._add(variable, Field(source, name))
        for name, usual in (("east_wind", "u"), ("north_wind", "v")):
            if name not in self._pieces or None in self._pieces[name]:
                found = sorted({str(name) for source in opened for name in source.dataset.data_vars})
                raise GelcaError(
                    f"{self.label} has no {name.replace('_', ' ')} ('{usual}') on pressure levels with a "
                    f"time axis. It holds: {', '.join(found) or 'nothing'}. Add the file with the winds."
                )
        self.names = frozenset(self._pieces)
        self.times = np.array(sorted({*self._pieces["east_wind"], *self._pieces["north_wind"]}))  # type: ignore[type-var]
        winds = [[piece.field for piece in pieces] for pieces in self._pieces["east_wind"].values()]
        self.level_count = max(len({p for f in fields for p in f.pressure}) for fields in winds)  # type: ignore[union-attr]
        self.grid = MetGrid(winds[0][0].lon, winds[0][0].lat, winds[0][0].label)
        self._static: dict[str, np.ndarray] = {}

    def _add(self, variable: Variable, field: Field) -> None:
        if field.months is not None:
            raise GelcaError(f"{field.label} has months but no dates. Give weather with a time axis.")
        scale, offset = _to_si(variable, field)
        times = [None] if variable.static or field.times is None else field.times.tolist()
        for step, time in enumerate(times):
            pieces = self._pieces[variable.name][time]
            if not pieces or pieces[0].field.name == field.name or variable.aloft:  # else a synonym of it
                pieces.append(_Piece(variable, field, step, scale, offset))

    def _pieces_at(self, name: str, step: int) -> list[_Piece]:
        by_time = self._pieces[name]
        if pieces := by_time.get(self.times[step]) or by_time.get(None):
            return pieces
        example = next(iter(by_time.values()))[0].field
        raise GelcaError(
            f"'{example.name}' is missing at {format_time(self.times[step])} in {self.label}. "
            "Add that time, or leave the variable out."
        )

    def label_of(self, name: str, step: int) -> str:
        return self._pieces_at(name, step)[0].label

    def _require_cover(self, field: Field) -> None:
        slack = 1.01 * max(np.diff(field.lat).max(initial=0), np.diff(field.lon).max(initial=0))
        lon, lat = near_longitude(self.grid.lon, field.lon.mean()), self.grid.lat
        off_lon = not spans_globe(field.lon) and (
            lon.min() < field.lon[0] - slack or lon.max() > field.lon[-1] + slack
        )
        if off_lon or lat[0] < field.lat[0] - slack or lat[-1] > field.lat[-1] + slack:
            raise GelcaError(f"{field.label} does not cover the wind's grid ({self.grid}). Use one region.")

    def _read_piece(self, piece: _Piece) -> np.ndarray:
        field, (low, high) = piece.field, piece.variable.limits
        self._require_cover(field)
        values = field.read(piece.step) * np.float32(piece.scale) + np.float32(piece.offset)
        inner = values[:, np.abs(field.lat) < 89.999]
        if (wrong := (inner < low) | (inner > high)).any():
            raise GelcaError(
                f"{piece.label} holds {inner[wrong][0]:.4g} {piece.variable.units}, outside {low:g} to "
                f"{high:g}. Check its units ('{field.units}') and its fill value."
            )
        values = self.grid.regrid(values, field.lon, field.lat)
        if not piece.variable.aloft and np.isnan(values).any():
            raise GelcaError(
                f"{piece.label} has missing values (NaN). Replace them, or leave the variable out."
            )
        return values

    def _read(self, pieces: list[_Piece]) -> Levels:
        """Join the pieces' levels. A level that is there twice must be the same twice."""
        planes: dict[float, np.ndarray] = {}
        for piece in pieces:
            pressures = [0.0] if piece.field.pressure is None else piece.field.pressure
            for pressure, plane in zip(pressures, self._read_piece(piece), strict=True):
                first = planes.setdefault(pressure, plane)
                tolerance = 0 if first is plane else 1e-3 * np.nan_to_num(first).std() + 1e-6
                if tolerance and not np.allclose(first, plane, 1e-4, tolerance, equal_nan=True):
                    raise GelcaError(
                        f"{piece.label} is also in {pieces[0].label}, with other values. Give one."
                    )
        pressures = sorted(planes, reverse=True)
        return Levels(np.array(pressures), np.array([planes[pressure] for pressure in pressures]))

    def read(self, step: int) -> Fields:
        fields = Fields({}, {})
        for name in self._pieces:
            pieces = self._pieces_at(name, step)
            if pieces[0].variable.aloft:
                fields.aloft[name] = self._read(pieces)
            elif pieces[0].variable.static:
                if name not in self._static:
                    self._static[name] = self._read(pieces[:1]).values[0]
                fields.surface[name] = self._static[name]
            else:
                fields.surface[name] = self._read(pieces).values[0]
        return fields
