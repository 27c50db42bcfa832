"""Small nets with regulating devices."""

import copy

import nets
import numpy as np
import pandapower as pp

VOLTAGE_BAND = {"tap_control": "voltage", "tap_min_vm_pu": 0.9, "tap_max_vm_pu": 1.1}


def add_tap(net, one, other, steps=2, step_percent=4.0, x_pu=0.1, rating_mva=200.0, **more):
    """A tap changer whose wide band keeps it still before the trip."""
    tap = {"tap_side": "hv", "tap_changer_type": "Ratio", "tap_step_percent": step_percent}
    tap |= {"tap_neutral": 0, "tap_pos": 0, "tap_min": -steps, "tap_max": steps} | VOLTAGE_BAND
    return pp.create_transformer_from_parameters(
        net, one, other, rating_mva, 100, 100, 0, x_pu * rating_mva, 0, 0, **tap | more
    )


def add_shifter(net, one, other, steps=2, step_degree=3.0, **more):
    shifter = {"tap_changer_type": "Ideal", "tap_step_degree": step_degree}
    shifter |= {"tap_control": "active_power", "tap_min_p_mw": -999.0, "tap_max_p_mw": 999.0}
    return add_tap(net, one, other, steps, np.nan, **shifter | more)


def add_bank(net, bus, steps=2, step_mvar=20.0, **more):
    band = {"step_control": "voltage", "step_min_vm_pu": 0.5, "step_max_vm_pu": 1.5}
    return pp.create_shunt(net, bus, -step_mvar, **{"step": 0, "max_step": steps} | band | more)


def sagging(load_mw=120.0, supply_mw=500.0):
    """Two circuits of 0.24 pu to a load that must stay above 0.95 pu."""
    net = nets.empty(2)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.95, 1.05
    nets.add_unit(net, 0, supply_mw, p_mw=load_mw, vm_pu=1.05, slack=True)
    for _ in range(2):
        nets.add_line(net, 0, 1, 0.24, 0.024)
    pp.create_load(net, 1, load_mw, 50)
    return net


def parallel_paths(**shifter):
    """150 MW over a line of 60 MW and a phase shifter of 100 MW, of one reactance."""
    net = nets.empty(2)
    nets.add_unit(net, 0, 500, p_mw=150, slack=True)
    nets.add_unit(net, 1, 0)
    nets.add_line(net, 0, 1, 0.1, rating_mva=60)
    add_shifter(net, 0, 1, rating_mva=100, **shifter)
    pp.create_load(net, 1, 150)
    return net


def random_controlled(seed):
    """A stressed random grid with a tap changer, a phase shifter and a bank, in coarse steps."""
    net, rng = nets.random_grid(seed), np.random.default_rng(seed + 1000)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.97, 1.03
    net.gen["max_p_mw"] *= 3
    net.gen["max_q_mvar"] = 30.0
    net.load[["p_mw", "q_mvar"]] *= 1.6
    side = str(rng.choice(["hv", "lv"]))
    add_tap(net, *rng.choice(len(net.bus), 2, replace=False), 1, 2.5, rating_mva=50, tap_side=side)
    add_shifter(net, *rng.choice(len(net.bus), 2, replace=False), 1, 2.0, rating_mva=50)
    add_bank(net, int(rng.choice(net.load.bus)), 2, 20)
    return net


def at_positions(net, result):
    """A copy of the net with its devices where the result has them."""
    net = copy.deepcopy(net)
    for (table, index), device in result.devices.iterrows():
        net[table][device.column] = net[table][device.column].astype(float)
        net[table].loc[index, device.column] = device.position
    return net
