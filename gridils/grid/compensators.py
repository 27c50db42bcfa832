"""pandapower's SVCs and STATCOMs, as units with no active power."""

from typing import Any

import numpy as np
from pandapower import pandapowerNet

from gridils.arrays import Floats
from gridils.errors import Problem
from gridils.grid.columns import Table


def svc_fields(table: Table, bus_kv: Floats) -> dict[str, Any]:
    """A capacitor beside a thyristor-controlled reactor, whose firing angles give the range."""
    reactor_ohm, capacitor_ohm = table.numbers("x_l_ohm"), table.numbers("x_cvar_ohm")
    on, regulates = table.flags("in_service", True), table.flags("controllable", True)
    table.refuse(on & (capacitor_ohm == 0), "x_cvar_ohm is zero", "Give its negative reactance")

    def q_mvar(column: str, blank: float) -> Floats:
        angle = np.radians(table.numbers(column, blank))
        with np.errstate(all="ignore"):
            reactor_s = (2 * (np.pi - angle) + np.sin(2 * angle)) / (np.pi * reactor_ohm)
            return -(reactor_s + 1 / capacitor_ohm) * bus_kv[table.bus_rows()] ** 2

    given_mvar = q_mvar("thyristor_firing_angle_degree", np.nan)
    fault = "thyristor_firing_angle_degree is blank"
    table.refuse(on & ~regulates & np.isnan(given_mvar), fault, "Give it, from 90 to 180")
    least, most = q_mvar("min_angle_degree", 90), q_mvar("max_angle_degree", 180)
    table.refuse(on & (least > most), "min_angle_degree is above max_angle_degree", "Swap them")
    return {
        "vm_pu": np.where(regulates, table.numbers("set_vm_pu"), np.nan),
        "q_mvar": np.where(regulates, 0, given_mvar),
        "min_q_mvar": np.where(regulates, least, given_mvar),
        "max_q_mvar": np.where(regulates, most, given_mvar),
        "q_exponent": 2,
    }


def statcom_fields(table: Table) -> dict[str, Any]:
    """pandapower gives them no limits; `min_q_mvar` and `max_q_mvar` limit the current."""
    return {
        "vm_pu": table.numbers("set_vm_pu"),
        "min_q_mvar": table.numbers("min_q_mvar", -np.inf),
        "max_q_mvar": table.numbers("max_q_mvar", np.inf),
        "q_exponent": 1,
    }


def compensator_cautions(net: pandapowerNet) -> list[Problem]:
    table = Table(net, "ssc")
    on = table.flags("in_service", True)
    unlimited = np.isnan(table.numbers("min_q_mvar") + table.numbers("max_q_mvar"))
    return table.problems(
        on & unlimited,
        "a reactive limit is blank, so the STATCOM holds its voltage whatever that takes",
        "Give net.ssc the columns min_q_mvar and max_q_mvar, at 1 pu",
        "control",
    ) + table.problems(
        on & (table.numbers("r_ohm", 0) != 0),
        "the loss in r_ohm, which is r_ohm * (Mvar / kV)^2 MW, is left out",
        "Add a load for it if it matters",
        "control",
    )
