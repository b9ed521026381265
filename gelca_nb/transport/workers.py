"""An ordinary thread pool for the kernels, which release the interpreter lock.

Numba's own parallel loops can abort the process when two threads call them, as a served app does.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, Self, TypeVar

Result = TypeVar("Result")


class Workers:
    def __init__(self, threads: int | None) -> None:
        available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self._count = int(threads or available)
        self._pool = ThreadPoolExecutor(self._count)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def share_out(self, work: Callable[[Any], None], items: Any) -> None:
        """Deal a list into one share for each thread, and call `work(share)` on each."""
        shares = [items[n :: self._count] for n in range(min(self._count, len(items)))]
        others = [self._pool.submit(work, share) for share in shares[1:]]
        for share in shares[:1]:
            work(share)
        for future in others:
            future.result()

    def ahead(self, work: Callable[..., Result], *arguments: Any) -> Callable[[], Result]:
        """Start work early, if there is a second thread. Call what is returned to get its result."""
        return self._pool.submit(work, *arguments).result if self._count > 1 else partial(work, *arguments)
