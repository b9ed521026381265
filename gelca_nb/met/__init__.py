"""Weather: readers turn files into one Met."""

from ..catalog import CatalogFile, load_catalog
from ..errors import GelcaError
from ..files.sources import Source, Sources, as_list, open_datasets, says_synthetic
from .builtin import BuiltinWeather
from .met import Met
from .netcdf import NetcdfWeather

__all__ = ["Met", "open_met"]


def open_met(source: Met | Sources = "builtin", *, catalog: CatalogFile = None) -> Met:
    """Open weather on pressure levels. Values are read only when a run needs them.

    `source` is a name in the catalogue, a netCDF file, a glob, a folder, an xarray Dataset, or a list
    of them. `catalog` is a catalogue file of your own.

    >>> open_met("builtin")
    <Met builtin: global, 2.5°, 1800-01-01 00:00 UTC to 2201-01-01 00:00 UTC>
    """
    if isinstance(source, Met):
        return source
    entries, sources = load_catalog(catalog).weather, as_list(source)
    files: list[Source] = []
    names, synthetic = [], False
    for item in sources:
        entry = entries.get(item) if isinstance(item, str) else None
        if entry is None:
            files.append(item)
            continue
        if entry.builtin:
            if len(sources) > 1:
                raise GelcaError(
                    f"The weather '{item}' is complete, and cannot be joined with other weather."
                )
            return Met(BuiltinWeather(), str(item), synthetic=True)
        files += entry.files
        names.append(str(item))
        synthetic |= entry.synthetic
    opened = open_datasets(files)
    reader = NetcdfWeather(opened)
    name = f"{', '.join(names)} ({reader.label})" if names else reader.label
    return Met(reader, name, synthetic or says_synthetic(opened))
