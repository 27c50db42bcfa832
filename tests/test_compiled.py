"""Compiled code that an earlier install left on disk, and kernels that are interpreted."""

import importlib
import os
import sys
from pathlib import Path

import pandas as pd
import pytest
from controlled_grids import controlled_grid

import gridils
from gridils.compiled import one_off
from gridils.powerflow import kernels

SOURCE = """
from gridils.compiled import kernel
from {home} import Pair

@kernel
def total(pair):
    return pair.one + pair.other
"""


def test_a_kernel_runs_after_a_class_that_it_takes_has_moved(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    for home in ("first_home", "another_home"):
        pair = tmp_path / f"{home}.py"
        pair.write_text("import collections\nPair = collections.namedtuple('Pair', 'one other')\n")
        (tmp_path / "moving_kernels.py").write_text(SOURCE.format(home=home))
        importlib.invalidate_caches()
        module = importlib.import_module("moving_kernels")
        assert module.total(module.Pair(1.0, 2.0)) == 3
        (index,) = Path(module.total.stats.cache_path).glob("*.nbi")
        os.utime(index, (0, 0))
        pair.unlink()
        del sys.modules["moving_kernels"], sys.modules[home]


@pytest.mark.parametrize("seed", range(3))
def test_interpreted_kernels_give_the_compiled_power_flow(seed):
    net, entered = controlled_grid(seed), set()
    compiled = gridils.flow(net, trip="line:0")
    sys.setprofile(lambda frame, *_: entered.add(frame.f_code.co_filename))
    try:
        with one_off():
            interpreted = gridils.flow(net, trip="line:0")
    finally:
        sys.setprofile(None)
    assert kernels.__file__ in entered and interpreted.status == "solved"
    for table in ("buses", "units", "devices"):
        pd.testing.assert_frame_equal(getattr(interpreted, table), getattr(compiled, table))
