"""pandapower's JSON, and the check that a loaded net has its tables."""

import re

import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.file_io import from_json_string
from pandapower.network_structure import get_structure_dict

from gridils.errors import bad_input, listed
from gridils.io.foreign import converting
from gridils.io.json_guard import NET_KIND, JsonGuard, object_kind
from gridils.io.limits import check_bus_count
from gridils.io.text import decode

_RESAVE = "Save the net again with pandapower.to_json"
_ESSENTIAL_COLUMN = re.compile(r"(\w+_)?bus|in_service|p_mw|vn_kv")


def net_from_json(content: bytes, file: str) -> pandapowerNet:
    text = decode(content, file)
    guard = JsonGuard(file, _RESAVE)
    document = guard.document(text)
    _check_is_net(document, file)
    guard.allow_nets(1 if object_kind(document) == NET_KIND else 0)
    with converting(file, "pandapower cannot load it", _RESAVE):
        net = from_json_string(text, convert=True)
    check_tables(net, file, _RESAVE)
    return net


def _check_is_net(document: object, file: str) -> None:
    entries = document if isinstance(document, dict) else {}
    # Before pandapower 2.0 the tables stood at the top level.
    if object_kind(document) != NET_KIND and not (
        isinstance(entries.get("bus"), dict) and "std_types" in entries
    ):
        raise bad_input(
            file, "this JSON is not a pandapower net", "Give a file written by pandapower.to_json"
        )


def check_tables(net: object, file: str, resave: str) -> None:
    """pandapower leaves a table that it fails to decode as a dict, and says nothing."""
    if not isinstance(net, pandapowerNet):
        raise bad_input(file, "pandapower cannot load it as a net", resave)
    for name, columns in get_structure_dict().items():
        if not isinstance(columns, dict) or "in_service" not in columns or name not in net:
            continue
        table = net[name]
        if not isinstance(table, pd.DataFrame):
            raise bad_input(f"{file}, table {name}", "the table is damaged", resave)
        missing = [key for key in columns if _ESSENTIAL_COLUMN.fullmatch(key) and key not in table]
        if missing and len(table):
            raise bad_input(f"{file}, table {name}", f"it has no {listed(missing)}", resave)
    if net.bus.empty:
        raise bad_input(file, "the net has no buses", "Check that the right net was saved")
    check_bus_count(len(net.bus), file)
    for key in ("import_notes", "import_warnings"):
        remarks = net.get(key) or []
        net[key] = list(map(str, remarks if isinstance(remarks, list) else [remarks]))
