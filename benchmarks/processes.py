"""Measuring work in a process of its own, so that its peak memory is its own."""

import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple


class Cost(NamedTuple):
    seconds: float
    gigabytes: float
    result: Any


def _measured(work: Callable[..., Any], *arguments: Any) -> Cost:
    start, result = time.perf_counter(), work(*arguments)
    kilobytes = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    return Cost(time.perf_counter() - start, int(kilobytes) * 1024 / 1e9, result)


def cost_of(work: Callable[..., Any], *arguments: Any) -> Cost:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, work, *arguments).result()
