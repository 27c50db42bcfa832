"""One control at a time, against a closed form or pandapower's own power flow."""

import numpy as np
import pandapower as pp
import pytest
from controlled_grids import add_trafo, hold_voltage, ratio_tap, set_cells
from flow_checks import assert_verified, bus_vm_pu, frozen, positions, solved
from nets import add_line, add_unit, empty

from gridils.powerflow.controls.devices import STATUSES
from gridils.powerflow.remarks import flow_warnings


def feeder(transformers=1):
    """A source, tapped transformers to bus 2, and a line to the load at bus 3."""
    net = empty(3)
    add_unit(net, 0, 500, slack=True)
    for _ in range(transformers):
        add_trafo(net, 0, 1, 0.1 * transformers, **ratio_tap())
    add_line(net, 1, 2, 0.06, 0.02)
    pp.create_load(net, 2, 60, 25)
    return net


def pandapower_vm_pu(net):
    pp.runpp(net, tolerance_mva=1e-9, numba=False)
    return net.res_bus["vm_pu"].to_numpy()


def statuses(solution):
    return [STATUSES[code] for code in solution.device_status]


def add_compensator(net, table, set_vm_pu):
    if table == "svc":
        pp.create_svc(net, 2, 150, -250, set_vm_pu, 145)
    else:
        pp.create_ssc(net, 2, 0, 5, set_vm_pu)


@pytest.mark.parametrize(("table", "set_vm_pu"), [("svc", 0.98), ("ssc", 1.02), ("ssc", 0.91)])
def test_compensators_as_in_pandapower(table, set_vm_pu):
    net = feeder()
    add_compensator(net, table, set_vm_pu)
    solution = solved(net)
    assert bus_vm_pu(solution) == pytest.approx(pandapower_vm_pu(net), abs=1e-7)
    given_mvar = solution.unit_q_mvar[solution.topology.grid.units.table == table]
    assert given_mvar == pytest.approx(-net[f"res_{table}"]["q_mvar"].to_numpy(), abs=1e-4)
    assert_verified(solution)


def test_an_svc_at_its_limit_is_a_capacitor():
    net, plain = feeder(), feeder()
    add_compensator(net, "svc", 1.1)
    pp.create_shunt(plain, 2, -(100**2) / 250)
    assert bus_vm_pu(solved(net)) == pytest.approx(pandapower_vm_pu(plain), abs=1e-7)


def test_a_statcom_at_its_limit_gives_a_fixed_current():
    net = feeder()
    add_compensator(net, "ssc", 1.1)
    net.ssc["min_q_mvar"], net.ssc["max_q_mvar"] = -10.0, 10.0
    plain = feeder()
    vm_pu = bus_vm_pu(solved(net))
    pp.create_sgen(plain, 2, 0, 10 * vm_pu[2])
    assert vm_pu == pytest.approx(pandapower_vm_pu(plain), abs=1e-7)


def test_line_drop_compensation_holds_the_far_end():
    net = feeder()
    hold_voltage(net, "trafo", 0, 1, 1.0, 1.0, continuous=True)
    set_cells(net, "trafo", 0, tap_compensation_r_ohm=2.0, tap_compensation_x_ohm=6.0)
    solution, current_pu = solved(net), 0.6 - 0.25j
    near_pu = 1 + (0.02 + 0.06j) * current_pu
    ratio = 1 / abs(near_pu + 0.1j * current_pu)
    assert bus_vm_pu(solution) == pytest.approx([1, abs(near_pu), 1], abs=1e-6)
    assert positions(solution)["trafo:0"] == pytest.approx((ratio - 1) / 0.00625, abs=1e-3)
    assert_verified(solution)


@pytest.mark.parametrize("target_pu", [0.9925, 1.0045, 1.02])
@pytest.mark.parametrize("start", [-16, 0, 9])
def test_a_band_narrower_than_a_step_ends_on_the_nearest(target_pu, start):
    net = feeder()
    net.trafo["tap_pos"] = start
    hold_voltage(net, "trafo", 0, 1, target_pu, target_pu)
    solution = solved(net)
    position, off_pu = positions(solution)["trafo:0"], []
    for step in (-1, 0, 1):
        net.trafo["tap_pos"] = position + step
        off_pu.append(abs(pandapower_vm_pu(net)[1] - target_pu))
    assert (np.argmin(off_pu), statuses(solution)) == (1, ["nearest step"])
    assert_verified(solution)


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("rival", ["trafo", "shunt"])
def test_bands_that_conflict_come_to_rest(rival, continuous):
    net = feeder(2 if rival == "trafo" else 1)
    bands = {"trafo:0": (0.97, 0.98)}
    hold_voltage(net, "trafo", 0, 1, 0.97, 0.98, continuous)
    index = 1 if rival == "trafo" else pp.create_shunt(net, 1, -10, step=0, max_step=6)
    hold_voltage(net, rival, index, 1, 1.02, 1.03, continuous)
    bands[f"{rival}:{index}"] = (1.02, 1.03)
    solution = solved(net)
    assert_verified(solution)
    vm_pu = bus_vm_pu(solution)
    assert vm_pu == pytest.approx(pandapower_vm_pu(frozen(net, solution, ())), abs=1e-7)
    for device, status in zip(positions(solution), statuses(solution), strict=True):
        low, high = bands[device]
        assert (status == "in band") == (low - 1e-4 <= vm_pu[1] <= high + 1e-4)
        if status == "hunting":
            assert device in " ".join(flow_warnings(solution))
        elif status != "in band":
            assert (status, abs(positions(solution)[device]) in (6, 16)) == ("at limit", True)


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("low_pu", [0.93, 1.0, 1.033])
def test_parallel_tap_changers_stay_together(low_pu, continuous):
    net = feeder(2)
    for trafo in (0, 1):
        hold_voltage(net, "trafo", trafo, 1, low_pu, low_pu + 0.01, continuous)
    solution = solved(net)
    one, other = positions(solution).values()
    assert one != 0
    assert abs(one - other) <= (1e-6 if continuous else 1)
    assert low_pu - 1e-4 <= bus_vm_pu(solution)[1] <= low_pu + 0.0101
