"""A long run as batches of receptors in order of time, here or on a Dask cluster.

A receptor's particles do not depend on its batch, so no way of splitting the work changes the result.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from math import ceil, inf
from typing import Any, TypeVar

import numpy as np

from ...constants import DAY
from ...errors import GelcaError
from ...utils.clock import Progress, no_progress
from ..releases import Releases
from .particles import ParticleRun

Result = TypeVar("Result")
Work = Callable[[ParticleRun, Progress], Result]

_MOST_PARTICLES = 500_000
_LONGEST_SPAN = 8 * DAY
_SECONDS_TO_CONNECT = 10
_SECONDS_BETWEEN_REPORTS = 2
_TASKS_FOR_A_THREAD = 2  # so that a worker has its next batch at hand


def split_into_batches(run: Releases, done: int, least: int = 1, most: float = inf) -> list[np.ndarray]:
    """Return the numbers of the receptors after the first `done`, in at `least` so many batches.

    No batch has more than `most` receptors.
    """
    order = run.order[done:]
    starts = run.starts[order]
    most_receptors = max(int(min(_MOST_PARTICLES // run.shape[1], ceil(order.size / least), most)), 1)
    batches = []
    first = 0
    while first < order.size:
        within_span = int(np.searchsorted(starts, starts[first] + _LONGEST_SPAN))
        last = min(first + most_receptors, within_span)
        batches.append(order[first:last])
        first = last
    return batches


@contextmanager
def _connected(scheduler: Any) -> Iterator[Any]:
    from distributed import Client  # slow to load

    if isinstance(scheduler, Client):
        yield scheduler
        return
    try:
        client = Client(scheduler, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise GelcaError(
            f"No Dask scheduler answers at {scheduler!r}. Start one, or check the address."
        ) from error
    with client:
        yield client


def _on_worker(parcel: bytes) -> Any:
    """Open the input as part of the task, so that a file that the worker lacks gives the usual error."""
    import cloudpickle

    work, run = cloudpickle.loads(parcel)
    return work(run, no_progress)


def _on_cluster(
    run: ParticleRun, work: Work[Result], done: int, most: float, client: Any, progress: Progress
) -> Iterator[tuple[np.ndarray, Result]]:
    import cloudpickle
    from distributed import KilledWorker

    def task_slots() -> int:
        return _TASKS_FOR_A_THREAD * max(sum(client.nthreads().values()), 1)

    waiting = iter(split_into_batches(run, done, 2 * task_slots(), most))
    running: deque[tuple[np.ndarray, Any]] = deque()  # each batch with its future
    try:
        while True:
            for batch in islice(waiting, max(task_slots() - len(running), 0)):
                part = ParticleRun(run.met, run.receptors.take(batch), run.config.for_workers())
                parcel = cloudpickle.dumps((work, part))
                running.append((batch, client.submit(_on_worker, parcel, pure=False)))
            if not running:
                return
            progress("particles" if client.nthreads() else "waiting for workers", done / run.shape[0])
            batch, future = running[0]
            try:
                result = future.result(timeout=_SECONDS_BETWEEN_REPORTS)
            except TimeoutError:
                continue
            running.popleft()
            done += batch.size
            yield batch, result
    except KilledWorker as error:
        raise GelcaError(f"The workers keep dying on one batch. Give them more memory. ({error})") from None
    finally:
        client.cancel([future for _, future in running])


def _on_this_machine(
    run: ParticleRun, work: Work[Result], done: int, most: float, progress: Progress
) -> Iterator[tuple[np.ndarray, Result]]:
    total = run.shape[0]

    def batch_progress(before: int, count: int, stage: str, fraction: float) -> None:
        if fraction < 1:
            progress(stage, (before + fraction * count) / total)

    for batch in split_into_batches(run, done, most=most):
        result = work(run.part(batch), partial(batch_progress, done, batch.size))
        done += batch.size
        if done == total:
            progress("particles", 1.0)
        yield batch, result


def in_batches(
    run: ParticleRun, work: Work[Result], done: int, progress: Progress, most: float = inf
) -> Generator[tuple[np.ndarray, Result], None, None]:
    """Yield the receptors' numbers and the result of each batch, after the first `done` of `run.order`.

    No batch has more than `most` receptors.
    """
    if run.config.scheduler is None:
        yield from _on_this_machine(run, work, done, most, progress)
        return
    with _connected(run.config.scheduler) as client:
        yield from _on_cluster(run, work, done, most, client, progress)
    progress("particles", 1.0)
