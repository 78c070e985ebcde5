"""Evaluate a function at many points: here, in local processes, or on a Dask cluster."""

import functools
import logging
import math
import pickle
import signal
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from typing import Any

import loky
import numba
from threadpoolctl import threadpool_limits

from zlbest._paths import code_version
from zlbest.errors import InputError, MachineError
from zlbest.progress import Progress, silent

MAX_WORKERS = 512
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_BATCH_SECONDS = 0.05  # sending a batch costs about a millisecond
_MOST_LOSSES = 3  # in a row, with no result between them
_LOST = (
    "worker processes keep dying, most likely because there is too little memory; use fewer "
    "workers or particles, or close other programs"
)

Function = Callable[[Any], Any]


@functools.lru_cache(maxsize=4)
def _unpack(packed: bytes) -> Function:
    """A worker keeps the function, and with it what the function has prepared."""
    function = pickle.loads(packed)
    threadpool_limits(1)
    return function


def _work(packed: bytes, items: Sequence[Any]) -> tuple[list[Any], float]:
    """The results, and the seconds that each took."""
    numba.set_num_threads(1)
    function, began = _unpack(packed), time.perf_counter()
    return [function(item) for item in items], (time.perf_counter() - began) / len(items)


class Pool:
    """Works in this process."""

    def each(self, function: Function, items: Sequence[Any]) -> Iterator[Any]:
        """The results in order, as they become known."""
        return map(function, items)

    def map(self, function: Function, items: Sequence[Any]) -> list[Any]:
        return list(self.each(function, items))


class _Remote(Pool):
    """Works in `count` other processes. Quick tasks travel in batches."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._seconds: dict[int, float] = {}  # for one item, by the function's hash

    def _run(self, packed: bytes, batches: list[Sequence[Any]]) -> Iterator[Any]:
        raise NotImplementedError

    def each(self, function: Function, items: Sequence[Any]) -> Iterator[Any]:
        # Two targets are of one type, though one may take a hundred times as long.
        kind = hash(packed := pickle.dumps(function))
        size = _BATCH_SECONDS / (self._seconds.get(kind, math.inf) + 1e-9)
        size = max(int(min(size, math.ceil(len(items) / self.count))), 1)
        batches = [items[at : at + size] for at in range(0, len(items), size)]
        for results, seconds in self._run(packed, batches):
            self._seconds[kind] = (self._seconds.get(kind, seconds) + seconds) / 2
            yield from results


class _Local(_Remote):
    """Processes of this machine, which are replaced when one is lost."""

    def __init__(self, count: int, announce: Callable[[str], None]) -> None:
        super().__init__(count)
        self._announce = announce
        self._start()

    def _start(self) -> None:
        # loky starts fresh interpreters, and needs no `if __name__ == "__main__"` in a script.
        # The timeout ends workers whose parent was killed.
        self._executor = loky.ProcessPoolExecutor(
            self.count,
            timeout=60,
            env=_ONE_THREAD,
            initializer=signal.signal,
            initargs=(signal.SIGINT, signal.SIG_IGN),
        )

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)

    def _run(self, packed: bytes, batches: list[Sequence[Any]]) -> Iterator[Any]:
        waiting, losses = deque(batches), 0
        while waiting:
            try:
                with _holding_interrupts():
                    futures = [self._executor.submit(_work, packed, batch) for batch in waiting]
                for future in futures:
                    yield future.result()
                    waiting.popleft()
                    losses = 0
            except BrokenExecutor:
                if (losses := losses + 1) == _MOST_LOSSES:
                    raise MachineError(_LOST) from None
                self._announce("replacing a lost worker")
                self.close()
                self._start()


@contextmanager
def _holding_interrupts() -> Iterator[None]:
    """Ctrl-C reaches a terminal's every process. Workers started in here never see it."""
    if not hasattr(signal, "pthread_sigmask"):  # on Windows the initializer must do
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class _Cluster(_Remote):
    """Dask's workers. Every task checks its worker's version, since workers come and go."""

    def __init__(self, client: Any, address: str, announce: Callable[[str], None]) -> None:
        super().__init__(1)
        self._client, self._address, self._announce = client, address, announce
        ours = code_version()

        # Nested functions travel as code, so they run whatever a worker has installed.
        def version() -> str:
            try:
                from zlbest._paths import code_version
            except ImportError:
                return "an older version or none"
            return code_version()

        def work(packed: bytes, items: Sequence[Any]) -> Any:
            if (theirs := version()) != ours:
                return theirs
            from zlbest.estimation.runtime.workers import _work

            return _work(packed, items)

        self._task = work
        self._await_workers()
        for theirs in client.run(version, on_error="ignore").values():
            self._require(theirs)

    def _require(self, theirs: str) -> None:
        if theirs != code_version():
            raise MachineError(
                f"this is zlbest {code_version()}, but a worker of {self._address} has {theirs}; "
                "install the same version everywhere, and restart the workers"
            )

    def _await_workers(self) -> None:
        if not (workers := self._client.nthreads()):
            self._announce(f"waiting for workers to join {self._address}")
        while not workers:
            time.sleep(0.2)
            workers = self._client.nthreads()
        self.count = sum(workers.values())

    def _run(self, packed: bytes, batches: list[Sequence[Any]]) -> Iterator[Any]:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        try:
            self._await_workers()
            submit = functools.partial(self._client.submit, pure=False, retries=2)
            for future in [submit(self._task, packed, batch) for batch in batches]:
                while (outcome := self._result(future)) is None:
                    self._await_workers()
                if isinstance(outcome, str):
                    self._require(outcome)
                yield outcome
        except KilledWorker:
            raise MachineError(_LOST) from None
        except Exception as problem:
            if isinstance(problem, CancelledError | OSError) or self._client.status != "running":
                raise MachineError(f"the Dask scheduler at {self._address} was lost") from None
            raise

    @staticmethod
    def _result(future: Any) -> Any:
        try:
            return future.result(timeout=2)
        except TimeoutError:
            return None


@contextmanager
def open_pool(
    workers: int | None, scheduler: str | None, quick: bool = False, progress: Progress = silent
) -> Iterator[Pool]:
    """By default one process a core, or none for a `quick` job."""

    def announce(news: str) -> None:
        if progress is silent:  # a wait with no end must not be silent
            logging.getLogger("zlbest").warning(news)
        progress(news, 0, None)

    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"the number of workers must be from 1 to {MAX_WORKERS}, not {workers}")
    if scheduler is not None:
        with _connect(scheduler) as client:
            yield _Cluster(client, scheduler, announce)
    elif (count := workers or (1 if quick else loky.cpu_count())) == 1:
        yield Pool()
    else:
        pool = _Local(count, announce)
        try:
            yield pool
        finally:
            pool.close()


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
