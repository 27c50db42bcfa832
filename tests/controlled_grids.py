"""Networks with regulators and devices. Each call gives a net of its own."""

import numpy as np
import pandapower as pp
import pandas as pd
from nets import add_line, add_unit, empty


def set_cells(net, table, index, **cells):
    for column, value in cells.items():
        if column not in net[table] and not isinstance(value, float | int):
            net[table][column] = None
        net[table].loc[index, column] = value


def add_bus(net, kv=100.0):
    return pp.create_bus(net, kv, name=str(len(net.bus) + 1), min_vm_pu=0.9, max_vm_pu=1.1)


def add_trafo(net, hv, lv, x_pu, r_pu=0.0, rating_mva=200.0, **tap):
    kv, to_percent = net.bus["vn_kv"], rating_mva
    return pp.create_transformer_from_parameters(
        net, hv, lv, rating_mva, kv[hv], kv[lv], r_pu * to_percent,
        np.hypot(r_pu, x_pu) * to_percent, 0, 0, **tap,
    )  # fmt: skip


def ratio_tap(side="hv", steps=16, step_percent=0.625):
    return {
        "tap_side": side, "tap_pos": 0, "tap_neutral": 0, "tap_min": -steps, "tap_max": steps,
        "tap_step_percent": step_percent, "tap_changer_type": "Ratio",
    }  # fmt: skip


def add_shifter(net, one, other, x_pu):
    return add_trafo(
        net, one, other, x_pu, tap_side="hv", tap_pos=0, tap_neutral=0, tap_min=-20, tap_max=20,
        tap_step_degree=1.0, tap_changer_type="Ideal",
    )  # fmt: skip


def hold_voltage(net, table, index, bus, low, high, continuous=False):
    prefix = "step" if table == "shunt" else "tap"
    cells = {"control": "voltage", "control_bus": int(bus), "min_vm_pu": low, "max_vm_pu": high}
    set_cells(net, table, index, **{f"{prefix}_{name}": value for name, value in cells.items()})
    _set_continuous(net, table, index, f"{prefix}_continuous", continuous)


def hold_flow(net, index, low_mw, high_mw, continuous=False):
    cells = {"tap_control": "active_power", "tap_min_p_mw": low_mw, "tap_max_p_mw": high_mw}
    set_cells(net, "trafo", index, **cells)
    _set_continuous(net, "trafo", index, "tap_continuous", continuous)


def _set_continuous(net, table, index, column, continuous):
    if column not in net[table]:
        net[table][column] = None
    net[table].loc[index, column] = bool(continuous)


def set_zip(net, load, current, impedance, current_q=None, impedance_q=None):
    net.load.loc[load, ["const_i_p_percent", "const_z_p_percent"]] = current, impedance
    net.load.loc[load, "const_i_q_percent"] = current if current_q is None else current_q
    net.load.loc[load, "const_z_q_percent"] = impedance if impedance_q is None else impedance_q


def seven_buses(*controls):
    """Two plants hold bus 4, sharing 70:30. `controls`: zip, tap, shunt, shifter."""
    net = empty(7)
    add_unit(net, 0, 500, 150, q_mvar=300, vm_pu=1.02, slack=True)
    for bus, p_mw, max_p_mw, share in ((1, 120, 200, 70), (2, 100, 150, 30)):
        unit = add_unit(net, bus, max_p_mw, p_mw, q_mvar=100, vm_pu=1.02)
        set_cells(net, "gen", unit, min_q_mvar=-50, regulated_bus=3, q_share_percent=share)
        add_trafo(net, 3, bus, 0.05, rating_mva=250)
    for one, other, x_pu in ((0, 3, 0.1), (0, 4, 0.2), (3, 4, 0.1), (3, 4, 0.1), (6, 4, 0.1)):
        add_line(net, one, other, x_pu, x_pu / 10, 300)
    pp.create_load(net, 4, 250, 80)
    town = pp.create_load(net, 5, 120, 40)
    tap, shifter = add_trafo(net, 4, 5, 0.08, **ratio_tap()), add_shifter(net, 0, 6, 0.05)
    shunt = pp.create_shunt(net, 4, -25, step=0, max_step=6)
    if "zip" in controls:
        set_zip(net, town, 25, 25)
    if "tap" in controls:
        hold_voltage(net, "trafo", tap, 5, 0.99, 1.01)
    if "shunt" in controls:
        hold_voltage(net, "shunt", shunt, 4, 0.98, 1.02)
    if "shifter" in controls:
        hold_flow(net, shifter, 95, 105)
    return net


def three_buses():
    """Both units pass a limit at first, but the one at bus 2 only because the other does."""
    net = empty(3)
    add_unit(net, 0, 500, slack=True)
    add_unit(net, 1, 100, 50, q_mvar=100, vm_pu=1.03)
    net.gen.loc[add_unit(net, 2, 100, 50, q_mvar=100), "min_q_mvar"] = -10
    for one, other, x_pu in ((0, 1, 0.1), (0, 1, 0.1), (1, 2, 0.02)):
        add_line(net, one, other, x_pu)
    pp.create_load(net, 2, 100)
    return net


