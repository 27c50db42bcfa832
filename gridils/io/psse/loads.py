"""Loads with their current and admittance parts, injections among the load records, and motors."""

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from gridils.arrays import Floats
from gridils.io.frames import CONSTANT_POWER, fill, fill_loads
from gridils.io.psse.induction import induction_demand_mva
from gridils.io.psse.names import equipment_names
from gridils.io.psse.ownership import membership
from gridils.io.psse.raw_file import RawFile

# Parts that cancel at 1 pu to less than this fraction of their size have no percentages.
_CANCELLED = 1e-6


def add_loads(net: pandapowerNet, raw: RawFile) -> None:
    """Loads, and as fixed injections the negative ones and distributed generation."""
    load = raw["load"]
    bus, names = raw.bus_rows(load), equipment_names(raw, load, "I", "ID")
    switched_on = load.flags("STATUS")
    on = switched_on & net.bus["in_service"].to_numpy()[bus]
    vm_pu = net.bus["start_vm_pu"].to_numpy()[bus]
    # Each has a row of MW and one of Mvar. YQ is a susceptance: negative for an inductive load.
    power = np.stack([load.numbers("PL"), load.numbers("QL")])
    current = np.stack([load.numbers("IP"), load.numbers("IQ")])
    admittance = np.stack([load.numbers("YP"), -load.numbers("YQ")])
    stored = power + (current * vm_pu + admittance * vm_pu**2)
    nominal = power + current + admittance
    drawn = stored[0] >= 0
    varying = np.abs(current) + np.abs(admittance)
    follows = drawn & (nominal[0] >= 0) & (np.abs(nominal) > _CANCELLED * varying)
    demand = np.where(follows, nominal, stored)
    demand_mva = demand[0] + 1j * demand[1]
    fill_loads(net, bus[drawn], demand_mva[drawn], on[drawn], names[drawn])
    for column, numbers in membership(raw, load, bus).items():
        net.load[column] = numbers[drawn]

    def percent(part: Floats) -> Floats:
        return 100 * np.divide(part, nominal, out=np.zeros(part.shape), where=follows)

    z_percent = percent(admittance)
    # pandapower refuses a sum above 100, be it only by rounding.
    i_percent = np.where(follows & (power == 0), 100 - z_percent, percent(current))
    for row, quantity in enumerate("pq"):
        net.load[f"const_i_{quantity}_percent"] = i_percent[row, drawn]
        net.load[f"const_z_{quantity}_percent"] = z_percent[row, drawn]
    held = on & ((varying > 0) & ~follows).any(axis=0)
    held_mva = np.hypot(*np.where(follows, 0, varying))[held].sum()
    raw.warnings.extend(
        load.remark(
            held,
            f"The current and admittance parts of loads that are negative or zero in all, "
            f"{held_mva:,.6g} MVA, are held at what they draw at the stored voltages",
        )
    )

    embedded_mva = load.numbers("DGENP") + 1j * load.numbers("DGENQ")
    embedded = embedded_mva != 0
    output_mva = np.r_[-demand_mva[~drawn], embedded_mva[embedded]]
    injections = {
        "name": np.r_[names[~drawn], names[embedded] + "_DG"],
        "bus": np.r_[bus[~drawn], bus[embedded]],
        "p_mw": output_mva.real,
        "q_mvar": output_mva.imag,
        "type": "negative load",
        "scaling": 1.0,
        "controllable": False,
        "current_source": True,
        "in_service": np.r_[on[~drawn], (on & load.flags("DGENF", 0))[embedded]],
    }
    fill(net, "sgen", np.arange(len(output_mva)), injections)
    for rows, sentence in (
        (
            ~drawn | embedded,
            "Negative loads and distributed generation are fixed injections (sgen)",
        ),
        (
            (z_percent + i_percent).max(axis=0) > 100,
            "Loads with a negative constant-power part have shares that pandapower.runpp refuses "
            "unless it is given voltage_depend_loads=False",
        ),
        (switched_on & ~on, "Loads at isolated buses are out of service"),
    ):
        raw.notes.extend(load.remark(rows, sentence))
    for rows, sentence in (
        (
            load.settings("SCALE", 1) == 0,
            "Loads marked as fixed (SCALE 0) grow like the others under --load-scale, a profile "
            "or margin",
        ),
        (
            load.settings("INTRPT") == 1,
            "Loads marked as interruptible (INTRPT 1) are priced like the others unless --loads "
            "gives them a penalty or a contract",
        ),
    ):
        raw.warnings.extend(load.remark(rows & on & drawn, sentence))
    _add_induction_machines(net, raw)


def _add_induction_machines(net: pandapowerNet, raw: RawFile) -> None:
    """Motors follow the other loads, and generators the other fixed injections."""
    machine = raw["induction machine"]
    if not len(machine):
        return
    bus = raw.bus_rows(machine)
    on = machine.flags("STATUS") & net.bus["in_service"].to_numpy()[bus]
    drawn_mva = induction_demand_mva(raw, net.bus["start_vm_pu"].to_numpy()[bus], on)
    names = equipment_names(raw, machine, "I", "ID") + "_induction"
    shared = pd.DataFrame({"name": names, "bus": bus, "scaling": 1.0, "in_service": on})
    motors = shared.assign(type="wye", **CONSTANT_POWER, **membership(raw, machine, bus))
    generators = shared.assign(type="induction generator", controllable=False, current_source=False)
    for table, rows, sign in (("load", motors, 1), ("sgen", generators, -1)):
        rows = rows.assign(p_mw=sign * drawn_mva.real, q_mvar=sign * drawn_mva.imag)
        rows = rows[(drawn_mva.real >= 0) == (sign > 0)]
        old = net[table]
        net[table] = old.iloc[:0]
        columns = {name: np.r_[old[name], rows[name]] for name in rows}
        fill(net, table, np.arange(len(old) + len(rows)), columns)
