"""A time limit for a search, which Ctrl-C brings forward."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class Deadline:
    """When a search should stop and give the best that it has."""

    def __init__(self, limit_s: float | None = None) -> None:
        self._started = time.monotonic()
        self._limit_s = math.inf if limit_s is None else limit_s
        self.interrupted = False

    @property
    def elapsed_s(self) -> float:
        return time.monotonic() - self._started

    @property
    def left_s(self) -> float:
        return 0.0 if self.interrupted else max(self._limit_s - self.elapsed_s, 0.0)

    @property
    def passed(self) -> bool:
        return self.left_s == 0

    @contextmanager
    def catching_interrupt(self) -> Iterator[None]:
        """Within this, a first Ctrl-C brings the deadline forward, and a second acts as usual."""
        usual = signal.getsignal(signal.SIGINT)
        if threading.current_thread() is not threading.main_thread() or not callable(usual):
            yield
            return

        def interrupt(*_: object) -> None:
            self.interrupted = True
            signal.signal(signal.SIGINT, usual)

        signal.signal(signal.SIGINT, interrupt)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, usual)
