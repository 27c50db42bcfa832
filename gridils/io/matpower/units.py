"""MATPOWER's generators, with its rules for voltage control and the slack."""

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from gridils.arrays import Floats, Ints, Mask
from gridils.errors import bad_input
from gridils.io.frames import blank_if_unlimited, fill
from gridils.io.matpower.case import MatpowerCase
from gridils.io.matpower.columns import ISOLATED, PQ, REF
from gridils.io.matpower.dc_lines import add_dc_lines
from gridils.io.renewables import cap_at_output

_BY_WEATHER = {"wind", "solar", "pv", "rtpv", "wt", "ws", "w1", "w2", "w3", "w4"}


def add_units(net: pandapowerNet, case: MatpowerCase, is_load: Mask) -> list[str]:
    """Fills `gen`, `sgen` and `dcline`, and returns the table that each generator went to."""
    gen = case.gen
    bus = case.bus_rows(gen, "GEN_BUS")
    bus_type = case.bus["BUS_TYPE"][bus]
    switched_on = (gen["GEN_STATUS"] > 0) & ~is_load
    running = switched_on & (bus_type != ISOLATED)
    case.note_rows(switched_on & ~running, gen, "Generators at isolated buses are out of service")
    holds_voltage = (bus_type != PQ) & ~is_load
    set_point_pu = _bus_set_points_pu(case, bus, running & holds_voltage)
    slack = _slack_units(case, bus, running & holds_voltage)
    columns = {
        "name": np.array(case.labels("gen_name", gen), dtype=object),
        "bus": bus,
        "p_mw": gen["PG"],
        "scaling": np.ones(len(gen)),
        "controllable": np.ones(len(gen), dtype=bool),
        "in_service": running,
        "type": np.array(case.labels("gentype", gen), dtype=object),
        # A blank would mean zero.
        "min_p_mw": gen["PMIN"],
        "max_p_mw": blank_if_unlimited(gen["PMAX"]),
        "min_q_mvar": blank_if_unlimited(gen["QMIN"]),
        "max_q_mvar": blank_if_unlimited(gen["QMAX"]),
    }
    if "genfuel" in case.fields:
        columns["fuel"] = np.array(case.labels("genfuel", gen), dtype=object)
    regulating = columns | {
        "vm_pu": np.where(np.isnan(set_point_pu[bus]), gen["VG"], set_point_pu[bus]),
        "slack": slack,
        "slack_weight": slack.astype(float),
    }
    rows = np.flatnonzero(holds_voltage)
    fill(net, "gen", rows, {name: values[rows] for name, values in regulating.items()})
    # A blank limit of an sgen would mean its set-point.
    columns |= {"max_p_mw": gen["PMAX"], "min_q_mvar": gen["QMIN"], "max_q_mvar": gen["QMAX"]}
    _add_sgens(
        net, case, columns | {"q_mvar": gen["QG"]}, np.flatnonzero(~holds_voltage & ~is_load)
    )
    add_dc_lines(net, case, set_point_pu)
    _add_capability_curves(net, case, ~is_load)
    by_weather = np.flatnonzero(_is_wind_or_solar(case))
    cap_at_output(net, {name: net[name].index.isin(by_weather) for name in ("gen", "sgen")})
    _add_ramps(net, case)
    if (gen["APF"] > 0).any():
        case.notes.append(
            "APF was left out, as in MATPOWER's own power flow. --gens takes it as slack_weight."
        )
    return np.select([is_load, holds_voltage], ["load", "gen"], "sgen").tolist()


def _add_ramps(net: pandapowerNet, case: MatpowerCase) -> None:
    """From the longest of the three spans that a unit has a rate for. Zero means none."""
    per_minute, in_10, in_30 = (case.gen[f"RAMP_{span}"] for span in ("AGC", "10", "30"))
    # RTS-GMLC, for one, repeats the MW per minute in all three columns.
    repeated = (per_minute > 0) & (per_minute == in_10) & (per_minute == in_30)
    mw_per_h = np.select(
        [repeated, in_30 > 0, in_10 > 0, per_minute > 0],
        [60 * per_minute, 2 * in_30, 6 * in_10, 60 * per_minute],
        np.nan,
    )
    given = pd.Series(mw_per_h).where(np.isfinite(mw_per_h))
    if given.notna().any():
        sentence = "RAMP_10 and RAMP_30 repeat RAMP_AGC, so the ramp is taken as MW per minute"
        case.note_rows(repeated & given.notna().to_numpy(), case.gen, sentence)
        for table in (net.gen, net.sgen):
            table["ramp_up_mw_per_h"] = table["ramp_down_mw_per_h"] = given.reindex(table.index)


def _is_wind_or_solar(case: MatpowerCase) -> Mask:
    """By `genfuel` or `gentype`, or by the further columns that some files give `gen_name`."""
    found = np.zeros(len(case.gen), dtype=bool)
    for name, first in (("genfuel", 0), ("gentype", 0), ("gen_name", 1)):
        if cells := case.cell_rows(name, case.gen):
            found |= [
                any(str(cell).strip().lower() in _BY_WEATHER for cell in row[first:])
                for row in cells
            ]
    return found


