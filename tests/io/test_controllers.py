"""pandapower's controllers as control columns, against pandapower running them."""

import copy

import numpy as np
import pandapower as pp
import pytest
from pandapower.control import ConstControl, ContinuousTapControl, DiscreteTapControl
from pandapower.control.controller.shunt_control import DiscreteShuntController
from pandapower.control.controller.station_control import BinarySearchControl, DroopControl

from gridils.grid.compile import compile_grid
from gridils.io.controllers import with_controllers
from gridils.io.network import read_network
from gridils.powerflow.rules import FlowRules
from gridils.powerflow.solve import PowerFlow


@pytest.fixture(scope="module")
def plain():
    """A weak 110 kV bus with two sgens and a shunt, feeding three transformers."""
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, 7, [110, 110, 20, 20, 20, 10, 110], index=[10, 11, 12, 13, 14, 15, 16])
    pp.create_ext_grid(net, 10, 1.0)
    pp.create_lines_from_parameters(net, [10, 11], [11, 16], [30, 10], 0.1, 0.4, 0, 1)
    for index, bus in ((3, 12), (7, 13)):
        pp.create_transformer(net, 11, bus, "40 MVA 110/20 kV", index=index)
    pp.create_transformer3w(net, 11, 14, 15, "63/25/38 MVA 110/20/10 kV")
    pp.create_loads(net, [12, 13, 14, 15], [25, 20, 15, 10], [12, 8, 6, 3])
    pp.create_sgens(net, [11, 16], 5.0, name=["a", "b"])
    pp.create_shunt(net, 11, q_mvar=-5, step=0, max_step=12)
    return net


@pytest.fixture
def net(plain):
    return copy.deepcopy(plain)


def station(net, mode="V_ctrl", table="sgen", units=(0, 1), shares=(0.7, 0.3), **settings):
    settings = {"input_element": "res_bus", "input_variable": "vm_pu", "set_point": 1.01} | settings
    return BinarySearchControl(
        net, True, table, "q_mvar" if table == "sgen" else "vm_pu", list(units),
        [True] * len(units), list(shares), control_modus=mode, tol=1e-8,
        **{"input_element_index": 11} | settings,
    )  # fmt: skip


def add_one_of_each(net):
    DiscreteTapControl(net, [3, 7], np.array([1.0, 1.02]), np.array([1.02, 1.04]))
    ContinuousTapControl(net, 0, 1.015, side="mv", element="trafo3w", tol=1e-8)
    DiscreteShuntController(net, 0, 1.0, bus_index=16, tol=0.05)
    station(net)
    return net


def test_pandapower_ends_where_the_columns_say(net):
    found, problems = with_controllers(add_one_of_each(net))
    assert problems == [] and "tap_control" not in net.trafo and found.line is net.line
    pp.runpp(net, run_control=True, numba=False)
    vm_pu, taps = net.res_bus.vm_pu, found.trafo
    assert (net.trafo.tap_pos != 0).all() and not taps.tap_continuous.any()
    assert taps.tap_min_vm_pu.tolist() == [1.0, 1.02]
    assert taps.tap_control_bus.map(vm_pu).between(taps.tap_min_vm_pu, taps.tap_max_vm_pu).all()
    three = found.trafo3w.loc[0]
    assert three.tap_continuous and three.tap_min_vm_pu == three.tap_max_vm_pu
    assert vm_pu[three.tap_control_bus] == pytest.approx(three.tap_min_vm_pu)
    band = found.shunt.loc[0, ["step_control_bus", "step_min_vm_pu", "step_max_vm_pu"]]
    assert band.tolist() == pytest.approx([16, 0.95, 1.05])
    assert found.sgen.regulated_bus.map(vm_pu).tolist() == pytest.approx(found.sgen.regulated_vm_pu)
    q_mvar = net.res_sgen.q_mvar
    assert found.sgen.q_share_percent.tolist() == pytest.approx(100 * q_mvar / q_mvar.sum())


@pytest.mark.parametrize(("save", "name"), [(pp.to_json, "net.json"), (pp.to_excel, "net.xlsx")])
def test_controllers_and_their_columns_survive_a_file(net, tmp_path, save, name):
    expected, _ = with_controllers(add_one_of_each(net))
    save(net, str(tmp_path / name))
    found, problems = with_controllers(read_network(tmp_path / name))
    assert problems == []
    for table in ("trafo", "trafo3w", "shunt", "sgen"):
        added = expected[table].columns.difference(net[table].columns)
        assert len(added) and found[table][added].equals(expected[table][added])


