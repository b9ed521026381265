"""Heavy libraries that only some readers need."""

from importlib import import_module
from typing import Any

from .errors import GelcaError

_EXTRAS = {"eccodes": "grib", "zarr": "zarr", "h5netcdf": "fetch", "h5py": "fetch"}


def require(module: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except (ImportError, RuntimeError):  # eccodes raises the latter if its C library is absent
        raise GelcaError(
            f"{purpose} needs the package {module}. Install it with: pip install {module} "
            f"(it is in the extra gelca-nb[{_EXTRAS[module]}])."
        ) from None
