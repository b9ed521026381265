"""From what a user names (a file, a glob, a folder, a Dataset, or a list of them) to open Datasets."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from ..errors import GelcaError

Source = str | os.PathLike[str] | xr.Dataset | xr.DataArray
Sources = Source | Sequence[Source]

_NETCDF_SUFFIXES = {".nc", ".nc4", ".cdf", ".netcdf"}


class Opened(NamedTuple):
    label: str  # how messages and results name it
    dataset: xr.Dataset


def as_list(sources: Sources) -> list[Source]:
    if isinstance(sources, str | os.PathLike | xr.Dataset | xr.DataArray):
        return [sources]
    if not isinstance(sources, Sequence) or not sources:
        raise GelcaError(
            f"{sources!r} names no data. Give a file, a glob, a folder, a Dataset or a list of them."
        )
    return [source for item in sources for source in as_list(item)]


def existing_file(name: str | os.PathLike[str]) -> Path:
    path = Path(name).expanduser()
    if not path.is_file():
        raise GelcaError(
            f"{name} is {'a folder, not a file' if path.is_dir() else 'missing'}. Check the path."
        )
    return path


def find_files(name: str | os.PathLike[str]) -> list[Path]:
    path = Path(name).expanduser()
    if path.is_file():
        return [path]
    if path.is_dir() and os.fspath(name):
        files = [file for file in path.rglob("*") if file.suffix.lower() in _NETCDF_SUFFIXES]
        files = [file for file in files if not any(p.startswith(".") for p in file.relative_to(path).parts)]
        if not files:
            raise GelcaError(f"The folder {name} holds no netCDF file (*.nc). Check the path.")
        return sorted(files)
    matches = [Path(match) for match in sorted(glob.glob(str(path), recursive=True))]  # noqa: PTH207
    if not (files := [match for match in matches if match.is_file()]):
        raise GelcaError(f"'{name}' is not a file, a folder or a name in the catalogue. Check the spelling.")
    return files


def _open_file(path: Path) -> xr.Dataset:
    try:
        return xr.open_dataset(
            path, engine="netcdf4", decode_times=False, decode_timedelta=False, cache=False
        )
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise GelcaError(f"{path} cannot be read as netCDF ({reason}). Is it whole, and netCDF?") from None


def _unpacked(dataset: xr.Dataset) -> xr.Dataset:
    packing = {"scale_factor", "add_offset", "_FillValue", "missing_value"}
    if any(packing & variable.attrs.keys() for variable in dataset.variables.values()):
        return xr.decode_cf(dataset, decode_times=False, decode_timedelta=False)
    return dataset


def open_datasets(sources: Sources) -> list[Opened]:
    """Open every source lazily. A file named twice is opened once."""
    opened, seen = [], set()
    for source in as_list(sources):
        if isinstance(source, xr.DataArray):
            source = source.to_dataset(name=source.name or "values")
        if isinstance(source, xr.Dataset):
            opened.append(Opened("the Dataset", _unpacked(source)))
            continue
        for path in find_files(source):
            if path.resolve() not in seen:
                seen.add(path.resolve())
                opened.append(Opened(str(path), _open_file(path)))
    return opened


def describe(opened: Sequence[Opened]) -> str:
    labels = list(dict.fromkeys(item.label for item in opened))
    return ", ".join(labels) if len(labels) <= 3 else f"{labels[0]} to {labels[-1]} ({len(labels)} files)"


def says_synthetic(opened: Sequence[Opened]) -> bool:
    flags = (str(item.dataset.attrs.get("synthetic", "")).lower() for item in opened)
    return any(flag not in ("", "0", "false", "no") for flag in flags)
