"""Large arrays put by for later, in nameless temporary files, so that they take no memory meanwhile."""

import mmap
import tempfile
import threading
import weakref
from collections.abc import Hashable, Sequence

import numpy as np

from .storage import cache_folder

_Place = tuple[int, np.dtype, tuple[int, ...]]  # offset, type and shape


class _File:
    def __init__(self) -> None:
        cache_folder().mkdir(
            parents=True, exist_ok=True
        )  # not the usual temporary folder, which may be in memory
        self.file = tempfile.TemporaryFile(dir=cache_folder(), buffering=0)  # noqa: SIM115
        self.places: dict[Hashable, list[_Place]] = {}
        self.size = 0
        weakref.finalize(self, self.file.close)

    def append(self, array: np.ndarray) -> _Place:
        offset = -(-self.size // mmap.ALLOCATIONGRANULARITY) * mmap.ALLOCATIONGRANULARITY
        self.file.seek(offset)
        if self.file.write(np.ascontiguousarray(array).data) != array.nbytes:
            raise OSError("the disk is full")
        self.size = offset + array.nbytes
        return offset, array.dtype, array.shape


class Shelf:
    """Holds the newest `limit` bytes at least, and twice that at most. With a full disk, it holds less."""

    def __init__(self, limit: float) -> None:
        self._limit, self._lock = limit, threading.Lock()
        self._files: list[_File] = []

    def put(self, key: Hashable, arrays: Sequence[np.ndarray]) -> None:
        with self._lock:
            try:
                if not self._files or self._files[-1].size > self._limit:
                    self._files = [*self._files[-1:], _File()]
                self._files[-1].places[key] = [self._files[-1].append(array) for array in arrays]
            except OSError:
                self._files = []

    def get(self, key: Hashable) -> list[np.ndarray] | None:
        with self._lock:
            for held in self._files:
                if key in held.places:
                    return [
                        np.asarray(np.memmap(held.file, t, "c", at, shape))
                        for at, t, shape in held.places[key]
                    ]
        return None
