"""Seeded grids with every control, intact and after outages, against PowSyBl."""

import numpy as np
import pytest
from controlled_grids import controlled_grid
from flow_checks import (
    assert_devices_proper,
    assert_regulators_proper,
    assert_same_as_powsybl,
    assert_verified,
    gen_outputs,
)

from gridils.grid.compile import compile_grid
from gridils.grid.outage_texts import parse_outage
from gridils.powerflow.rules import FlowRules
from gridils.powerflow.solve import PowerFlow

BALANCES = ("headroom", "slack", "capacity", "weights")


@pytest.mark.parametrize("seed", range(12))
def test_every_control_against_powsybl(seed):
    net, rng, balance = controlled_grid(seed), np.random.default_rng(seed), BALANCES[seed % 4]
    grid = compile_grid(net)
    flow, limited = PowerFlow(grid, FlowRules(balance=balance)), False

    def one(table):
        return f"{table}:{rng.integers(len(net[table]))}"

    for trip in [(), (one("line"),), (one("gen"),), (one("line"), one("trafo"))]:
        solution = flow.solve(parse_outage(grid, trip))
        assert_verified(solution)
        assert_regulators_proper(net, solution)
        assert_devices_proper(net, solution)
        # Where PowSyBl has the same rule, it shares the imbalance itself.
        shared_from_mw = None
        if balance == "weights" or (balance == "capacity" and trip):
            shared_from_mw = gen_outputs(flow.base)["p_mw"] if trip else net.gen["p_mw"]
        assert_same_as_powsybl(net, solution, trip, shared_from_mw)
        limited |= solution.side.any()
    assert limited, "no reactive limit was tried"


def test_a_group_that_starts_at_its_lower_limit_is_released_before_a_collapse():
    net = controlled_grid(332)
    net.load[["p_mw", "q_mvar"]] *= 2
    net.gen[["p_mw", "max_p_mw"]] *= 2
    net.q_capability_curve_table["p_mw"] *= 2
    base = PowerFlow(compile_grid(net), FlowRules()).base
    assert base.converged
    assert_regulators_proper(net, base)
    assert_same_as_powsybl(net, base, (), None)
