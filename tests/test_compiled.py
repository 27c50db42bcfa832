"""Compiled code that an earlier install left on disk, and kernels that are interpreted."""

import importlib
import os
import sys
from pathlib import Path

import numba
import pandas as pd
import pytest
from controlled_grids import controlled_grid

import gridils
from gridils.compiled import one_off
from gridils.powerflow import kernels
from gridils.solvers.interior import assembly, barrier, factors, links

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


def test_a_pinned_kernel_is_always_given_the_same_types(always, monkeypatch):
    seen = {}

    def recorded(name, kernel):
        def call(*arguments):
            seen[name].add(tuple(map(numba.typeof, arguments)))
            return kernel(*arguments)

        seen[name] = set()
        return call

    for module in (assembly, barrier, factors, links):
        for name, kernel in list(vars(module).items()):
            if hasattr(kernel, "dispatcher"):
                monkeypatch.setattr(module, name, recorded(name, kernel))
    gridils.shed("bus9", trip="gen@3")
    gridils.shed(controlled_grid(0), trip="line:0", load_scale=2)
    assert {len(types) for types in seen.values()} == {1}
