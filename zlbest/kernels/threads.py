"""Run a kernel on several threads at once. Each thread is a lane, and takes a share of the work.

numba's `prange` compiles several times more slowly, cannot pass nested tuples, and has no barrier.
"""

import os
import sys
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from zlbest.kernels.jit import inner
from zlbest.kernels.simd import Count, Memory, Value, call_system, rowwise

_ARRIVALS, _CANCELLED = 0, 1


def in_lanes(function: Callable[..., Any], most: int, *arguments: Any) -> None:
    """Call `function(lane, lanes, gate, *arguments)` on up to `most` of numba's threads."""
    lanes, gate = lane_count(most), np.zeros(2, np.int64)
    if lanes == 1:
        function(0, 1, gate, *arguments)
        return
    failures = []

    def work(lane: int) -> None:
        try:
            function(lane, lanes, gate, *arguments)
        except BaseException as failure:
            failures.append(failure)
            gate[_CANCELLED] = 1

    threads = [threading.Thread(target=work, args=(lane,), daemon=True) for lane in range(lanes)]
    try:
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
    finally:
        gate[_CANCELLED] = 1  # after an interrupt, lanes stop at their next barrier
    if failures:
        raise failures[0]


def lane_count(most: int) -> int:
    """`numba.set_num_threads` and NUMBA_NUM_THREADS set the limit, but numba is slow to import."""
    if most <= 1:
        return 1
    if "numba" in sys.modules:
        return min(sys.modules["numba"].get_num_threads(), most)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = os.environ.get("NUMBA_NUM_THREADS", "").strip()
    return max(1, min(int(asked) if asked.isdecimal() else cores or 1, most))


@rowwise
def atomic_add(array: Memory, index: Value, amount: Value) -> Count:
    return Count(array.atomic_add(index, amount).ir)


@rowwise
def _yield_processor() -> None:
    call_system("SwitchToThread" if sys.platform == "win32" else "sched_yield")


@inner
def barrier(gate: np.ndarray, lanes: int) -> bool:
    """Wait until every lane is here. False means that the run was cancelled."""
    goal = (atomic_add(gate, _ARRIVALS, 1) // lanes + 1) * lanes
    while atomic_add(gate, _ARRIVALS, 0) < goal:
        if atomic_add(gate, _CANCELLED, 0):
            return False
        _yield_processor()
    return atomic_add(gate, _CANCELLED, 0) == 0


@inner
def cancel(gate: np.ndarray) -> None:
    """Make every lane's next barrier give False."""
    atomic_add(gate, _CANCELLED, 1)


@inner
def share(lane: int, lanes: int, count: int) -> tuple[int, int]:
    """The range of `count` items that a lane takes."""
    return lane * count // lanes, (lane + 1) * count // lanes
