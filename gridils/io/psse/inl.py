"""Each unit's share of lost output, from the .inl file of a GO Competition case."""

from pathlib import Path
from typing import Any

import numpy as np
from pandapower.auxiliary import pandapowerNet

from gridils.errors import bad_input, listed
from gridils.io.psse.names import MachineFinder, equipment_name
from gridils.io.psse.records import split_line, to_number, unquoted
from gridils.io.row_keys import Element
from gridils.io.text import decode, file_bytes

# A record is bus, identifier, H, Pmax, Pmin, R and D.
_SHARE_AT = 5
# PSS/E's own files hold a droop in R, which is at most 1 pu, and means the opposite of a share.
_MOST_DROOP_PU = 1.0


def unit_shares(
    net: pandapowerNet, path: Path
) -> tuple[dict[Element, dict[str, Any]], list[str], list[str]]:
    """The `slack_weight` of every unit, then notes and warnings."""
    finder, shares, unmatched = MachineFinder(net), dict[Element, float](), []
    for place, name, share in _records(path):
        if (label := finder.find(name)) is None:
            unmatched.append(name)
        elif Element("gen", label) in shares:
            raise bad_input(place, f"gen:{label} already has a share", "Keep one")
        else:
            shares[Element("gen", label)] = share
    if not any(shares.values()):
        fault = "it gives no unit of the network a share"
        raise bad_input(str(path), fault, "Check that it belongs to this case")
    notes = [
        f"{path.name} gave {len(shares)} units their slack_weight, from its R, and the rest none. "
        "They share by it unless --balance says otherwise."
    ]
    warnings = []
    if unmatched:
        warnings.append(f"Machines {listed(unmatched)} of {path.name} are not in the network.")
    if max(shares.values()) <= _MOST_DROOP_PU:
        warnings.append(
            f"R in {path.name} was read as a share, as in GO cases, but it may hold droops. "
            "If so, give each unit's MVA over its droop as slack_weight in a --gens table."
        )
    every = (Element(table, label) for table in ("gen", "ext_grid") for label in net[table].index)
    return {unit: {"slack_weight": shares.get(unit, 0.0)} for unit in every}, notes, warnings


def _records(path: Path) -> list[tuple[str, str, float]]:
    """The place, the unit's name and its share."""
    file, found = str(path), list[tuple[str, str, float]]()
    for number, line in enumerate(decode(file_bytes(path), file).split("\n"), 1):
        fields = [unquoted(field) for field in split_line(line, number, file).fields]
        if fields[:1] in (["0"], ["Q"]):
            return found
        if fields and not line.lstrip().startswith("@!"):
            place, fields = f"{file}, line {number}", fields + [""] * _SHARE_AT
            bus, share = to_number(fields[0]), to_number(fields[_SHARE_AT])
            if np.isnan(bus) or not share >= 0:
                fault = "it needs a bus number, and an R of 0 or more as its sixth value"
                raise bad_input(place, fault, "Give bus, identifier, H, Pmax, Pmin, R and D")
            found.append((place, equipment_name([bus], fields[1]), share))
    fault = "it does not end with a line of 0, so it looks cut off"
    raise bad_input(file, fault, "Copy or save the file again")