def test_a_set_point_gives_half_a_step_each_way(net):
    DiscreteTapControl.from_tap_step_percent(net, 7, 1.02, tol=0.001)
    DiscreteTapControl(net, 3, 0.9, 1.1, in_service=False)
    taps = with_controllers(net)[0].trafo
    assert taps.tap_control.tolist() == [None, "voltage"]
    assert taps.loc[7, ["tap_min_vm_pu", "tap_max_vm_pu"]].tolist() == pytest.approx(
        [1.02 - 0.0075 - 0.001, 1.02 + 0.0075 + 0.001]
    )


class Subclass(DiscreteTapControl):
    pass


def with_droop(net):
    chained = station(net).index
    DroopControl(
        net, q_droop_mvar=40, bus_idx=11, controller_idx=chained, control_modus="V_ctrl_Q_droop"
    )


def on_a_dropped_trafo(net):
    DiscreteTapControl(net, 3, 1.0, 1.02)
    net.trafo = net.trafo.drop(3)


def on_a_dead_tap(net):
    DiscreteTapControl(net, 3, 1.0, 1.02)
    net.trafo["tap_changer_type"] = None


def in_mvar_mode(net):
    station(
        net, "Q_ctrl", input_element="res_line", input_variable="q_to_mvar", input_element_index=0
    )


@pytest.mark.parametrize(
    ("add", "fault"),
    [
        (lambda net: ConstControl(net, "load", "p_mw", [0]), "a ConstControl is not run"),
        (lambda net: Subclass(net, 3, 1.0, 1.02), "a Subclass is not run"),
        (lambda net: DiscreteTapControl(net, 3, 1.02, 1.0), "vm_lower_pu is above"),
        (lambda net: DiscreteTapControl(net, 3, None, 1.0), "missing or unusable"),
        (with_droop, "in mode V_ctrl_Q_droop is not run"),
        (in_mvar_mode, "in mode Q_ctrl is not run"),
        (on_a_dropped_trafo, "the net has no trafo:3"),
        (on_a_dead_tap, "does not change the ratio"),
    ],
)
def test_what_is_not_run_is_named_and_fills_nothing(net, add, fault):
    add(net)
    found, problems = with_controllers(net)
    assert fault in problems[0].fault and problems[0].place.startswith("controller:0")
    assert {problem.topic for problem in problems} == {"control"}
    assert found.trafo is net.trafo and found.sgen is net.sgen


def test_filled_columns_and_earlier_controllers_hold(net):
    add_one_of_each(net)
    DiscreteShuntController(net, 0, 0.9)
    net.trafo["tap_control"] = ["active_power", None]
    net.sgen["regulated_vm_pu"] = 1.03
    found, problems = with_controllers(net)
    assert found.trafo.tap_control.tolist() == ["active_power", "voltage"]
    assert found.sgen[["regulated_bus", "regulated_vm_pu"]].to_numpy().tolist() == [[11, 1.03]] * 2
    assert found.shunt.step_min_vm_pu[0] == 0.95
    assert [problem.place for problem in problems] == [
        "controller:0 on trafo:3",
        "controller:3 on sgen:0, controller:3 on sgen:1",
        "controller:4 on shunt:0",
    ]


def test_the_power_flow_agrees_with_pandapower_running_them(net):
    """The shunt's controller is left out, since several of its steps are in its band."""
    add_one_of_each(net).controller.loc[2, "in_service"] = False
    grid = compile_grid(net)
    found = PowerFlow(grid, FlowRules()).base
    assert not [caution for caution in grid.cautions if caution.topic == "control"]
    pp.runpp(net, run_control=True, numba=False)
    positions = [*net.trafo.tap_pos, *net.trafo3w.tap_pos]
    assert found.topology.grid.devices.position == pytest.approx(positions, abs=1e-4)
    assert found.state.vm_pu[grid.buses.node] == pytest.approx(net.res_bus.vm_pu.to_numpy())
    q_mvar = found.unit_q_mvar[grid.units.table == "sgen"]
    assert q_mvar == pytest.approx(net.res_sgen.q_mvar.to_numpy(), abs=1e-3)
