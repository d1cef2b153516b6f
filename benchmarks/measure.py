"""Wall time and peak memory."""

import gc
import multiprocessing
import re
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple


class Timed(NamedTuple):
    seconds: float
    answer: Any


def best_of(repeats: int, *runs: Callable[[], Any]) -> list[Timed]:
    """The runs take turns, so that a busy spell of the machine falls on all of them."""
    seconds = [float("inf")] * len(runs)
    answers: list[Any] = [None] * len(runs)
    for _ in range(repeats):
        for k, run in enumerate(runs):
            answers[k] = None  # or two results would count towards the peak
            gc.collect()
            began = time.perf_counter()
            answers[k] = run()
            seconds[k] = min(seconds[k], time.perf_counter() - began)
    return list(map(Timed, seconds, answers))


def in_new_process(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """What the function returns, and the most gigabytes (1e9) that its process ever held."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, arguments).result()


def _with_peak(function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[Any, float]:
    return function(*arguments), _peak_bytes() / 1e9


def _peak_bytes() -> int:
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset
    if sys.platform == "linux":
        # Linux's ru_maxrss would start from the size of the parent process.
        status = Path("/proc/self/status").read_text(encoding="utf-8")
        return 1024 * int(re.findall(r"VmHWM:\s*(\d+) kB", status)[0])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
