"""Which changes of the input a checkpoint notices."""

from copy import deepcopy

import pandapower as pp
import pandapower.networks as pn
import pytest
from pandapower.control import DiscreteTapControl, SplineCharacteristic

import gridils
from gridils.grid.compile import compile_grid
from gridils.grid.outage import Outage
from gridils.security.contingency import Contingency
from gridils.security.fingerprint import fingerprint


@pytest.fixture(scope="module")
def case():
    net = pn.case14()
    net.line["g_us_per_km"] = 1e-9 / 3
    net.load["name"] = [7, "mill", *[None] * 9]
    DiscreteTapControl(net, 0, 0.99, 1.01)
    SplineCharacteristic(net, [0, 1, 2], [1.0, 2.0, 4.0])
    pp.set_user_pf_options(net, trafo_model="pi")
    return net, compile_grid(net)


def hashed(net, grid, options=None, trip=(), outage=(0,)):
    outages = [Contingency("storm", Outage(branches=outage))]
    return fingerprint(net, options or {}, grid, Outage(branches=trip), outages)


def test_a_net_has_the_fingerprint_of_its_file_solved_or_not(case, tmp_path):
    net, grid = deepcopy(case)
    before = hashed(net, grid)
    pp.to_json(net, tmp_path / "net.json")
    assert hashed(gridils.read_network(tmp_path / "net.json"), grid) == before
    pp.runpp(net, numba=False)
    net.name, net.bus["geo"], net.trafo["tap_control"] = "renamed", None, None
    assert hashed(net, grid) == before


def test_every_kind_of_input_changes_the_fingerprint(case):
    net, grid = case
    edits = [
        lambda net: net.__setitem__("load", net.load.assign(p_mw=net.load.p_mw * 1.00001)),
        lambda net: net.trafo.__setitem__("tap_control", "voltage"),
        lambda net: net.gen.__setitem__("regulated_bus", 20_000_000),
        lambda net: net.gen.__setitem__("regulated_bus", 20_000_001),
        lambda net: net.__setitem__("line", net.line.rename(index={0: 99})),
        lambda net: net.__setitem__("shunt_characteristic_table", net.shunt),
        lambda net: net.__setitem__("f_hz", 16.7),
        lambda net: setattr(net.controller.object[0], "vm_upper_pu", 1.02),
        lambda net: setattr(net.characteristic.object[0], "y_vals", [1.0, 2.0, 5.0]),
        lambda net: pp.set_user_pf_options(net, distributed_slack=True),
    ]
    found = [
        hashed(net, grid),
        hashed(net, grid, options={"stop_units": True}),
        hashed(net, grid, trip=(1,)),
        hashed(net, grid, outage=(1,)),
    ]
    for edit in edits:
        edit(edited := deepcopy(net))
        found.append(hashed(edited, grid))
    assert len(set(found)) == len(found)
