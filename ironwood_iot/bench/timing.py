"""Timing several things in turn, so that a noisy moment falls on all of them alike."""

import gc
import platform
import statistics
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TypeVar

K = TypeVar("K")
# Does the work this many times, and returns the seconds that the measured part took.
Trial = Callable[[int], float]

_TURN_SECONDS = 0.005


def repeated(work: Callable[[], object], items_in_one_call: int = 1) -> Trial:
    def trial(times: int) -> float:
        started = time.perf_counter()
        for _ in range(times):
            work()
        return (time.perf_counter() - started) / items_in_one_call

    return trial


def _times_for_one_turn(trial: Trial) -> int:
    trial(1)  # the first call may load or build something
    started = time.perf_counter()
    trial(1)
    return max(1, round(_TURN_SECONDS / (time.perf_counter() - started)))


def median_microseconds(
    trials: Mapping[K, Trial], rounds: int, progress: Callable[[], object]
) -> dict[K, float]:
    times = {name: _times_for_one_turn(trial) for name, trial in trials.items()}
    samples: dict[K, list[float]] = {name: [] for name in trials}
    for _ in range(rounds):
        gc.collect()
        for name, trial in trials.items():
            samples[name].append(trial(times[name]) / times[name])
        progress()
    return {name: 1e6 * statistics.median(taken) for name, taken in samples.items()}


def processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.machine())
