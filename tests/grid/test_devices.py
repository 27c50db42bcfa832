"""A grid with its devices moved is the net compiled at those positions."""

import nets
import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from gridils.errors import InputError
from gridils.grid.compile import compile_grid

TAP = {"tap_neutral": 0, "tap_min": -8, "tap_max": 8, "tap_pos": 1}
BAND = {"tap_control": "voltage", "tap_min_vm_pu": 0.99, "tap_max_vm_pu": 1.01}


def two_windings(**tap):
    net = nets.empty(2)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, 50, 20)
    kv = net.bus.vn_kv[0]
    pp.create_transformer_from_parameters(net, 0, 1, 100, kv, kv, 0.5, 10, 30, 0.4, **TAP | tap)
    return net


def three_windings(**tap):
    net = nets.empty(3)
    pp.create_ext_grid(net, 0)
    pp.create_loads(net, [1, 2], 30, 10)
    kv = net.bus.vn_kv[0]
    pp.create_transformer3w_from_parameters(
        net, 0, 1, 2, kv, kv, kv, 100, 80, 60, 10, 12, 13, 0.3, 0.3, 0.3, 30, 0.4, **TAP | tap
    )
    return net


RATIO = {"tap_changer_type": "Ratio", "tap_step_percent": 1.25}
TAPPED = [
    *(two_windings(tap_side=side, **RATIO, **BAND) for side in ("hv", "lv")),
    two_windings(tap_side="lv", tap_step_degree=30, **RATIO, **BAND, tap_control_bus=1),
    *(
        three_windings(tap_side="lv", **RATIO, **BAND),
        three_windings(tap_side="hv", **RATIO, **BAND),
    ),
    three_windings(tap_side="mv", **RATIO, **BAND, tap_control_bus=1),
    three_windings(tap_side="hv", tap_at_star_point=True, tap_step_degree=0, **RATIO, **BAND),
]


@pytest.mark.parametrize("net", TAPPED)
def test_a_moved_tap_has_pandapowers_admittances_and_direction(net):
    grid = compile_grid(net)
    table, bus = net[grid.devices.table[0]], grid.devices.node[0]
    pp.runpp(net, numba=False)
    before_pu = net.res_bus.vm_pu[bus]
    table["tap_pos"] = 6
    pp.runpp(net, numba=False)
    assert np.sign(net.res_bus.vm_pu[bus] - before_pu) == grid.devices.direction[0]
    moved, expected = grid.at_positions(np.array([6.0])).branches, compile_grid(net).branches
    for field in ("self_pu", "mutual_pu", "dc_susceptance_pu", "shift_rad"):
        np.testing.assert_allclose(getattr(moved, field), getattr(expected, field), 1e-10, 1e-12)


def test_transformers_that_share_a_table_each_get_their_own_step():
    net = two_windings(tap_side="hv", tap_changer_type="Tabular", **BAND)
    net.trafo = pd.concat([net.trafo] * 2, ignore_index=True).assign(
        tap_dependency_table=True, id_characteristic_table=4, tap_pos=[1, 3]
    )
    step = np.arange(-8, 9)
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 4, "step": step, "voltage_ratio": 1 + step / 100, "angle_deg": 0.0}
    ).assign(vk_percent=10 + step / 2, vkr_percent=0.0)
    branches = compile_grid(net).at_positions(np.array([-4.0, 3.0])).branches
    np.testing.assert_allclose(branches.turns, [0.96, 1.03])
    np.testing.assert_allclose(1 / abs(branches.series_pu[0]), [0.08, 0.115], rtol=1e-3)
    net.trafo["tap_max"] = 9
    with pytest.raises(InputError, match=r"trafo:0, trafo:1.*lacks a step"):
        compile_grid(net)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"tap_control": "volts"}, "tap_control is not known"),
        ({"tap_min_vm_pu": np.nan}, "tap_min_vm_pu and tap_max_vm_pu are blank"),
        ({"tap_control_bus": 7}, "tap_control_bus is not in the bus table"),
        ({"tap_min": 9}, "tap_min and tap_max"),
    ],
)
def test_a_control_that_cannot_be_used_is_refused(change, message):
    with pytest.raises(InputError, match=f"trafo:0.*{message}"):
        compile_grid(two_windings(tap_side="hv", **RATIO | BAND | change))


def test_a_tap_that_changes_nothing_is_named():
    grid = compile_grid(two_windings(tap_side="hv", tap_step_percent=1.25, **BAND))
    assert len(grid.devices) == 0
    assert [c.place for c in grid.cautions if c.topic == "control"] == ["trafo:0"]
