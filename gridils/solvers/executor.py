"""Runs one function over many items: in this process, on local workers or on a Dask cluster."""

import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from typing import Any, TypeVar

import cloudpickle  # type: ignore[import-untyped]
import loky  # type: ignore[import-untyped]

from gridils.errors import bad_input
from gridils.solvers.dask_pool import DaskPool
from gridils.solvers.local_pool import LocalPool
from gridils.solvers.worker_jobs import Failure as Failure
from gridils.solvers.worker_jobs import Job

Item = TypeVar("Item")
Result = TypeVar("Result")

# Long enough to hide the cost of a message, short enough for even progress.
_BATCH_S = 0.2
# Starting workers takes a second or two, so less work than this stays in the process.
_WORTH_WORKERS_S = 5.0
_TRIAL_S = 0.5


class Executor:
    """Made by `open_executor`. It runs one job at a time, and keeps its workers between jobs."""

    def __init__(self, pool: LocalPool | DaskPool | None, only_if_worth_it: bool) -> None:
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
        job, done = Job(function, context, prepare), 0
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
    pool: LocalPool | DaskPool, items: Sequence[object], sent: int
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
    pool: LocalPool | DaskPool | None = None
    if scheduler is not None:
        pool = DaskPool(scheduler)
    elif (count := jobs or loky.cpu_count()) > 1:
        pool = LocalPool(count)
    try:
        yield Executor(pool, only_if_worth_it=jobs is None and scheduler is None)
    finally:
        if pool is not None:
            pool.close()
