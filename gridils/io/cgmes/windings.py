"""The impedance, magnetising admittance and vector group of each transformer."""

import numpy as np
from pandapower.auxiliary import pandapowerNet

from gridils.arrays import Complexes, Floats
from gridils.errors import counted, listed
from gridils.io.cgmes.branches import ENDS
from gridils.io.cgmes.model import Model, Record, number, records

_SHIFTS = (
    ("trafo", "lv", "shift_degree"),
    *(("trafo3w", s, f"shift_{s}_degree") for s in ("mv", "lv")),
)


def leg_pu(end: Record) -> complex:
    """On 1 MVA."""
    return complex(number(end, "r", 0), number(end, "x", 0)) / number(end, "ratedU") ** 2


def short_circuit_percent(legs_pu: Complexes, sn_mva: Floats) -> dict[str, Floats]:
    """pandapower's columns, from legs on 1 MVA. Both arguments have a row for each winding."""
    if len(legs_pu) == 2:
        pairs = {"": legs_pu.sum(axis=0) * sn_mva[0]}
    else:
        pairs = {
            f"_{side}": (legs_pu[n] + legs_pu[(n + 1) % 3]) * sn_mva[[n, (n + 1) % 3]].min(axis=0)
            for n, side in enumerate(ENDS["trafo3w"])
        }
    found = {}
    for suffix, pair_pu in pairs.items():
        found[f"vk{suffix}_percent"] = 100 * np.copysign(np.abs(pair_pu), pair_pu.imag)
        found[f"vkr{suffix}_percent"] = 100 * pair_pu.real
    return found


def set_windings(net: pandapowerNet, model: Model) -> None:
    """The converter adds the sizes of the ends' impedances and admittances, whatever their sign."""
    ends, capacitive = records(model, "PowerTransformerEnd"), {}
    for name, ratings in (
        ("trafo", ["sn_mva"]),
        ("trafo3w", ["sn_hv_mva", "sn_mv_mva", "sn_lv_mva"]),
    ):
        table = net[name]
        if table.empty:
            continue
        own = [[ends[end] for end in table[f"PowerTransformerEnd_id_{s}"]] for s in ENDS[name]]
        sn_mva = table[ratings].to_numpy(dtype=float).T
        legs_pu = np.array([list(map(leg_pu, side)) for side in own])
        for column, values in short_circuit_percent(legs_pu, sn_mva).items():
            table[column] = values
        magnetising_mva = np.array([list(map(_magnetising_mva, side)) for side in own]).sum(axis=0)
        table["pfe_kw"] = 1e3 * magnetising_mva.real
        table["i0_percent"] = 100 * np.abs(magnetising_mva) / sn_mva[0]
        for label, own_mvar in zip(table.index, magnetising_mva.imag, strict=True):
            if own_mvar > 0 and table.at[label, "in_service"]:
                capacitive[f"{name}:{label} ({table.at[label, 'name']})"] = own_mvar
    if capacitive:
        net["import_warnings"].append(
            f"{listed(capacitive, 4)}: b is positive, but is taken as a magnetising current, which "
            f"draws up to {max(capacitive.values()):.3g} Mvar where a capacitance would give them."
        )
    _choose_vector_groups(net)


def _magnetising_mva(end: Record) -> complex:
    return complex(number(end, "g", 0), number(end, "b", 0)) * number(end, "ratedU") ** 2


def _choose_vector_groups(net: pandapowerNet) -> None:
    """`phaseAngleClock` is short-circuit data, which most power flows leave out."""
    stored_degree, votes = net.bus["start_va_degree"], []
    for name, side, column in _SHIFTS:
        table = net[name][net[name][column] % 360 != 0]
        across = table["hv_bus"].map(stored_degree) - table[f"{side}_bus"].map(stored_degree)
        with_shift, without = (
            np.cos(np.radians(a.astype(float))) for a in (across - table[column], across)
        )
        votes += np.sign(with_shift - without).tolist()
    if votes and np.nansum(votes) <= 0:
        for name, _, column in _SHIFTS:
            net[name][column] = 0.0
        net["import_notes"].append(
            f"The phaseAngleClock of {counted(len(votes), 'winding')} is left out, since no stored "
            "angles show it."
        )
