import gc
import os
import signal
from functools import cache

import pytest

# Tests run side by side, so BLAS threads and unasked-for workers would only get in the way.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "LOKY_MAX_CPU_COUNT"):
    os.environ.setdefault(variable, "1")
os.environ.setdefault("MPLBACKEND", "agg")


def pytest_collection_finish():
    reuse_empty_tables()
    # A shell ignores Ctrl-C in a job that it starts in the background, and some tests send one.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # The modules stay to the end, so searching them for garbage is wasted.
    gc.freeze()
    gc.set_threshold(20_000)


def reuse_empty_tables():
    """pandapower takes a fifth of the tests' time to make the same empty tables again."""
    from pandapower import pandapowerNet

    create = pandapowerNet.create_dataframes

    @cache
    def empty(columns):
        return create({"table": dict(columns)})["table"]

    def create_dataframes(data):
        for name, value in data.items():
            if isinstance(value, dict):
                data[name] = empty(tuple(value.items())).copy()
        return data

    pandapowerNet.create_dataframes = staticmethod(create_dataframes)


@pytest.fixture
def always(monkeypatch):
    """Small grids go to the bus-block solver too."""
    monkeypatch.setattr("gridils.shedding.solver_choice._WORTH_LOADING", 0)
    monkeypatch.setattr("gridils.shedding.solver_choice._WORTH_COMPILING", 0)
