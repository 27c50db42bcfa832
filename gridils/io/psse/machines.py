"""Machines and shunt FACTS devices, with PSS/E's rules for voltage control and the slack."""

from typing import Any

import numpy as np
from pandapower.auxiliary import pandapowerNet

from gridils.arrays import Floats
from gridils.io.frames import fill
from gridils.io.psse.names import equipment_names
from gridils.io.psse.raw_file import SWING_BUS, RawFile
from gridils.io.psse.records import Records

_LOAD_BUS = 1
# PSS/E's default for a limit that is not given is 9999. Other writers add nines or round it up.
_NO_LIMIT, _FAR_NO_LIMIT = (9999.0, 10000.0), 99999.0
# Files round outputs to three decimals, and a solution has its own tolerance.
_SLIGHT_MVA = 0.1


def add_machines(net: pandapowerNet, raw: RawFile) -> None:
    """Fills `gen`: the machines in the file's order, then the compensators."""
    machines, compensators = _machines(net, raw), _compensators(net, raw)
    count = len(compensators["bus"])
    columns = {
        name: np.r_[values, np.broadcast_to(compensators.get(name, np.nan), count)]
        for name, values in machines.items()
    }
    # A bus holds one voltage: that of its first unit in service.
    on = columns["in_service"]
    held = dict(zip(columns["bus"][on][::-1], columns["vm_pu"][on][::-1], strict=True))
    wanted = columns["vm_pu"]
    columns["vm_pu"] = np.array(list(map(held.get, columns["bus"], wanted)), dtype=float)
    if (on & (wanted != columns["vm_pu"])).any():
        raw.notes.append("Where units at one bus have different set-points, the first one's holds.")
    shared = {"scaling": 1.0, "controllable": True, "slack_weight": columns["slack"].astype(float)}
    fill(net, "gen", np.arange(len(on)), columns | shared)


def _machines(net: pandapowerNet, raw: RawFile) -> dict[str, Any]:
    gen = raw["generator"]
    bus = raw.bus_rows(gen)
    bus_type = raw["bus"].numbers("IDE", 1)[bus]
    switched_on = gen.flags("STAT")
    on = switched_on & (bus_type != _LOAD_BUS) & net.bus["in_service"].to_numpy()[bus]
    raw.warnings.extend(
        gen.remark(
            switched_on & (bus_type == _LOAD_BUS),
            "Machines at buses of type 1 are out of service; give the bus type 2 to run them",
        )
    )
    slack = np.zeros(len(gen), dtype=bool)
    swinging = np.flatnonzero(on & (bus_type == SWING_BUS))
    slack[swinging[np.unique(bus[swinging], return_index=True)[1]]] = True
    if not slack.any():
        raw.warnings.append("No swing bus has a machine in service, so the largest unit balances.")

    min_q_mvar, max_q_mvar = _reactive_limits_mvar(gen)
    remote = ~np.isin(gen.numbers("IREG") / gen.numbers("I"), (0, 1))
    can_regulate = np.isin(bus, bus[on & (min_q_mvar != max_q_mvar)])
    # The stored voltage is the one at which these give their stored output.
    as_stored = remote | (~can_regulate & (bus_type != SWING_BUS))
    vm_pu = np.where(as_stored, net.bus["start_vm_pu"].to_numpy()[bus], gen.numbers("VS", 1))
    gen.refuse(on & (vm_pu <= 0), "VS", "Give it, and the VM of its bus, as a voltage in pu")
    raw.notes.extend(
        gen.remark(
            on & remote, "Machines that regulate another bus hold their own at its stored voltage"
        )
    )
    low = np.stack([_limit(gen, "PB"), min_q_mvar])
    high = np.stack([_limit(gen, "PT"), max_q_mvar])
    stored = np.stack([gen.numbers("PG"), gen.numbers("QG")])
    beyond = (np.fmax(low - stored, stored - high) > _SLIGHT_MVA).any(axis=0)
    raw.warnings.extend(
        gen.remark(
            on & beyond & (bus_type == SWING_BUS),
            "A swing machine is stored outside its own P or Q limits. PSS/E does not enforce "
            "them there, but these studies do; correct them with --gens if they are not real",
        )
    )
    return {
        "name": equipment_names(raw, gen, "I", "ID"),
        "bus": bus,
        "p_mw": gen.numbers("PG"),
        "vm_pu": vm_pu,
        "in_service": on,
        "slack": slack,
        "min_p_mw": low[0],
        "max_p_mw": high[0],
        "min_q_mvar": min_q_mvar,
        "max_q_mvar": max_q_mvar,
        "sn_mva": gen.numbers("MBASE", raw.base_mva),
        "source_x_pu": gen.numbers("ZX", 1),
        "step_up_x_pu": gen.numbers("XT"),
    }


def _limit(records: Records, name: str) -> Floats:
    # MATPOWER writes Inf.
    given = np.array([cell.lstrip("+-").lower() != "inf" for cell in records.cells(name)], bool)
    values = np.full(len(records), np.nan)
    values[given] = records.where(given).numbers(name, np.nan)
    size = np.abs(values)
    is_stand_in = ((size >= _NO_LIMIT[0]) & (size <= _NO_LIMIT[1])) | (size >= _FAR_NO_LIMIT)
    return np.where(is_stand_in, np.nan, values)


def _reactive_limits_mvar(gen: Records) -> tuple[Floats, Floats]:
    """Wind modes 2 and 3 take their range, or their fixed output, from a power factor."""
    mode, factor = gen.codes("WMOD", range(5), 0), gen.numbers("WPF", 1)
    by_factor = np.isin(mode, (2, 3))
    faulty = by_factor & ((factor == 0) | (np.abs(factor) > 1))
    gen.refuse(faulty, "WPF", "Give a power factor")
    factor = np.where(by_factor, factor, 1)
    q_mvar = gen.numbers("PG") * np.sqrt(1 - factor**2) / factor
    return (
        np.select([mode == 2, mode == 3], [-np.abs(q_mvar), q_mvar], _limit(gen, "QB")),
        np.select([mode == 2, mode == 3], [np.abs(q_mvar), q_mvar], _limit(gen, "QT")),
    )


def _compensators(net: pandapowerNet, raw: RawFile) -> dict[str, Any]:
    facts = raw["FACTS"].where(raw["FACTS"].numbers("J") == 0)
    bus, most_mvar = raw.bus_rows(facts), np.abs(_limit(facts, "SHMX"))
    on = (facts.numbers("MODE", 1) != 0) & net.bus["in_service"].to_numpy()[bus]
    raw.notes.extend(
        facts.remark(
            on, "Shunt FACTS devices are units of 0 MW that hold their bus's stored voltage"
        )
    )
    return {
        "name": np.array(facts.texts("NAME"), dtype=object),
        "bus": bus,
        "p_mw": 0.0,
        "vm_pu": net.bus["start_vm_pu"].to_numpy()[bus],
        "in_service": on,
        "slack": False,
        "min_p_mw": 0.0,
        "max_p_mw": 0.0,
        "min_q_mvar": -most_mvar,
        "max_q_mvar": most_mvar,
    }
