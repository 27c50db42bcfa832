"""Gradients and curvature with controls, against finite differences of the power flow."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from regulated_net import regulated_net

from gridils.grid.compile import compile_grid
from gridils.grid.outage import Outage
from gridils.powerflow.rules import FlowRules
from gridils.powerflow.sensitivities import Quantities, Sensitivities, Uptakes, node_rows
from gridils.powerflow.solve import PowerFlow


@cache
def _variant(name):
    net = regulated_net()
    if name == "STATCOM":
        net.gen.loc[4, "q_limit_voltage_exponent"] = 1
    elif name == "one of a group at its limit":
        net.gen.loc[1, "max_q_mvar"] = 30.0
    elif name == "shares by curve":
        net.gen["q_share_percent"] = np.nan
        net.gen.loc[3, ["regulated_bus", "regulated_vm_pu"]] = 3, 1.02
    elif name == "slack at its limit":
        net.gen.loc[0, "max_p_mw"] = 100.0
    elif name == "a unit runs out":
        net.gen.loc[1, "max_p_mw"] = 120.2
    elif name == "two slacks":
        net.gen.loc[3, "slack"] = True
    return compile_grid(net)


@pytest.mark.parametrize("balance", ["slack", "headroom", "capacity", "weights"])
@pytest.mark.parametrize(
    "name",
    [
        *("SVC", "STATCOM", "one of a group at its limit", "shares by curve"),
        *("slack at its limit", "a unit runs out", "two slacks"),
    ],
)
def test_against_finite_differences(name, balance):
    grid, rng = _variant(name), np.random.default_rng(0)
    flow = PowerFlow(grid, FlowRules("ac", True, "locked", balance), 1e-12)
    units, loads, size = grid.units, grid.loads, len(grid.nodes)
    # A unit that stands on its limit has a corner there.
    smooth = ~np.isclose(flow.base.state.unit_p_mw, units.max_p_mw)
    unit_mw = rng.normal(size=len(units)) * smooth
    load_mva = rng.normal(size=len(loads)) + 1j * rng.normal(size=len(loads))

    def solved(step, unit_mw):
        moved = replace(
            grid,
            units=replace(units, p_mw=units.p_mw + step * unit_mw),
            loads=replace(
                loads,
                p_mw=loads.p_mw + 5 - step * load_mva.real,
                q_mvar=loads.q_mvar - step * load_mva.imag,
            ),
        )
        return flow.solve(Outage(branches=(1,)), moved)

    here = solved(0, unit_mw)
    assert here.side[4] == 1
    if name == "slack at its limit" and balance != "slack":
        assert here.sharing.passed_mw[1:4].min() > 0.5
    found, every = Sensitivities(here), np.arange(len(units))
    picked = node_rows(np.arange(size), size)
    powers = Quantities(picked, here.topology.admittance_matrix(), "size", np.ones(size))

    def values(solution):
        voltage, admittance = solution.voltage_pu, solution.topology.admittance_matrix()
        power_pu = np.abs(voltage * (admittance @ voltage))
        return np.r_[solution.state.vm_pu, power_pu, solution.state.unit_p_mw / 100]

    kinds = Quantities(picked, picked, "root", np.ones(size)), powers, Uptakes(every, every * 0 + 1)
    p_factor, q_factor = found.load_factors
    relief_pu = grid.sum_at_nodes(
        loads.node, load_mva.real * p_factor + 1j * load_mva.imag * q_factor
    )
    injected_pu = relief_pu + grid.sum_at_nodes(units.node, unit_mw * found.unit_injection)
    slopes = np.concatenate(
        [
            by_p @ injected_pu.real + by_q @ injected_pu.imag
            for by_p, by_q in map(found.gradient, kinds)
        ]
    )
    slopes[2 * size :] += found.balance.kept * unit_mw
    differences = (values(solved(1e-3, unit_mw)) - values(solved(-1e-3, unit_mw))) / 2e-5
    np.testing.assert_allclose(slopes, differences, atol=2e-5)

    if name == "shares by curve" and balance != "slack":
        return
    vm_pu = here.state.vm_pu[loads.node]
    of_p, of_q = loads.current_share + 2 * loads.impedance_share * vm_pu
    by_vm = grid.sum_at_nodes(loads.node, load_mva.real * of_p + 1j * load_mva.imag * of_q)
    weights = [rng.random(len(kind.factor)) for kind in kinds]
    curvature = sum(
        found.curvature(kind, weight, relief_pu[:, None], by_vm[:, None]).item()
        for kind, weight in zip(kinds, weights, strict=True)
    )
    second = values(solved(0.1, 0)) - 2 * values(here) + values(solved(-0.1, 0))
    assert curvature == pytest.approx(np.concatenate(weights) @ second / 1e-6, rel=1e-3)
