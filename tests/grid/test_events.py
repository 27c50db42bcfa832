"""Bus faults, switching, closings and changes, against pandapower on the edited net."""

import copy

import numpy as np
import pandapower as pp
import pytest
from pytest import approx

from gridils.errors import InputError
from gridils.grid.compile import compile_grid
from gridils.grid.outage_texts import parse_outage
from gridils.security.base_case import BaseCase
from gridils.security.rules import Rules
from tests.event_nets import substations

OFF, ON = ("in_service", False), ("in_service", True)
OPEN, CLOSED = ("closed", False), ("closed", True)
EDITS = {
    "switch:0": [("switch", 0, *OPEN)],
    "switch:2": [("switch", 2, *OPEN)],
    "close:switch:1": [("switch", 1, *CLOSED)],
    "close:switch:3 + switch:0": [("switch", 3, *CLOSED), ("switch", 0, *OPEN)],
    "bus:A + line:2": [("bus", 1, *OFF), ("line", [0, 2], *OFF)],
    "bus@B": [("bus", 2, *OFF), ("line", [1, 3], *OFF)],
    "bus@bus:4": [("bus", 4, *OFF), ("line", [3, 4], *OFF), ("trafo", 0, *OFF)],
    "trafo3w:0/mv": [("switch", 4, *OPEN)],
    "load:1 + shunt@B": [("load", 1, *OFF), ("shunt", 0, *OFF)],
    "close:line:6 + close:trafo3w:1 + line:3": [
        *(("line", 6, *ON), ("trafo3w", 1, *ON), ("line", 3, *OFF))
    ],
    "close:gen:1 + close:load:7 + close:shunt:1": [
        *(("gen", 1, *ON), ("load", 7, *ON), ("shunt", 1, *ON))
    ],
    "load@B+=20% + gen:0-=15MW + line:4": [
        *(("load", [1, 2], "scaling", 1.2), ("gen", 0, "p_mw", 25), ("line", 4, *OFF))
    ],
    "load:3=21MW by gen@C + shunt:0+=4Mvar + load:0=3Mvar": [
        *(("load", 3, "scaling", 0.6), ("gen", 0, "p_mw", 26), ("shunt", 0, "q_mvar", -10)),
        ("load", 0, "q_mvar", 3),
    ],
    "load@D-=20% by load@E": [("load", 3, "scaling", 0.8), ("load", 4, "scaling", 1.7)],
    "sgen:0 by gen:0": [("sgen", 0, *OFF), ("gen", 0, "p_mw", 48)],
}


@pytest.fixture(scope="module")
def net():
    return substations()


@pytest.fixture(scope="module")
def grid(net):
    return compile_grid(net)


@pytest.mark.parametrize("text", EDITS)
def test_the_state_is_that_of_the_edited_net(net, grid, text):
    edited = copy.deepcopy(net)
    for table, rows, column, value in EDITS[text]:
        edited[table].loc[rows, column] = value
    pp.runpp(edited, numba=False, tolerance_mva=1e-9)
    solution, verdict = BaseCase(grid, Rules(balance="slack")).assess(parse_outage(grid, [text]))

    assert all(check.passed for check in verdict.checks)
    wanted = edited.res_bus.vm_pu * np.exp(1j * np.radians(edited.res_bus.va_degree))
    found = solution.voltage_pu[solution.topology.grid.buses.node]
    assert found == approx(np.nan_to_num(wanted.to_numpy()), abs=1e-7)
    loads = edited.res_load.p_mw.to_numpy()
    assert solution.topology.grid.loads.p_mw * solution.topology.load_on == approx(loads)


@pytest.mark.parametrize(
    ("text", "change_mw"),
    # The unit has 60 MW of room up and 40 down, and the slack 110 and 290.
    [("load:3+=17MW", 17 * 60 / 170), ("load:3", -35 * 40 / 330), ("gen:0-=10MW", -10)],
)
def test_a_change_is_shared_by_headroom_but_not_undone(grid, text, change_mw):
    case = BaseCase(grid, Rules(model="dc", balance="headroom"))
    assert case.flow.base.state.unit_p_mw[2] == approx(133 + 5 - 48)
    assert case.flow.solve(parse_outage(grid, [text])).state.unit_p_mw[0] == approx(40 + change_mw)


def test_a_fault_spreads_through_a_disconnector():
    net = substations()
    net.switch.loc[0, "type"] = "DS"
    grid = compile_grid(net)
    outage = parse_outage(grid, ["bus:A"])
    assert outage.labels(grid) == ["bus A", "bus B"]
    assert sorted(map(grid.branches.id, outage.branches)) == [f"line:{at}" for at in range(4)]


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("switch:1", "already out of service"),
        ("close:line:0", "already closed or in service"),
        ("close:line:6 + bus:D", "closes onto bus D, which is faulted"),
        ("load:0 + load@A", "tripped twice"),
        ("load@S", "bus S has no load"),
        ("load:0+=20", "not a number with MW or Mvar or % after it"),
        ("load:0+=1e999MW", "not a number"),
        ("load:0-=31MW", "more than the 30 MW"),
        ("gen@S-=5MW", "it is the slack"),
        ("line:0=5MW", "only loads, units.* can change"),
        ("gen:0 by line:0", "only loads.* can change, or make up"),
        ("gen:0 by sgen:0*-1", "not a share above zero"),
        ("shunt:0=5Mvar by gen:0", "changes no MW"),
    ],
)
def test_refusals(grid, text, fault):
    with pytest.raises(InputError, match=fault):
        parse_outage(grid, [text])


def test_a_number_that_is_one_bus_s_name_and_another_s_index_is_refused():
    net = substations()
    net.bus["name"] = range(1, 9)
    grid = compile_grid(net)
    with pytest.raises(InputError, match="bus@5 for the name"):
        parse_outage(grid, ["bus:5"])
    assert parse_outage(grid, ["bus@5"]) == parse_outage(grid, ["bus@bus:4"])


def test_a_closing_says_what_the_element_goes_without(net):
    net = copy.deepcopy(net)
    net.shunt.loc[1, "step_control"] = "voltage"
    net.gen.loc[1, "reactive_capability_curve"] = True
    grid = compile_grid(net)
    unit, load, shunt = parse_outage(grid, ["close:gen:1 + close:load:7 + close:shunt:1"]).labels(
        grid
    )
    assert unit.endswith("without its capability curve") and "without" not in load
    assert shunt.endswith("without its regulation")
