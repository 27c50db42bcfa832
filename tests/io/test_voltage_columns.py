"""Voltage targets in a study table must take effect, or be refused."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control.controller.station_control import BinarySearchControl

from gridils.errors import InputError
from gridils.grid.compile import compile_grid
from gridils.io.study_columns import with_study_tables
from gridils.io.templates import template_table


@pytest.fixture(scope="module")
def net():
    """gen:0 holds bus e, gen:1 is stored off its target, and a controller runs sgen:0."""
    net = pp.create_empty_network()
    pp.create_buses(net, 5, 110, name=list("abcde"))
    pp.create_lines_from_parameters(net, [0, 1, 2, 3], [1, 2, 3, 4], 10, 0.1, 0.4, 0, 1)
    pp.create_ext_grid(net, 0)
    pp.create_gens(net, [1, 2], 10, vm_pu=[1.04, 0.99], min_q_mvar=-9, max_q_mvar=9)
    net.gen[["regulated_bus", "regulated_vm_pu"]] = [[4, 1.02], [np.nan, 1.01]]
    net.gen["reactive_capability_curve"] = [True, False]
    net.gen["id_q_capability_characteristic"] = 0
    net["q_capability_curve_table"] = pd.DataFrame(
        {"id_q_capability_curve": 0, "p_mw": [0, 20], "q_min_mvar": -9, "q_max_mvar": [12, 6]}
    )
    pp.create_sgens(net, [3, 3], 1)
    BinarySearchControl(
        net, True, "sgen", "q_mvar", [0], [True], [1], "res_bus", "vm_pu", 3, 1.03, "V_ctrl"
    )
    return net


def targets(net):
    units = compile_grid(net).units
    target_pu = np.where(units.remote_node >= 0, units.remote_vm_pu, units.vm_pu)
    return {units.id(row): target_pu[row] for row in np.flatnonzero(np.isfinite(target_pu))}


def apply(net, element, **values):
    table, index = element.split(":")
    return with_study_tables(net, gens=pd.DataFrame([{"table": table, "index": index, **values}]))


@pytest.mark.parametrize(
    ("element", "column"),
    [
        ("gen:0", "regulated_vm_pu"),
        ("gen:1", "vm_pu"),
        ("gen:1", "regulated_vm_pu"),
        ("ext_grid:0", "vm_pu"),
        ("sgen:0", "vm_pu"),
    ],
)
def test_a_target_takes_effect(net, element, column):
    assert targets(apply(net, element, **{column: 1.05})) == targets(net) | {element: 1.05}


@pytest.mark.parametrize(
    ("element", "values", "message"),
    [
        ("gen:0", {"vm_pu": 1.05}, "regulates bus 'e'.*as regulated_vm_pu"),
        ("gen:0", {"vm_pu": 1.04}, "regulates bus 'e'.*as regulated_vm_pu"),
        ("gen:0", {"vm_pu": 1.05, "regulated_vm_pu": 1.02}, "regulates bus 'e'"),
        ("gen:1", {"vm_pu": 1.05, "regulated_vm_pu": 1.0}, "its own bus, but"),
        ("gen:1", {"vm_pu": 112}, "out of range"),
        ("sgen:1", {"q_share_percent": 50}, "regulates no voltage"),
        ("sgen:1", {"slack_weight": 1}, "no share of the slack"),
    ],
)
def test_what_would_do_nothing_is_refused(net, element, values, message):
    with pytest.raises(InputError, match=message):
        apply(net, element, **values)


def test_a_template_shows_what_applies_and_changes_nothing(net):
    template = template_table(net, "gens")
    np.testing.assert_array_equal(template.vm_pu, [np.nan, 1.01, 1.0, 1.03])
    np.testing.assert_array_equal(template.regulated_vm_pu, [1.02, np.nan, np.nan, np.nan])
    assert template.note[0].endswith("regulates bus e, has a capability curve")
    again = with_study_tables(net, gens=template)
    for table in ("gen", "sgen"):
        pd.testing.assert_frame_equal(again[table], net[table], check_dtype=False)


def test_new_reactive_limits_replace_a_curve(net):
    changed = apply(net, "gen:0", max_q_mvar=30, q_share_percent=40, slack_weight=2)
    units = compile_grid(changed).units
    assert (units.max_q_mvar[0], units.q_share[0], units.slack_weight[0]) == (30, 40, 2)
    assert not units.curves and "curve of gen:0" in changed.import_notes[0]
