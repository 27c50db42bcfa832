"""A phase shifter that acts only above a current."""

import nets
import pandapower as pp
import pytest

from gridils.grid.compile import compile_grid
from gridils.powerflow.rules import FlowRules
from gridils.powerflow.solve import PowerFlow
from gridils.powerflow.verify import verify_flow


@pytest.mark.parametrize(("load_mw", "moves"), [(200, True), (-200, True), (80, False)])
def test_it_takes_the_first_step_that_meets_its_limit(load_mw, moves):
    net = nets.empty(2)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, load_mw)
    nets.add_line(net, 0, 1)
    pp.create_transformer_from_parameters(
        net, 0, 1, 100, 100, 100, 0, 10, 0, 0, tap_side="hv", tap_changer_type="Ideal",
        tap_neutral=0, tap_pos=0, tap_min=-20, tap_max=20, tap_step_degree=1,
        tap_control="current", tap_max_i_ka=0.35,
    )  # fmt: skip
    base = PowerFlow(compile_grid(net), FlowRules()).base
    assert all(check.passed for check in verify_flow(base))

    def current_ka(position):
        net.trafo["tap_pos"] = position
        pp.runpp(net, numba=False, calculate_voltage_angles=True)
        return net.res_trafo.i_hv_ka[0]

    expected = next(at for at in sorted(range(-20, 21), key=abs) if current_ka(at) <= 0.35)
    assert base.topology.grid.devices.position[0] == expected
    assert (expected != 0) == moves
