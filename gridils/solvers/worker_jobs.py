"""A job as a worker receives it, keeps it and runs it on batches of items."""

import pickle
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Failure:
    """Stands for the result of an item that raised, or that kept killing its worker."""

    message: str


@dataclass(frozen=True)
class Job:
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


def receive_job(token: str, payload: bytes) -> None:
    _JOBS[token] = payload, {}


def forget_job(token: str) -> None:
    _JOBS.pop(token, None)


def run_batch(token: str, items: list[object]) -> tuple[list[object], float] | None:
    """The results and the seconds they took, or None if this worker does not have the job."""
    if token not in _JOBS:
        return None
    (payload, calls), thread = _JOBS[token], threading.get_ident()
    if thread not in calls:
        calls[thread] = pickle.loads(payload).start()
    started = time.perf_counter()
    return [calls[thread](item) for item in items], time.perf_counter() - started


def load_job(token: str, payload: bytes) -> None:
    _JOBS.clear()
    receive_job(token, payload)
    run_batch(token, [])


def run_pickled(token: str, items: bytes) -> tuple[list[object], float]:
    answer = run_batch(token, pickle.loads(items))
    if answer is None:
        raise RuntimeError("A Dask worker did not load the job. Install gridils on every worker")
    return answer
