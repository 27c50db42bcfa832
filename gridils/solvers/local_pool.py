"""Worker processes on this machine."""

import os
import signal
import threading
import time
from concurrent.futures import BrokenExecutor, Future
from typing import Any

import loky  # type: ignore[import-untyped]

from gridils.solvers.worker_jobs import load_job, run_batch

_MOST_DEATHS = 3
_ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA")
} | {"VECLIB_MAXIMUM_THREADS": "1"}


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive a parent that was killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


class LocalPool:
    """One pool for each worker, so that a death takes only one batch with it."""

    deaths: tuple[type[Exception], ...] = (BrokenExecutor,)
    tries = _MOST_DEATHS
    isolates_deaths = True

    def __init__(self, jobs: int) -> None:
        self._workers: list[Any] = [None] * jobs
        self._loading: dict[int, Future[None]] = {}
        self._busy: dict[Future[Any], int] = {}
        self._failed_starts = 0

    def slots(self) -> int:
        return len(self._workers)

    def begin(self, token: str, payload: bytes) -> None:
        self._job, self._loading = (token, payload), {}

    def submit(self, items: list[object]) -> Future[Any]:
        slot = min(set(range(self.slots())) - set(self._busy.values()))
        if self._workers[slot] is None:
            self._workers[slot] = loky.ProcessPoolExecutor(
                1, initializer=_start_worker, initargs=(os.getpid(),), env=_ONE_THREAD
            )
        try:
            if slot not in self._loading:
                self._loading[slot] = self._workers[slot].submit(load_job, *self._job)
            future = self._workers[slot].submit(run_batch, self._job[0], items)
        except BrokenExecutor as error:
            future = Future()
            future.set_exception(error)
        self._busy[future] = slot
        return future

    def collect(self, future: Future[Any]) -> tuple[list[object], float] | None:
        slot = self._busy.pop(future)
        try:
            if slot in self._loading:
                self._loading[slot].result()
                self._failed_starts = 0
        except BrokenExecutor as error:
            self._stop(slot)
            self._failed_starts += 1
            if self._failed_starts >= _MOST_DEATHS * self.slots():
                raise RuntimeError("The workers die as they start. Use fewer jobs") from error
            return None
        try:
            answer = future.result()
        except BrokenExecutor:
            self._stop(slot)
            raise
        if answer is None:
            # loky replaces a worker whose memory has grown, and the new one has no job.
            del self._loading[slot]
        return answer

    def end(self) -> None:
        while self._busy:
            self._stop(self._busy.popitem()[1])

    def close(self) -> None:
        for slot in range(self.slots()):
            self._stop(slot)

    def _stop(self, slot: int) -> None:
        worker, self._workers[slot] = self._workers[slot], None
        self._loading.pop(slot, None)
        if worker is not None:
            worker.shutdown(kill_workers=True)