def _bus_set_points_pu(case: MatpowerCase, bus: Ints, regulating: Mask) -> Floats:
    """The voltage held at each bus, NaN where none is. As in MATPOWER, the last unit decides."""
    wanted = case.gen["VG"]
    case.gen.refuse(regulating & (wanted <= 0), "VG", "", "Give a set-point in pu, such as 1.0")
    held = np.full(len(case.bus), np.nan)
    last = dict(zip(bus[regulating].tolist(), wanted[regulating].tolist(), strict=True))
    held[list(last)] = list(last.values())
    disputed = np.unique(bus[regulating & (wanted != held[bus])])
    if len(disputed):
        case.notes.append(
            f"Units at bus {case.bus_list(disputed)} have different voltage set-points; "
            "as in MATPOWER, that of the last unit in service holds."
        )
    return held


def _slack_units(case: MatpowerCase, bus: Ints, regulating: Mask) -> Mask:
    if not regulating.any():
        raise bad_input(
            f"{case.file}, mpc.gen",
            "no generator is in service at a reference or PV bus",
            "Switch one on, and give its bus type 3",
        )
    buses, first = np.unique(bus[regulating], return_index=True)
    marked = case.bus["BUS_TYPE"] == REF
    chosen = marked[buses]
    unserved = np.setdiff1d(np.flatnonzero(marked), buses)
    if len(unserved):
        case.notes.append(
            f"Reference bus {case.bus_list(unserved)} has no unit in service; "
            "as in MATPOWER, it is treated as a load bus."
        )
    if not chosen.any():
        chosen[0] = True
        case.notes.append(
            f"No reference bus has a unit in service; as in MATPOWER, the first PV bus, "
            f"{case.bus_list(buses[:1])}, is the slack."
        )
    if np.ptp(case.bus["VA"][buses[chosen]]) > 0:
        case.warnings.append(
            f"Reference buses {case.bus_list(buses[chosen])} have different angles. These are "
            "kept only as start values, which changes the flows if the buses share an island."
        )
    slack = np.zeros(len(bus), dtype=bool)
    slack[np.flatnonzero(regulating)[first[chosen]]] = True
    return slack


def _add_sgens(
    net: pandapowerNet, case: MatpowerCase, units: dict[str, np.ndarray], rows: Ints
) -> None:
    """Generators at PQ buses, then the negative loads."""
    buses = np.flatnonzero(case.bus["PD"] < 0)
    injections = {
        "bus": buses,
        "p_mw": -case.bus["PD"][buses],
        "q_mvar": 0.0 - case.bus["QD"][buses],
        "scaling": 1.0,
        "controllable": False,
        # Screening tells by the type that these are no units, and does not trip them.
        "type": "negative load",
        "in_service": case.bus["BUS_TYPE"][buses] != ISOLATED,
    }
    columns = {}
    for name, values in units.items():
        fixed = injections.get(name, None if values.dtype == object else np.nan)
        columns[name] = np.concatenate([values[rows], np.full(len(buses), fixed, values.dtype)])
    index = np.concatenate([rows, len(case.gen) + np.arange(len(buses))])
    fill(net, "sgen", index, columns | {"current_source": True})
    if len(buses):
        case.notes.append(
            f"Negative demand at bus {case.bus_list(buses)} became a fixed injection (sgen)."
        )


def _add_capability_curves(net: pandapowerNet, case: MatpowerCase, is_unit: Mask) -> None:
    """Two sloping lines through the points at PC1 and PC2, which cut corners off the Q limits."""
    gen, curves = case.gen, []
    sloped = is_unit & (gen["PC1"] != gen["PC2"])
    left_out = sloped & np.isinf(gen["PMIN"] - gen["PMAX"])
    for row in np.flatnonzero(sloped & ~left_out).tolist():
        at = {name: gen[name][row] for name in gen.names}
        lines = [
            np.polyfit([at["PC1"], at["PC2"]], [at[f"QC1{end}"], at[f"QC2{end}"]], 1)
            for end in ("MIN", "MAX")
        ]
        corners_mw = [
            (at[f"Q{end}"] - offset) / slope
            for end, (slope, offset) in zip(("MIN", "MAX"), lines, strict=True)
            if abs(slope) > 1e-12
        ]
        p_mw = np.unique(np.clip([at["PMIN"], at["PMAX"], *corners_mw], at["PMIN"], at["PMAX"]))
        low_mvar = np.maximum(np.polyval(lines[0], p_mw), at["QMIN"])
        high_mvar = np.minimum(np.polyval(lines[1], p_mw), at["QMAX"])
        left_out[row] = (low_mvar > high_mvar + 1e-9).any()
        if not left_out[row]:
            points = zip(p_mw, np.minimum(low_mvar, high_mvar), high_mvar, strict=True)
            curves += [(row, *point) for point in points]
    case.warnings.extend(
        gen.remark(
            left_out & (gen["GEN_STATUS"] > 0),
            "PQ capability curves that close before PMIN or PMAX, or have no such end, were left "
            "out, so only the fixed P and Q limits apply",
        )
    )
    if not curves:
        return
    columns = ["id_q_capability_curve", "p_mw", "q_min_mvar", "q_max_mvar"]
    net["q_capability_curve_table"] = pd.DataFrame(curves, columns=columns)
    for table in (net.gen, net.sgen):
        rows = table.index.intersection(pd.Index(np.flatnonzero(sloped & ~left_out)))
        table.loc[rows, "id_q_capability_characteristic"] = rows
        table.loc[rows, "reactive_capability_curve"] = True
        table.loc[rows, "curve_style"] = "straightLineYValues"
