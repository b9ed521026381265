"""From the ways in which a user can name fluxes to their categories."""

import dataclasses
import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ..catalog import CatalogFile, load_catalog, validate
from ..entries import BUILTIN_PROXIES, FluxEntry
from ..errors import GelcaError
from ..files.sources import Source, open_datasets, says_synthetic
from ..surface import land
from ..surface.coarse import GLOBE
from ..surface.pattern import UNIFORM
from ..surface.raster import Proxy, open_proxy
from . import builtin_fossil, builtin_natural
from .fluxes import Category, Component, Factor, Fluxes
from .netcdf import GriddedFlux, find_fluxes, usual_category
from .points import read_points
from .refine import extend_to_coast, is_ocean_flux, refine

FluxSources = Fluxes | Source | Mapping[str, Any] | Sequence[Any]
Named = Iterator[tuple[str, Category]]

_BUILTIN = {
    "fossil": builtin_fossil.fossil,
    "biosphere": builtin_natural.biosphere,
    "ocean": builtin_natural.ocean,
}
_TABLE_SUFFIXES = {".csv", ".tsv", ".txt"}


def open_fluxes(source: FluxSources = "builtin", *, catalog: CatalogFile = None) -> Fluxes:
    """Open surface fluxes of CO2, by category.

    `source` is a name in the catalogue, a netCDF file (`file.nc#variable` picks one variable), a glob, a
    folder, an xarray Dataset, a table of point sources, a list of them, or {category: source}. There a
    source may also be a dict with the keys of a catalogue entry, which is how to build a 1-km field:
    {"fossil": {"files": "total.nc", "proxy": "lights.tif", "points": "plants.csv"}}.

    >>> open_fluxes("builtin").totals().round(1).to_dict()
    {'fossil': 8.3, 'biosphere': -2.5, 'ocean': -2.0}
    """
    if isinstance(source, Fluxes):
        return source
    entries = load_catalog(catalog).fluxes
    categories: dict[str, Category] = {}
    for name, category in _resolve(source, None, entries, ()):
        if name in categories:
            raise GelcaError(
                f"The category '{name}' is given twice: {categories[name].source}, and {category.source}. "
                "Drop one, or give it another name as CATEGORY=SOURCE."
            )
        categories[name] = category
    if not categories:
        raise GelcaError("No flux is given. Name at least one source.")
    return Fluxes(categories)


def _is_table(source: Any) -> bool:
    named = isinstance(source, str | os.PathLike)
    return isinstance(source, pd.DataFrame) or (named and Path(source).suffix.lower() in _TABLE_SUFFIXES)


def _resolve(source: Any, category: str | None, entries: dict[str, FluxEntry], via: tuple[str, ...]) -> Named:
    """`via` holds the catalogue names that led here."""
    files: dict[str | None, list[Any]] = defaultdict(list)  # by the variable asked for
    for item in source if isinstance(source, list | tuple) else [source]:
        if isinstance(item, dict):
            if category is None:
                for name, part in item.items():
                    yield from _resolve(part, str(name), entries, via)
                continue
            item = validate(FluxEntry, item, f"The flux '{category}'")
        if isinstance(item, Fluxes):
            if category is not None and len(item.categories) > 1:
                raise GelcaError(
                    f"The fluxes given for '{category}' have several categories. Give them in a list."
                )
            yield from ((category or name, opened) for name, opened in item.by_category.items())
        elif isinstance(item, FluxEntry):
            yield from _open_entry(item, category, entries, via)
        elif isinstance(item, str) and item in entries:
            if item in via:
                raise GelcaError(
                    f"The catalogue's flux '{item}' contains itself. Remove it from its categories."
                )
            yield from _open_entry(entries[item], category, entries, (*via, item))
        elif _is_table(item):
            yield from _open_entry(FluxEntry(points=item), category, entries, via)
        elif isinstance(item, str) and "#" in Path(item).name and not Path(item).exists():
            name, _, variable = item.rpartition("#")
            files[variable].append(name)
        else:
            files[None].append(item)
    for wanted, names in files.items():
        yield from _open_entry(FluxEntry(files=names, variable=wanted), category, entries, via)


def _open_entry(
    entry: FluxEntry, category: str | None, entries: dict[str, FluxEntry], via: tuple[str, ...]
) -> Named:
    if entry.categories:
        parts = dict(entry.categories)
        if category is not None and category not in parts:
            raise GelcaError(
                f"The flux named for '{category}' is a set of others: {', '.join(parts)}. Name one."
            )
        found = _resolve(parts if category is None else {category: parts[category]}, None, entries, via)
    else:
        found = _open_single(entry, category or entry.category, via[-1] if via else None)
    for name, opened in found:
        yield name, dataclasses.replace(opened, synthetic=opened.synthetic or entry.synthetic)


def _open_single(entry: FluxEntry, category: str | None, name: str | None) -> Named:
    if entry.builtin:
        yield (
            category or entry.builtin,
            Category(f"built-in {entry.builtin}", _BUILTIN[entry.builtin](), synthetic=True),
        )
        return
    points = read_points(entry.points) if entry.points else None
    tables = ", ".join(
        "a DataFrame" if isinstance(t.file, pd.DataFrame) else str(t.file) for t in entry.points
    )
    if points is not None and not entry.files:
        yield (
            category or name or "points",
            Category(tables, [Component(points.pattern(), Factor.constant(GLOBE))]),
        )
        return

    opened = open_datasets(entry.files)
    refined = entry.proxy is not None or points is not None
    found = find_fluxes(opened, entry.variable, category or ("fossil" if refined else None))
    for variable, pieces in found.items():
        flux = GriddedFlux(pieces, entry.units)
        on_land = usual_category(category or variable) in ("fossil", "biosphere", "fire")
        may_be_ocean = entry.extend_to_coast is None and not on_land
        if refined:
            result = refine(flux, _open_proxy(entry.proxy), points)
            result.source += f", spread by {entry.proxy or 'land'}" + (
                f", with the points of {tables}" if tables else ""
            )
        elif entry.extend_to_coast or (may_be_ocean and is_ocean_flux(flux)):
            result = extend_to_coast(flux)
        else:
            result = Category(flux.label, [Component(UNIFORM, flux.factor())])
        result.synthetic = says_synthetic(opened)
        yield category or (name if name and len(found) == 1 else usual_category(variable)), result


def _open_proxy(source: Any) -> Proxy | None:
    if source in BUILTIN_PROXIES:
        return Proxy(getattr(land, source)())
    return None if source is None else open_proxy(source)
