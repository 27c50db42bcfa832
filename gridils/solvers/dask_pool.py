"""The workers of a Dask cluster, which must all have this gridils."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import cloudpickle  # type: ignore[import-untyped]

from gridils.errors import InputError, bad_input, listed
from gridils.solvers.code_hash import CODE_HASH
from gridils.solvers.worker_jobs import forget_job, receive_job

_CONNECT_S = 10
_NO_WORKERS_S = 60


class DaskPool:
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
                receive_job(token, payload)

            def teardown(self, worker: object) -> None:
                forget_job(token)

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
        from gridils.solvers import worker_jobs

        return worker_jobs.run_pickled(token, items)

    return is_same, run_if_same
