"""Large arrays put by for later on disk, so that they take no memory meanwhile."""

import mmap
import tempfile
import threading
import weakref
from collections.abc import Hashable, Sequence
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from .storage import atomic_path, cache_folder

_Place = tuple[int, np.dtype, tuple[int, ...]]  # offset, type and shape


class _File:
    def __init__(self) -> None:
        cache_folder().mkdir(parents=True, exist_ok=True)  # the usual temporary folder may be in memory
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
    """Nameless files that hold the newest `limit` bytes, and at most twice that, if the disk allows."""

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


class Folder:
    """The same in files that last, and that any number of runs may share."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def put(self, key: Hashable, arrays: Sequence[np.ndarray]) -> None:
        with atomic_path(self._path / f"{key}.npz") as draft, draft.open("wb") as file:
            np.savez(file, *arrays)

    def get(self, key: Hashable) -> list[np.ndarray] | None:
        try:
            with (self._path / f"{key}.npz").open("rb") as file:
                return list(np.load(file).values())
        except (OSError, ValueError, EOFError, BadZipFile):  # absent or damaged
            return None


Store = Shelf | Folder
