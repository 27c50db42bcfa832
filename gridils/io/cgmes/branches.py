"""The impedances of branches, their open ends, and the switches that the converter lacks.

The converter drops the sign of r, x and b, and takes a branch with one open end out of service.
"""

from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from gridils.arrays import Complexes, Floats
from gridils.errors import counted, listed
from gridils.io.cgmes.connectivity import Connectivity, append, identity
from gridils.io.cgmes.model import Model, Record, flag, number, records

ENDS = {
    "line": ("from", "to"),
    "impedance": ("from", "to"),
    "trafo": ("hv", "lv"),
    "trafo3w": ("hv", "mv", "lv"),
}
_SWITCH_KINDS = {"line": "l", "trafo": "t", "trafo3w": "t3"}
_OTHER_SWITCHES = (
    *("Cut", "DisconnectingCircuitBreaker", "Fuse", "Jumper"),
    *("ProtectedSwitch", "Recloser", "Sectionaliser"),
)
SWITCHES = ("Breaker", "Disconnector", "LoadBreakSwitch", "Switch", *_OTHER_SWITCHES)
_TIE_PU = 1e-4


def set_lines(net: pandapowerNet, model: Model) -> None:
    """A pandapower line between base voltages of 380 and 400 kV would transform between them."""
    stated = records(model, "ACLineSegment", "SeriesCompensator", "EquivalentBranch")
    from_kv, to_kv = _base_kv(net, net.line)
    between_levels = from_kv != to_kv
    if between_levels.any():
        kept = ["name", "from_bus", "to_bus", "in_service", "origin_id", "origin_class"]
        moved = net.line.loc[between_levels, [*kept, "terminal_from", "terminal_to"]]
        net["impedance"] = pd.concat([net.impedance, moved], ignore_index=True)
        net["line"] = net.line[~between_levels].copy()
        net["import_notes"].append(
            f"{len(moved)} lines between different base voltages are in the impedance table."
        )
    ties = 0
    for table in (net.line, net.impedance):
        own = [stated[identifier] for identifier in table["origin_id"]]
        from_kv, to_kv = _base_kv(net, table)
        series_ohm, shunt_s = _complex(own, "r", "x"), _complex(own, "gch", "bch", 0)
        is_tie = series_ohm == 0
        series_ohm[is_tie] = 1j * _TIE_PU * from_kv[is_tie] ** 2 / net.sn_mva
        ties += int(is_tie.sum())
        if table is net.line:
            length_km = table["length_km"].to_numpy(dtype=float)
            table["r_ohm_per_km"] = series_ohm.real / length_km
            table["x_ohm_per_km"] = series_ohm.imag / length_km
            table["g_us_per_km"] = shunt_s.real * 1e6 / length_km
            table["c_nf_per_km"] = shunt_s.imag * 1e9 / (2 * np.pi * net.f_hz * length_km)
            continue
        table["sn_mva"] = net.sn_mva
        back_ohm = _complex(own, "r21", "x21")
        back_ohm = np.where(np.isfinite(back_ohm) & (back_ohm != 0), back_ohm, series_ohm)
        for ends, kv, ohm in (("ft", from_kv, series_ohm), ("tf", to_kv, back_ohm)):
            series_pu = ohm * net.sn_mva / (from_kv * to_kv)
            shunt_pu = (1 / ohm + shunt_s / 2) * kv**2 / net.sn_mva - 1 / series_pu
            shunt_pu = np.where(from_kv == to_kv, 0, shunt_pu)
            table[f"r{ends}_pu"], table[f"x{ends}_pu"] = series_pu.real, series_pu.imag
            table[f"g{ends[0]}_pu"], table[f"b{ends[0]}_pu"] = shunt_pu.real, shunt_pu.imag
    if ties:
        net["import_notes"].append(
            f"x is {_TIE_PU} pu for {counted(ties, 'line')} of no impedance."
        )


def _base_kv(net: pandapowerNet, table: pd.DataFrame) -> list[Floats]:
    return [table[f"{end}_bus"].map(net.bus["vn_kv"]).to_numpy(float) for end in ("from", "to")]


def _complex(own: list[Record], real: str, imaginary: str, blank: float = np.nan) -> Complexes:
    parts = [complex(number(one, real, blank), number(one, imaginary, blank)) for one in own]
    return np.array(parts, dtype=complex)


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
