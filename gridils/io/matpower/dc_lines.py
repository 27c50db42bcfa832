"""MATPOWER's DC lines."""

import numpy as np
from pandapower.auxiliary import pandapowerNet

from gridils.arrays import Floats
from gridils.io.frames import blank_if_unlimited, fill
from gridils.io.matpower.case import MatpowerCase
from gridils.io.matpower.columns import ISOLATED


def add_dc_lines(net: pandapowerNet, case: MatpowerCase, set_point_pu: Floats) -> None:
    """`set_point_pu` is the voltage that units hold at each bus, NaN where none does."""
    link = case.dcline
    if not len(link):
        return
    ends = case.bus_rows(link, "F_BUS"), case.bus_rows(link, "T_BUS")
    live = case.bus["BUS_TYPE"] != ISOLATED
    running = (link["BR_STATUS"] > 0) & live[ends[0]] & live[ends[1]]
    # A bus holds one voltage, and pandapower stops if two elements ask for different ones.
    held, voltages = set_point_pu.copy(), []
    for buses, column in zip(ends, ("VF", "VT"), strict=True):
        link.refuse(running & (link[column] <= 0), column, "", "Give a set-point in pu")
        free = running & np.isnan(held[buses])
        held[buses[free]] = link[column][free]
        voltages.append(np.where(running, held[buses], link[column]))
    fill(
        net,
        "dcline",
        np.arange(len(link)),
        {
            "from_bus": ends[0],
            "to_bus": ends[1],
            "p_mw": link["PF"],
            "loss_percent": link["LOSS1"] * 100,
            "loss_mw": link["LOSS0"],
            "vm_from_pu": voltages[0],
            "vm_to_pu": voltages[1],
            "min_p_mw": link["PMIN"],
            "max_p_mw": link["PMAX"],
            "min_q_from_mvar": blank_if_unlimited(link["QMINF"]),
            "max_q_from_mvar": blank_if_unlimited(link["QMAXF"]),
            "min_q_to_mvar": blank_if_unlimited(link["QMINT"]),
            "max_q_to_mvar": blank_if_unlimited(link["QMAXT"]),
            "in_service": running,
        },
    )
    case.notes.append("mpc.dcline is modelled; MATPOWER models it only after toggle_dcline.")
    case.note_rows(
        (voltages[0] != link["VF"]) | (voltages[1] != link["VT"]),
        link,
        "DC terminals take the voltage set-point that is already held at their bus",
    )
    case.note_rows(
        running & (link["PF"] <= 0) & ((link["LOSS0"] != 0) | (link["LOSS1"] * link["PF"] != 0)),
        link,
        "With zero or reverse flow, a DC line's losses are taken at its from end, "
        "where MATPOWER takes them at its to end",
    )
