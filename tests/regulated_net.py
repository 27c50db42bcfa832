"""A small meshed net with every control at once."""

import nets
import numpy as np
import pandapower as pp
import pandas as pd


def regulated_net():
    """Units at buses 2 and 3 hold bus 4 together, and a tap changer and a bank serve the loads.

    Bus 7 has a unit on a capability curve, and bus 5 an SVC; both are small enough to saturate.
    """
    net = nets.empty(7)
    for one, other, x_pu in [
        (0, 3, 0.1), (3, 4, 0.1), (3, 4, 0.1), (0, 4, 0.2), (0, 6, 0.1), (6, 4, 0.1),
        (1, 3, 0.05), (2, 3, 0.05),
    ]:  # fmt: skip
        nets.add_line(net, one, other, x_pu, x_pu / 10)
    nets.add_unit(net, 0, 400, p_mw=100, vm_pu=1.02, slack=True, slack_weight=1.0)
    for bus, p_mw, share in (1, 120, 70.0), (2, 100, 30.0):
        nets.add_unit(net, bus, 200, p_mw, q_mvar=120, vm_pu=1.04, slack_weight=share / 30)
        net.gen.loc[bus, ["regulated_bus", "regulated_vm_pu", "q_share_percent"]] = 3, 1.02, share
    nets.add_unit(net, 6, 90, p_mw=40, vm_pu=1.05, slack_weight=0.5)
    net.gen["id_q_capability_characteristic"] = pd.array([None, None, None, 0], "Int64")
    net.gen["reactive_capability_curve"] = [False, False, False, True]
    net.gen["curve_style"] = "straightLineYValues"
    net["q_capability_curve_table"] = pd.DataFrame(
        {"id_q_capability_curve": 0, "p_mw": [0, 90], "q_min_mvar": -30, "q_max_mvar": [30, 3]}
    )
    nets.add_unit(net, 4, 0, q_mvar=10, vm_pu=1.03, slack_weight=0.0)
    net.gen["q_limit_voltage_exponent"] = [np.nan] * 4 + [2]

    pp.create_transformer_from_parameters(
        net, 4, 5, 200, 100, 100, 0.5, 16, 0, 0, tap_side="hv", tap_neutral=0, tap_min=-16,
        tap_max=16, tap_step_percent=0.625, tap_pos=0, tap_changer_type="Ratio",
    )  # fmt: skip
    net.trafo[["tap_control", "tap_min_vm_pu", "tap_max_vm_pu"]] = "voltage", 0.99, 1.01
    pp.create_shunt(net, 4, -20, step=0, max_step=6)
    net.shunt[["step_control", "step_min_vm_pu", "step_max_vm_pu"]] = "voltage", 0.98, 1.02
    pp.create_load(net, 4, 250, 80)
    pp.create_load(
        net, 5, 120, 40, const_i_p_percent=25, const_z_p_percent=35, const_i_q_percent=50,
        const_z_q_percent=20,
    )  # fmt: skip
    return net
