"""`gridils.read_network`."""

import os
from contextlib import suppress

from pandapower import pandapowerNet

from gridils.io import network
from gridils.powerflow.stored_state import stored_mismatch
from gridils.report.text import number

# Elsewhere the voltages may be only a start, or the results of an earlier state of the net.
_SAVED_WHEN_SOLVED = (".raw", ".zip")
# The net's entry that says which of its remarks is the verdict on the stored state.
_VERDICT = "import_verdict"
# Nets saved by gridils 0.1.0 lack that entry. This is stored data: it must not follow the wording.
_UNMARKED_VERDICT = "The voltages stored in the file"


def read_network(source: str | os.PathLike[str]) -> pandapowerNet:
    """The pandapower net that `source` names: a file, a built-in, or `pandapower:NAME`.

    `net["import_notes"]` lists whatever the import dropped, assumed or changed, and how well the
    file's own solved state balances. `net["import_warnings"]` lists what may make results wrong.
    """
    net = network.read_network(source)
    if not net["import_files"]:
        return net
    _drop_old_verdict(net)
    # `check` and the studies say what is wrong with a net that cannot be compiled.
    with suppress(ValueError):
        if found := stored_mismatch(net):
            worst = f"{number(round(found.largest_mva, 3))} MVA, at bus {found.bus}"
            if not found.is_large:
                key, verdict = "import_notes", f"balance: the largest mismatch is {worst}."
            elif os.fspath(source).lower().endswith(_SAVED_WHEN_SOLVED):
                key = "import_warnings"
                verdict = (
                    f"leave a mismatch of {worst}. Either the case was saved unsolved, "
                    "or the network here differs from the one that was solved."
                )
            else:
                key, verdict = "import_notes", f"are no solution: they are off by {worst}."
            net[_VERDICT] = f"The voltages stored in the file {verdict}"
            net[key].append(net[_VERDICT])
    return net


def _drop_old_verdict(net: pandapowerNet) -> None:
    """A net saved after an import has the verdict of that time."""
    old = str(net.pop(_VERDICT, _UNMARKED_VERDICT))
    for key in ("import_notes", "import_warnings"):
        net[key] = [remark for remark in net[key] if not remark.startswith(old)]
