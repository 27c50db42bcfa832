"""Compiled code that an earlier install left on disk."""

import importlib
import os
import sys
from pathlib import Path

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
