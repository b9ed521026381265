"""The decorators through which all kernels are compiled."""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from ..storage.disk import cache_folder, warn_of_cache

# Numba widens mixed arithmetic to 64 bits, which halves a vector. Hence the casts in the kernels.
f32: Any = np.float32
i32: Any = np.int32
u32: Any = np.uint32
u64: Any = np.uint64  # as an index, it spares the test for a negative value

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "nnan", "ninf", "nsz"},  # no reordering: sums must be reproducible
}

# Numba notices a change in a kernel's own file only, not in what it calls or in a constant. One
# folder for each state of the sources, and each Numba, rules out stale machine code.
_HERE = Path(__file__).parent
_SOURCES = [*sorted(_HERE.glob("*.py")), _HERE.parent / "constants.py"]
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:12]


class _ForgivingCache(FunctionCache):
    """Numba's own stops the run at a file that is cut short, and at a full disk."""

    _DAMAGE = (pickle.UnpicklingError, EOFError, ValueError, OSError)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba's own first imports all that it could ever compile, which stored machine code does not need.
        rtsys.initialize(target_context)
        try:
            return self._load_overload(sig, target_context)
        except self._DAMAGE:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except self._DAMAGE as error:
            warn_of_cache(error)


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """A loop: compiled once, kept on disk, and run without the interpreter lock."""
    compiled: Any = numba.njit(**(_OPTIONS | options))(function)
    config: Any = numba.config
    folder = cache_folder() / "kernels" / f"{_DIGEST}-{numba.__version__}"
    outside, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        cache = _ForgivingCache(function)
    except RuntimeError:  # no folder at all can be written
        cache = None
    finally:
        config.CACHE_DIR = outside
    if cache and Path(cache.cache_path).is_relative_to(folder):  # in Numba's other places it would go stale
        compiled._cache = cache
    else:
        warn_of_cache(OSError("no file can be made there"))
    return compiled


def inner_kernel(function: Callable[..., Any]) -> Any:
    """A loop that allocates nothing. It counts no references, which would cost more than a short slice."""
    return kernel(function, _nrt=False)


def formula(function: Callable[..., Any]) -> Any:
    """A scalar formula, inlined into the loop that applies it so that the loop can vectorise."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)
