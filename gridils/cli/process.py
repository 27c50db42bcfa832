"""Starts and ends quickly where the command has the process to itself.

None of this is done to a program that imports gridils, as it may use the rest of pandapower.
"""

import gc
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from importlib import import_module
from types import ModuleType
from typing import Any

# pandapower does without these, and uses them only to plot and for its own Excel functions.
_OPTIONAL = ("matplotlib", "plotly", "seaborn", "openpyxl", "xlsxwriter")
# It imports these only to offer them. The first brings all of scipy.stats.
_OFFERED = ("estimation", "grid_equivalents", "networks", "shortcircuit")
_ONE_OFF_COMMANDS = ("check", "flow", "shed", "template")
# The study has its own imports still to make.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000

_is_ours = False


@contextmanager
def whole_process() -> Iterator[None]:
    global _is_ours
    _is_ours = True
    try:
        yield
    finally:
        _is_ours = False
        # Python would search every object for cycles, just before the system frees them all.
        gc.freeze()


def for_command(name: str) -> AbstractContextManager[None]:
    """The setting in which that command's study runs."""
    if not _is_ours:
        return nullcontext()
    # Modules stay to the end, so searching them for garbage is wasted.
    gc.disable()
    _import_pandapower()
    from gridils.compiled import one_off

    gc.freeze()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    gc.enable()
    return one_off() if name in _ONE_OFF_COMMANDS else nullcontext()


def _import_pandapower() -> None:
    """Without the half that no study needs. Each part left out can still be imported later."""
    stand_ins: dict[str, Any] = dict.fromkeys(_OPTIONAL)
    stand_ins |= {f"pandapower.{name}": ModuleType(name) for name in _OFFERED}
    stand_ins = {name: module for name, module in stand_ins.items() if name not in sys.modules}
    sys.modules.update(stand_ins)
    try:
        import_module("pandapower")
    finally:
        for name in stand_ins:
            del sys.modules[name]
