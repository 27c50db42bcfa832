"""Runs one function over many items: in this process, on local workers or on a Dask cluster."""

import math
import os
import pickle
import signal
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import cloudpickle  # type: ignore[import-untyped]
import loky  # type: ignore[import-untyped]

from gridils.errors import InputError, bad_input, listed
from gridils.solvers.code_hash import CODE_HASH

Item = TypeVar("Item")
Result = TypeVar("Result")

# Long enough to hide the cost of a message, short enough for even progress.
_BATCH_S = 0.2
# Starting workers takes a second or two, so less work than this stays in the process.
_WORTH_WORKERS_S = 5.0
_TRIAL_S = 0.5
_MOST_DEATHS = 3

_CONNECT_S = 10
_NO_WORKERS_S = 60
_ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA")
} | {"VECLIB_MAXIMUM_THREADS": "1"}


@dataclass(frozen=True)
class Failure:
    """Stands for the result of an item that raised, or that kept killing its worker."""

    message: str


@dataclass(frozen=True)
class _Job:
    function: Callable[[Any, Any], Any]
    context: object
    prepare: Callable[[Any], object] | None

    def start(self) -> Callable[[object], Any]:
        """The function bound to its prepared context, and giving a `Failure` where it raises."""
        state = self.prepare(self.context) if self.prepare else self.context

        def call(item: object) -> object:
            try:
                return self.function(state, item)
            except Exception as error:
                return Failure(f"{type(error).__name__}: {error}")

        return call


# In a worker: each pickled job, and its started copies by thread, so that threads share nothing.
_JOBS: dict[str, tuple[bytes, dict[int, Callable[[object], object]]]] = {}


def _receive(token: str, payload: bytes) -> None:
    _JOBS[token] = payload, {}


def _forget(token: str) -> None:
    _JOBS.pop(token, None)


def _run_batch(token: str, items: list[object]) -> tuple[list[object], float] | None:
    """The results and the seconds they took, or None if this worker does not have the job."""
    if token not in _JOBS:
        return None
    (payload, calls), thread = _JOBS[token], threading.get_ident()
    if thread not in calls:
        calls[thread] = pickle.loads(payload).start()
    started = time.perf_counter()
    return [calls[thread](item) for item in items], time.perf_counter() - started


def _load(token: str, payload: bytes) -> None:
    _JOBS.clear()
    _receive(token, payload)
    _run_batch(token, [])


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive a parent that was killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


class _LocalPool:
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
                self._loading[slot] = self._workers[slot].submit(_load, *self._job)
            future = self._workers[slot].submit(_run_batch, self._job[0], items)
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


class _DaskPool:
    """A job travels as a worker plugin, which also reaches the workers that join later."""

    # Dask has itself tried a task on several workers before it reports their deaths.
    tries = 1
    isolates_deaths = False

    def __init__(self, address: str) -> None:
        self._place = f"scheduler '{address}'"
        try:
            import distributed
        except ImportError:
            mend = "Install the extra gridils[dask]: in a checkout, pip install '.[dask]'"
            raise bad_input(self._place, "Dask is not installed", mend) from None
        try:
            self._client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            mend = "Start it with 'dask scheduler' and give its address, as tcp://HOST:8786"
            raise bad_input(self._place, f"it cannot be reached ({error})", mend) from None
        self.deaths: tuple[type[Exception], ...] = (distributed.KilledWorker,)
        self._executor = self._client.get_executor(pure=False)
        self._is_same, self._run_if_same = _checks_of_code(CODE_HASH)
        self._busy: set[Future[Any]] = set()
        self._threads, self._asked_at, self._seen_at = 0, -math.inf, time.monotonic()

    def slots(self) -> int:
        now = time.monotonic()
        if now - self._asked_at > 1:
            self._threads, self._asked_at = sum(self._client.nthreads().values()), now
        if self._threads:
            self._seen_at = now
        elif now - self._seen_at > _NO_WORKERS_S:
            fault = f"it has had no worker for {_NO_WORKERS_S} s"
            raise bad_input(self._place, fault, "Start some with 'dask worker ADDRESS'")
        return 2 * max(self._threads, 1)

    def begin(self, token: str, payload: bytes) -> None:
        import distributed

        class Delivery(distributed.WorkerPlugin):  # type: ignore[misc]
            def setup(self, worker: object) -> None:
                _receive(token, payload)

            def teardown(self, worker: object) -> None:
                _forget(token)

        self._token, self._seen_at = token, time.monotonic()
        self._check_workers()
        try:
            self._client.register_plugin(Delivery(), name=token)
        except ImportError as error:
            mend = "Install the same version of gridils on the scheduler and every worker"
            raise bad_input(self._place, f"the job cannot be loaded ({error})", mend) from None

    def _check_workers(self) -> None:
        """Before they are sent the job. One that joins later is found out by its first batch."""
        if others := [name for name, same in self._client.run(self._is_same).items() if not same]:
            raise self._other_code(others)

    def _other_code(self, workers: list[str]) -> InputError:
        fault = f"the gridils of worker {listed(workers, 4)} is missing, or is not this one"
        mend = "Install the same gridils on every worker as here, and restart them"
        return bad_input(self._place, fault, mend)

    def submit(self, items: list[object]) -> Future[Any]:
        # Dask would search a list of items for tasks, and rebuild their dataclasses.
        future = self._executor.submit(self._run_if_same, self._token, cloudpickle.dumps(items))
        self._busy.add(future)
        return future

    def collect(self, future: Future[Any]) -> tuple[list[object], float] | None:
        self._busy.remove(future)
        if future.cancelled():
            raise bad_input(self._place, "the connection was lost", "Start it, and run again")
        if isinstance(answer := future.result(), str):
            raise self._other_code([answer])
        return answer

    def end(self) -> None:
        while self._busy:
            self._busy.pop().cancel()
        if self._client.status == "running":
            self._client.unregister_worker_plugin(self._token)

    def close(self) -> None:
        self._client.close()


