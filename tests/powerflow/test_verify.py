"""Each check of `verify_flow` fails on a state that breaks it, and on no other."""

from dataclasses import replace

import numpy as np
import pytest
from controlled_grids import seven_buses, three_buses
from flow_checks import solved

from gridils.grid.compile import compile_grid
from gridils.powerflow.controls.devices import IN_BAND
from gridils.powerflow.verify import verify_flow

BALANCE = "power flow balance"
LIMITS = "regulators within reactive limits"
TARGET = "regulators on target or at the proper limit"
SHARES = "reactive power shared by weight"
DEVICES = "devices in band or at the proper limit"


def failed(solution):
    return {check.name for check in verify_flow(solution) if not check.passed}


def changed(values, at, by):
    values = values.copy()
    values[at] += by
    return values


@pytest.fixture(scope="module")
def solution():
    found = solved(seven_buses("zip", "tap", "shunt", "shifter"))
    assert {check.name for check in verify_flow(found)} == {
        BALANCE,
        LIMITS,
        TARGET,
        SHARES,
        DEVICES,
    }
    assert not failed(found)
    return found


@pytest.mark.parametrize(
    ("field", "at", "by"),
    [("vm_pu", 6, 1e-5), ("va_rad", 5, 1e-5), ("unit_p_mw", 0, 0.001), ("vm_pu", 6, np.nan)],
)
def test_a_state_off_balance(solution, field, at, by):
    state = replace(solution.state, **{field: changed(getattr(solution.state, field), at, by)})
    assert failed(replace(solution, state=state)) == {BALANCE}


def test_a_wrong_reactive_output(solution):
    wrong = replace(solution, plant_q_mvar=changed(solution.plant_q_mvar, 0, 0.001))
    assert failed(wrong) == {BALANCE}


def test_a_state_of_other_tap_positions(solution):
    position = changed(solution.topology.grid.devices.position, 0, -1)
    assert BALANCE in failed(replace(solution, topology=solution.topology.at_positions(position)))


def test_a_dc_state_off_balance():
    found = solved(seven_buses(), model="dc")
    state = replace(found.state, va_rad=changed(found.state.va_rad, 5, 1e-5))
    assert (failed(found), failed(replace(found, state=state))) == (set(), {BALANCE})


def test_limits_that_were_not_enforced():
    found = solved(three_buses(), q_limits=False)
    regulation = replace(found.regulation, limited=~found.regulation.limited)
    assert (failed(found), failed(replace(found, regulation=regulation))) == (set(), {LIMITS})


def test_a_unit_latched_at_full_output_above_its_target():
    """The state of 1.083 pu, which balances and keeps every limit."""
    net = three_buses()
    proper = solved(net, "line:0")
    net.gen.loc[1, "vm_pu"] = 1.2
    latched = solved(net, "line:0")
    assert latched.state.vm_pu[1] == pytest.approx(1.08271, abs=5e-6)
    assert failed(replace(latched, regulation=proper.regulation)) == {TARGET}


def test_a_unit_with_room_below_its_remote_target(solution):
    target_pu = changed(solution.regulation.target_pu, [1, 2], 1e-5)
    regulation = replace(solution.regulation, target_pu=target_pu)
    assert failed(replace(solution, regulation=regulation)) == {TARGET}


def test_other_shares(solution):
    weight = changed(solution.regulation.weight, [1, 2], [0.001, -0.001])
    regulation = replace(solution.regulation, weight=weight)
    assert failed(replace(solution, regulation=regulation)) == {SHARES}


@pytest.mark.parametrize("control", ["tap", "shunt", "shifter"])
def test_a_device_that_stayed_outside_its_band(control):
    locked = solved(seven_buses(control), devices="locked")
    rules, status = replace(locked.rules, devices="regulate"), np.array([IN_BAND], dtype=np.int8)
    assert failed(replace(locked, rules=rules, device_status=status)) == {DEVICES}


def test_a_device_at_the_wrong_end_stop():
    net = seven_buses("tap")
    net.trafo.loc[2, "tap_pos"] = 16
    assert compile_grid(net).devices.max_position == [16]
    locked = solved(net, devices="locked")
    rules, status = replace(locked.rules, devices="regulate"), np.array([IN_BAND], dtype=np.int8)
    assert failed(replace(locked, rules=rules, device_status=status)) == {DEVICES}