def controlled_grid(seed):
    """A meshed grid of some twenty buses with every kind of control, and tight reactive limits."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(7, 12))
    net = empty(size)
    pairs = [(bus, (bus + 1) % size) for bus in range(size)]
    pairs += [tuple(rng.choice(size, 2, replace=False)) for _ in range(size // 2)]
    for one, other in pairs:
        x_pu = rng.uniform(0.03, 0.14)
        add_line(net, one, other, x_pu, x_pu * rng.uniform(0.05, 0.25), rng.uniform(90, 200), 600)
    add_unit(net, 0, 400, vm_pu=rng.uniform(1.0, 1.04), slack=True)
    shared, remote, local, compensated, banked = rng.permutation(np.arange(1, size))[:5]
    _add_plants(net, rng, shared, remote, local)
    _add_substations(net, rng, rng.choice(size, 3, replace=False))
    for bus in rng.choice(size, size // 2, replace=False):
        _add_load(net, rng, bus)

    svc = add_unit(net, compensated, 0, q_mvar=rng.uniform(5, 30), vm_pu=rng.uniform(0.99, 1.03))
    set_cells(net, "gen", svc, q_limit_voltage_exponent=2)
    shunt = pp.create_shunt(net, banked, -rng.uniform(4, 15), step=rng.integers(3), max_step=5)
    low = rng.uniform(0.99, 1.02)
    hold_voltage(net, "shunt", shunt, banked, low, low + 0.025, rng.random() < 0.4)
    (one, other), behind = rng.choice(size, 2, replace=False), add_bus(net)
    add_line(net, behind, other, 0.08, 0.01, 150)
    low_mw = rng.uniform(-40, 30)
    hold_flow(net, add_shifter(net, one, behind, 0.06), low_mw, low_mw + 12, rng.random() < 0.5)

    share = rng.uniform(0.6, 0.9) * net.load["p_mw"].sum() / net.gen["max_p_mw"][1:].sum()
    net.gen["p_mw"] = net.gen["max_p_mw"] * min(share, 0.9)
    net.gen.loc[0, "p_mw"] = net.load["p_mw"].sum() - net.gen["p_mw"][1:].sum()
    net.gen["slack_weight"] = rng.uniform(0.5, 2, len(net.gen)) * (net.gen["max_p_mw"] > 0)
    return net


def _add_load(net, rng, bus):
    p_mw = rng.uniform(15, 60)
    load = pp.create_load(net, bus, p_mw, p_mw * rng.uniform(0.1, 0.45))
    if rng.random() < 0.5:
        set_zip(net, load, *rng.uniform(0, 50, 4))


def _add_plants(net, rng, shared, remote, local):
    target_pu = {bus: rng.uniform(1.0, 1.04) for bus in (shared, remote)}
    for held in (shared, shared, remote):
        bus = add_bus(net, 20.0)
        add_trafo(net, held, bus, rng.uniform(0.05, 0.12), 0.002)
        unit = add_unit(net, bus, rng.uniform(70, 140), q_mvar=rng.uniform(15, 60), vm_pu=1.02)
        set_cells(
            net, "gen", unit, min_q_mvar=-rng.uniform(5, 30), regulated_bus=int(held),
            regulated_vm_pu=target_pu[held], q_share_percent=rng.uniform(20, 80),
        )  # fmt: skip
    add_unit(
        net, local, 120, q_mvar=99, vm_pu=rng.uniform(1.0, 1.04), reactive_capability_curve=True,
        id_q_capability_characteristic=0, curve_style="straightLineYValues",
    )  # fmt: skip
    net["q_capability_curve_table"] = pd.DataFrame(
        {
            "id_q_capability_curve": 0,
            "p_mw": [0.0, 60.0, 120.0],
            "q_min_mvar": np.array([-30, -25, -8]) * rng.uniform(0.4, 1),
            "q_max_mvar": np.array([50, 40, 15]) * rng.uniform(0.4, 1),
        }
    )


def _add_substations(net, rng, buses):
    def hold(table, index, bus, continuous):
        low = rng.uniform(0.98, 1.02)
        hold_voltage(net, table, index, bus, low, low + 0.02, continuous)

    for hv, side in zip(buses, ("hv", "lv"), strict=False):
        lv = add_bus(net, 33.0)
        trafo = add_trafo(net, hv, lv, rng.uniform(0.08, 0.2), 0.004, 100, **ratio_tap(side))
        # Between two taps of the lv side the ratio is interpolated, and not the winding's voltage.
        hold("trafo", trafo, lv, side == "hv" and rng.random() < 0.5)
        _add_load(net, rng, lv)
    mv, lv = add_bus(net, 33.0), add_bus(net, 11.0)
    tap = ratio_tap(str(rng.choice(["hv", "mv"])), 8, 1.25)
    trafo = pp.create_transformer3w_from_parameters(
        net, buses[2], mv, lv, 100, 33, 11, 150, 150, 150, *rng.uniform(14, 20, 3), 0, 0, 0, 0, 0,
        **tap,
    )  # fmt: skip
    hold("trafo3w", trafo, mv, False)
    for bus in (mv, lv):
        _add_load(net, rng, bus)