def _checks_of_code(expected: str) -> tuple[Callable[[], bool], Callable[[str, bytes], object]]:
    """Local functions travel with their code, so these run whichever gridils a worker has."""

    def is_same() -> bool:
        try:
            from gridils.solvers import code_hash
        except ImportError:
            return False
        return expected == code_hash.CODE_HASH

    def run_if_same(token: str, items: bytes) -> object:
        """The batch's answer, or else the worker's address."""
        import distributed

        if not is_same():
            return str(distributed.get_worker().address)
        from gridils.solvers import executor

        return executor._run_pickled(token, items)

    return is_same, run_if_same


def _run_pickled(token: str, items: bytes) -> tuple[list[object], float]:
    answer = _run_batch(token, pickle.loads(items))
    if answer is None:
        raise RuntimeError("A Dask worker did not load the job. Install gridils on every worker")
    return answer


class Executor:
    """Made by `open_executor`. It runs one job at a time, and keeps its workers between jobs."""

    def __init__(self, pool: _LocalPool | _DaskPool | None, only_if_worth_it: bool) -> None:
        self._pool, self._only_if_worth_it = pool, only_if_worth_it

    def run(
        self,
        function: Callable[[Any, Item], Result],
        context: object,
        items: Sequence[Item],
        prepare: Callable[[Any], object] | None = None,
    ) -> Generator[tuple[int, Result | Failure], None, None]:
        """Yield `(position, function(context, item))` for each item, in the order they finish.

        With `prepare`, each worker calls `prepare(context)` once and passes on what that gives
        instead; an error in it ends the run.
        """
        job, done = _Job(function, context, prepare), 0
        if len(items) and (self._pool is None or self._only_if_worth_it):
            call, spent_s = job.start(), 0.0
            for item in items:
                started = time.perf_counter()
                result = call(item)
                # The first item may include compiling, so it says little about the rest.
                spent_s += (time.perf_counter() - started) * (done > 0)
                yield done, result
                done += 1
                left = len(items) - done
                slow = spent_s > _TRIAL_S and spent_s / done * left > _WORTH_WORKERS_S
                if self._pool is not None and slow and left > 1:
                    break
        if self._pool is not None and done < len(items):
            self._pool.begin(f"gridils-{uuid.uuid4().hex}", cloudpickle.dumps(job))
            try:
                yield from _distribute(self._pool, items, done)
            finally:
                self._pool.end()


def _distribute(
    pool: _LocalPool | _DaskPool, items: Sequence[object], sent: int
) -> Iterator[tuple[int, Any]]:
    """Keep the pool fed. The items of a batch that died run again one by one."""
    running: dict[Future[Any], tuple[range, int]] = {}
    again: deque[tuple[range, int]] = deque()
    size = 1
    while running or again or sent < len(items):
        slots = pool.slots()
        if not pool.isolates_deaths and (again or any(deaths for _, deaths in running.values())):
            # A suspect runs alone, so that no other item is blamed for what it does.
            slots = 1
        while len(running) < slots and (again or sent < len(items)):
            if again:
                positions, deaths = again.popleft()
            else:
                count = max(min(size, (len(items) - sent) // (2 * slots)), 1)
                positions, deaths, sent = range(sent, sent + count), 0, sent + count
            running[pool.submit([items[at] for at in positions])] = positions, deaths
        # The timeout lets Ctrl-C through on Windows.
        for future in wait(running, timeout=0.5, return_when=FIRST_COMPLETED).done:
            positions, deaths = running.pop(future)
            try:
                answer = pool.collect(future)
            except pool.deaths:
                if deaths < pool.tries:
                    again.extend((range(at, at + 1), deaths + 1) for at in positions)
                else:
                    yield positions[0], Failure("its worker died each time that it was run")
                continue
            if answer is None:
                again.append((positions, deaths))
                continue
            results, seconds = answer
            size = max(min(int(_BATCH_S * len(results) / max(seconds, 1e-6)), 4 * size), 1)
            yield from zip(positions, results, strict=True)


@contextmanager
def open_executor(jobs: int | None = None, scheduler: str | None = None) -> Iterator[Executor]:
    """This process for `jobs=1`, that many local workers, or the Dask cluster at `scheduler`.

    By default work starts in this process, and moves to all cores if enough of it is left.
    """
    if jobs is not None and scheduler is not None:
        raise bad_input("--jobs", "a cluster has its own workers", "Give it or --scheduler")
    pool: _LocalPool | _DaskPool | None = None
    if scheduler is not None:
        pool = _DaskPool(scheduler)
    elif (count := jobs or loky.cpu_count()) > 1:
        pool = _LocalPool(count)
    try:
        yield Executor(pool, only_if_worth_it=jobs is None and scheduler is None)
    finally:
        if pool is not None:
            pool.close()
