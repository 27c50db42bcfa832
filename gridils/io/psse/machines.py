"""Machines and shunt FACTS devices, with PSS/E's rules for voltage control and the slack."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from gridils.arrays import Floats
from gridils.io.frames import fill
from gridils.io.psse.facts import scheduled_series
from gridils.io.psse.names import equipment_names
from gridils.io.psse.ownership import owners
from gridils.io.psse.raw_file import SWING_BUS, RawFile
from gridils.io.psse.records import Records
from gridils.io.psse.regulation import UnitControls, regulation_columns
from gridils.io.renewables import cap_at_output

_LOAD_BUS = 1
_FACTOR_RANGE, _FIXED_FACTOR = 2, 3
_RENEWABLE = (1, _FACTOR_RANGE, _FIXED_FACTOR)
_DOWN_ONLY, _NOT_MOVED, _UP_ONLY = 1, 2, 3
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
    is_compensator = np.arange(len(columns["bus"])) >= len(machines["bus"])
    controls = UnitControls(
        is_compensator=is_compensator,
        **{name: columns[name] for name in ("bus", "in_service")},
        **{name: columns.pop(name) for name in ("held_bus", "target_pu", "share_percent", "line")},
        range_mvar=columns["max_q_mvar"] - columns["min_q_mvar"],
    )
    columns |= regulation_columns(net, raw, controls)
    if count:
        columns["q_limit_voltage_exponent"] = is_compensator.astype(float)
    shared = {"scaling": 1.0, "controllable": True, "slack_weight": columns["slack"].astype(float)}
    fill(net, "gen", np.arange(len(columns["bus"])), columns | shared)
    _add_power_factor_curves(net, raw["generator"])
    _restrict_moves(net, raw)


def _restrict_moves(net: pandapowerNet, raw: RawFile) -> None:
    """By the wind mode, and by the base load flag of revision 35."""
    gen, units = raw["generator"], net.gen
    flag, mode = np.zeros((2, len(units)))
    flag[: len(gen)], mode[: len(gen)] = gen.codes("BASLOD", range(4), 0), gen.numbers("WMOD")
    if flag.any():
        units["down_only"] = np.isin(flag, (_DOWN_ONLY, _NOT_MOVED))
        lowest_mw = units[["p_mw", "max_p_mw"]].min(axis=1)
        units["min_p_mw"] = units["min_p_mw"].mask(np.isin(flag, (_NOT_MOVED, _UP_ONLY)), lowest_mw)
        sentence = "Base load flags (BASLOD) are kept as down_only, or as a min_p_mw of the output"
        raw.notes.extend(gen.remark(flag[: len(gen)] != 0, sentence))
    cap_at_output(net, {"gen": np.isin(mode, _RENEWABLE)})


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
    swing_rows = np.flatnonzero(on & (bus_type == SWING_BUS))
    slack[swing_rows[np.unique(bus[swing_rows], return_index=True)[1]]] = True
    if not slack.any():
        raw.warnings.append("No swing bus has a machine in service, so the largest unit balances.")

    min_q_mvar, max_q_mvar = _reactive_limits_mvar(gen)
    at_swing_bus = bus_type == SWING_BUS
    can_regulate = np.isin(bus, bus[on & (min_q_mvar != max_q_mvar)])
    held_bus = raw.regulated_rows(gen, "IREG", on & can_regulate & ~at_swing_bus)
    named_bus = gen.numbers("IREG")
    overruled = at_swing_bus & (named_bus != 0) & (named_bus != gen.numbers("I"))
    raw.warnings.extend(
        gen.remark(
            on & overruled,
            "A swing machine cannot regulate another bus (IREG), so it holds its own at the "
            "stored voltage",
        )
    )
    # The stored voltage is the one at which these give their stored output.
    stored_pu = net.bus["start_vm_pu"].to_numpy()[bus]
    as_stored = overruled | (~can_regulate & ~at_swing_bus)
    held_bus = np.where(as_stored | at_swing_bus, bus, held_bus)
    target_pu = np.where(as_stored, stored_pu, gen.numbers("VS", 1))
    gen.refuse(
        on & ((target_pu <= 0) | ((held_bus != bus) & (stored_pu <= 0))),
        "VS",
        "Give it, and the VM of its bus, as a voltage in pu",
    )
    low = np.stack([_limit(gen, "PB"), min_q_mvar])
    high = np.stack([_limit(gen, "PT"), max_q_mvar])
    # A blank would mean zero.
    low[0, [cell.lower() == "-inf" for cell in gen.cells("PB")]] = -np.inf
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
        "held_bus": held_bus,
        "target_pu": target_pu,
        "share_percent": gen.settings("RMPCT", 100),
        "line": gen.line_numbers(),
        "in_service": on,
        "slack": slack,
        "min_p_mw": low[0],
        "max_p_mw": high[0],
        "min_q_mvar": min_q_mvar,
        "max_q_mvar": max_q_mvar,
        "sn_mva": gen.numbers("MBASE", raw.base_mva),
        "source_x_pu": gen.numbers("ZX", 1),
        "step_up_x_pu": gen.numbers("XT"),
    } | owners(raw, gen, bus)


def _limit(records: Records, name: str) -> Floats:
    # MATPOWER writes Inf.
    given = np.array([cell.lstrip("+-").lower() != "inf" for cell in records.cells(name)], bool)
    values = np.full(len(records), np.nan)
    values[given] = records.where(given).numbers(name, np.nan)
    size = np.abs(values)
    is_stand_in = ((size >= _NO_LIMIT[0]) & (size <= _NO_LIMIT[1])) | (size >= _FAR_NO_LIMIT)
    return np.where(is_stand_in, np.nan, values)


def _mvar_per_mw(gen: Records) -> tuple[Floats, Floats]:
    """The least and the most, where a power factor sets them: wind modes 2 and 3. Else NaN."""
    mode, factor = gen.codes("WMOD", range(5), 0), gen.numbers("WPF", 1)
    by_factor = np.isin(mode, (_FACTOR_RANGE, _FIXED_FACTOR))
    faulty = by_factor & ((factor == 0) | (np.abs(factor) > 1))
    gen.refuse(faulty, "WPF", "Give a power factor")
    factor = np.where(by_factor, factor, np.nan)
    slope = np.sqrt(1 - factor**2) / factor
    is_range = mode == _FACTOR_RANGE
    return np.where(is_range, -np.abs(slope), slope), np.where(is_range, np.abs(slope), slope)


def _reactive_limits_mvar(gen: Records) -> tuple[Floats, Floats]:
    low, high = np.sort(np.stack(_mvar_per_mw(gen)) * gen.numbers("PG"), axis=0)
    by_factor = np.isfinite(low)
    return np.where(by_factor, low, _limit(gen, "QB")), np.where(by_factor, high, _limit(gen, "QT"))


def _add_power_factor_curves(net: pandapowerNet, gen: Records) -> None:
    """So that limits set by a power factor follow the output when a study moves it."""
    low, high = _mvar_per_mw(gen)
    p_mw = gen.numbers("PG")
    rated_mw = net.gen["max_p_mw"].fillna(net.gen["sn_mva"]).to_numpy()[: len(gen)]
    top_mw = np.fmax(p_mw, rated_mw)
    rows = np.flatnonzero(np.isfinite(low) & (p_mw >= 0) & (top_mw > 0))
    if not len(rows):
        return
    points_mw = top_mw[rows, None] * [0, 1]
    net["q_capability_curve_table"] = pd.DataFrame(
        {
            "id_q_capability_curve": np.repeat(rows, 2),
            "p_mw": points_mw.ravel(),
            "q_min_mvar": (points_mw * low[rows, None]).ravel(),
            "q_max_mvar": (points_mw * high[rows, None]).ravel(),
        }
    )
    net.gen.loc[rows, "id_q_capability_characteristic"] = rows
    net.gen.loc[rows, "reactive_capability_curve"] = True
    net.gen.loc[rows, "curve_style"] = "straightLineYValues"


def _compensators(net: pandapowerNet, raw: RawFile) -> dict[str, Any]:
    """The devices with no series part, then the shunt parts of those that schedule a flow."""
    every, series = raw["FACTS"], scheduled_series(net, raw)
    alone = every.where(every.numbers("J") == 0)
    has_shunt = _limit(series.records, "SHMX") != 0
    facts = replace(every, lines=alone.lines + series.records.where(has_shunt).lines)
    bus = raw.bus_rows(facts)
    # The current that carries the series part's MW is not free for Mvar.
    taken_mva = np.r_[np.zeros(len(alone)), series.bridge_mw_at_1_pu[has_shunt]]
    most_mvar = np.sqrt(np.maximum(_limit(facts, "SHMX") ** 2 - taken_mva**2, 0))
    on = (facts.numbers("MODE", 1) != 0) & net.bus["in_service"].to_numpy()[bus]
    target_pu = facts.settings("VSET", 1)
    has_target = target_pu > 0
    raw.notes.extend(facts.remark(on, "Shunt FACTS devices are STATCOMs, listed as units of 0 MW"))
    raw.warnings.extend(
        facts.remark(
            on & ~has_target, "VSET is no voltage, so the FACTS device holds its bus's stored one"
        )
    )
    return {
        "name": np.array(facts.texts("NAME"), dtype=object),
        "bus": bus,
        "p_mw": 0.0,
        "held_bus": np.where(has_target, raw.regulated_rows(facts, "REMOT", on), bus),
        "target_pu": np.where(has_target, target_pu, net.bus["start_vm_pu"].to_numpy()[bus]),
        "share_percent": facts.settings("RMPCT", 100),
        "line": facts.line_numbers(),
        "in_service": on,
        "slack": False,
        "min_p_mw": 0.0,
        "max_p_mw": 0.0,
        "min_q_mvar": -most_mvar,
        "max_q_mvar": most_mvar,
    }
