"""The switches that the converter lacks, and open ends, whose branch it takes out of service."""

from typing import Any

from pandapower.auxiliary import pandapowerNet

from gridils.errors import counted, listed
from gridils.io.cgmes.branches import ENDS
from gridils.io.cgmes.connectivity import Connectivity, append, identity
from gridils.io.cgmes.model import Model, flag, number, records

_SWITCH_KINDS = {"line": "l", "trafo": "t", "trafo3w": "t3"}
_OTHER_SWITCHES = (
    *("Cut", "DisconnectingCircuitBreaker", "Fuse", "Jumper"),
    *("ProtectedSwitch", "Recloser", "Sectionaliser"),
)
SWITCHES = ("Breaker", "Disconnector", "LoadBreakSwitch", "Switch", *_OTHER_SWITCHES)


def add_switches(net: pandapowerNet, model: Model, connectivity: Connectivity) -> None:
    rows = []
    for identifier, switch in records(model, *_OTHER_SWITCHES).items():
        terminals = connectivity.terminals_of(identifier)
        buses = list(map(connectivity.bus, terminals))
        if len(buses) == 2 and None not in buses:
            is_open = flag(switch, "open", flag(switch, "normalOpen", False))
            closed = not is_open and all(map(connectivity.is_connected, terminals))
            ends = {"bus": buses[0], "element": buses[1], "et": "b", "closed": closed}
            rows.append(identity(switch) | ends)
    append(net, "switch", rows)


def open_ends(net: pandapowerNet, model: Model, connectivity: Connectivity) -> None:
    """A line with one open end still charges, and two windings of three still carry power."""
    switches: list[dict[str, Any]] = []
    lines, uncharged = records(model, "ACLineSegment"), {}
    for name, sides in ENDS.items():
        for label, row in net[name][~net[name]["in_service"].astype(bool)].iterrows():
            opened = [
                side for side in sides if not connectivity.is_connected(row[f"terminal_{side}"])
            ]
            if not 0 < len(opened) < len(sides):
                continue
            charging_s = number(lines.get(row["origin_id"], {}), "bch", 0)
            if name == "impedance":
                if charging_s:
                    mvar = charging_s * net.bus.at[row["from_bus"], "vn_kv"] ** 2
                    uncharged[f"impedance:{label} ({row['name']})"] = mvar
                continue
            # One that draws nothing stays out of service.
            if len(sides) - len(opened) == 1 and not (charging_s or row.get("i0_percent")):
                continue
            net[name].at[label, "in_service"] = True
            switch = {"element": label, "et": _SWITCH_KINDS[name], "closed": False}
            switches += [switch | {"bus": row[f"{side}_bus"]} for side in opened]
    append(net, "switch", switches)
    if switches:
        net["import_notes"].append(
            f"{counted(len(switches), 'open end')} of branches that are connected at another end "
            "became open switches."
        )
    if uncharged:
        net["import_warnings"].append(
            f"{listed(uncharged, 4)}: it is open at one end and taken as out of service, which "
            f"leaves out {sum(uncharged.values()):.3g} Mvar of charging in all."
        )
