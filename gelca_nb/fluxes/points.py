"""Point sources, such as power plants, from tables."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..entries import PointTable
from ..errors import GelcaError
from ..files.tables import read_table, split_heading
from ..files.units import flux_units
from ..sphere import chord, to_vectors
from ..surface.coarse import AREA_PER_UNIT, SINES, fine_cell
from ..surface.pattern import Pattern, runs_from_cells

_EMISSION_COLUMNS = ("emission", "emissions", "co2", "co2_emission", "co2_emissions", "co2_emis_ty")
_UNITS_OF_COLUMNS = {"co2_emis_ty": "t CO2 yr-1"}  # the CoCO2 catalogue


class Points(NamedTuple):
    lon: np.ndarray
    lat: np.ndarray
    emission: np.ndarray  # µmol s-1

    def pattern(self) -> Pattern:
        """Each source spread over its own 30″ cell, in µmol m⁻² s⁻¹."""
        rows, columns = fine_cell(self.lon, self.lat)
        areas = (SINES[rows + 1] - SINES[rows]) * AREA_PER_UNIT
        return Pattern.from_runs(runs_from_cells(rows, columns, self.emission / areas))


def _read(entry: PointTable) -> Points:
    table = read_table(entry.file)
    heading = table.require([entry.column] if entry.column else _EMISSION_COLUMNS)
    name, in_brackets = split_heading(heading)
    values = table.numbers(heading)
    table.refuse(values < 0, heading, "is negative. A point source must emit")

    units = np.full(values.size, entry.units or in_brackets or _UNITS_OF_COLUMNS.get(name, ""), object)
    if not units[0] and (column := table.find(["units", "unit"])):
        units = table.text(column).to_numpy(object)
    scales = np.empty(values.size)
    for unit in set(units):
        found = flux_units(unit, name, what := f"The column '{heading}' in {table.label}")
        if found.per_area:
            raise GelcaError(
                f"{what} is in '{unit}', but a point has no area. Use units such as 't CO2 yr-1'."
            )
        scales[units == unit] = found.to_micromol
    return Points(*table.positions(), values * scales)


def read_points(tables: Sequence[PointTable]) -> Points:
    """All tables' sources. A later table may replace the sources of earlier ones that lie near its own."""
    points = _read(tables[0])
    for entry in tables[1:]:
        newer = _read(entry)
        distance, _ = KDTree(to_vectors(newer.lon, newer.lat)).query(to_vectors(points.lon, points.lat))
        kept = distance >= chord(entry.replaces_within_km * 1e3)
        points = Points(*(np.concatenate([old[kept], new]) for old, new in zip(points, newer, strict=True)))
    return points
