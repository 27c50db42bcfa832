"""The impedances of lines. The converter drops the sign of r, x and b."""

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from gridils.arrays import Complexes, Floats
from gridils.errors import counted
from gridils.io.cgmes.model import Model, Record, number, records

ENDS = {
    "line": ("from", "to"),
    "impedance": ("from", "to"),
    "trafo": ("hv", "lv"),
    "trafo3w": ("hv", "mv", "lv"),
}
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
