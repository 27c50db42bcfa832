"""`gridils.read_network`."""

import os
from contextlib import suppress

from pandapower import pandapowerNet

from gridils.io import network
from gridils.powerflow.stored_state import stored_mismatch
from gridils.report.view import number

# Elsewhere the voltages may be only a start, or the results of an earlier state of the net.
_SAVED_WHEN_SOLVED = (".raw", ".zip")
_STORED = "The voltages stored in the file"


def read_network(source: str | os.PathLike[str]) -> pandapowerNet:
    """The pandapower net that `source` names: a file, a built-in, or `pandapower:NAME`.

    `net["import_notes"]` lists whatever the import dropped, assumed or changed, and how well the
    file's own solved state balances. `net["import_warnings"]` lists what may make results wrong.
    """
    net = network.read_network(source)
    if not net["import_files"]:
        return net
    # A net saved after an import has the verdict of that time.
    for key in ("import_notes", "import_warnings"):
        net[key] = [remark for remark in net[key] if not remark.startswith(_STORED)]
    # `check` and the studies say what is wrong with a net that cannot be compiled.
    with suppress(ValueError):
        if found := stored_mismatch(net):
            worst = f"{number(round(found.largest_mva, 3))} MVA, at bus {found.bus}"
            if not found.is_large:
                net["import_notes"].append(f"{_STORED} balance: the largest mismatch is {worst}.")
            elif os.fspath(source).lower().endswith(_SAVED_WHEN_SOLVED):
                net["import_warnings"].append(
                    f"{_STORED} leave a mismatch of {worst}. Either the case was saved unsolved, "
                    "or the network here differs from the one that was solved."
                )
            else:
                net["import_notes"].append(f"{_STORED} are no solution: they are off by {worst}.")
    return net
