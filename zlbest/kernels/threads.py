"""Run a kernel on several threads at once. Each thread is a lane, and takes a share of the work.

numba's `prange` compiles several times more slowly, cannot pass nested tuples, and has no barrier.
"""

import sys
import threading
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from zlbest.kernels.jit import inner

_ARRIVALS, _CANCELLED = 0, 1
_yield_processor = types.ExternalFunction(
    "SwitchToThread" if sys.platform == "win32" else "sched_yield", types.int32()
)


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
    return max(1, min(numba.get_num_threads(), most))


def _atomic_add(_context: Any, array: Any, index: Any, amount: Any) -> Any:
    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", builder.gep(data, [arguments[1]]), arguments[2], "seq_cst")

    return types.int64(array, types.int64, types.int64), emit


atomic_add: Any = intrinsic(_atomic_add)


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
def share(lane: int, lanes: int, count: int) -> tuple[int, int]:
    """The range of `count` items that a lane takes."""
    return lane * count // lanes, (lane + 1) * count // lanes
