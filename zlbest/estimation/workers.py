"""Evaluate a function at many points: here, in local processes, or on a Dask cluster."""

import functools
import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import loky
import numba
from threadpoolctl import threadpool_limits

from zlbest.errors import InputError

MAX_WORKERS = 512
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@functools.lru_cache(maxsize=4)
def _unpack(packed: bytes) -> Callable[[Any], Any]:
    """A worker keeps the function, and with it what the function has prepared."""
    function = pickle.loads(packed)
    threadpool_limits(1)
    return function


def _work(packed: bytes, items: Sequence[Any]) -> list[Any]:
    numba.set_num_threads(1)
    function = _unpack(packed)
    return [function(item) for item in items]


@dataclass(frozen=True)
class Pool:
    """`submit` is None for work in this process. Quick tasks travel in batches."""

    submit: Callable[..., Any] | None = None
    batch: int = 1

    def map(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        if self.submit is None:
            return [function(item) for item in items]
        packed, starts = pickle.dumps(function), range(0, len(items), self.batch)
        futures = [self.submit(_work, packed, items[at : at + self.batch]) for at in starts]
        return [result for future in futures for result in future.result()]


@contextmanager
def open_pool(workers: int | None, scheduler: str | None, quick: bool = False) -> Iterator[Pool]:
    """By default one process a core, or none for `quick` tasks, which take about a millisecond."""
    batch = 16 if quick else 1
    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"the number of workers must be from 1 to {MAX_WORKERS}, not {workers}")
    if scheduler is not None:
        with _connect(scheduler) as client:
            yield Pool(functools.partial(client.submit, pure=False, retries=2), batch)
    elif (count := workers or (1 if quick else loky.cpu_count())) == 1:
        yield Pool()
    else:
        # loky starts fresh interpreters, and needs no `if __name__ == "__main__"` in a script.
        # The timeout ends workers whose parent was killed.
        executor = loky.ProcessPoolExecutor(count, timeout=60, env=_ONE_THREAD)
        try:
            yield Pool(executor.submit, batch)
        finally:
            executor.shutdown(kill_workers=True)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "a scheduler needs Dask: install zlbest with its `cluster` extra"
        ) from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as problem:
        raise InputError(f"no Dask scheduler answers at {address}: {problem}") from None
