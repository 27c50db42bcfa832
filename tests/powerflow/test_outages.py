"""The outage engine against pandapower."""

import copy
import pickle
import subprocess
import sys
from itertools import combinations, combinations_with_replacement

import nets
import numpy as np
import pandapower as pp
import pytest

from gridils.errors import InputError
from gridils.grid.compile import compile_grid
from gridils.grid.islands import find_islands
from gridils.grid.outage import Outage
from gridils.grid.outage_texts import parse_outage
from gridils.grid.topology import apply_outage
from gridils.powerflow import kernels
from gridils.powerflow.outage_factors import OutageFactors
from gridils.powerflow.rules import FlowRules
from gridils.powerflow.solve import PowerFlow
from gridils.powerflow.solver import Solver


def power_flow(grid, model="ac", q_limits=True):
    return PowerFlow(grid, FlowRules(model, q_limits))


def peer_voltages(net, elements, solution, run=pp.runpp, **options):
    """pandapower's voltages with the elements out, and the same set-points and slacks."""
    net, units = copy.deepcopy(net), solution.topology.grid.units
    for element in elements:
        table, index = element.split(":")
        if table == "line" and net.line.parallel[int(index)] > 1:
            net.line.loc[int(index), "parallel"] -= 1
        else:
            net[table].loc[int(index), "in_service"] = False
    gens = units.table == "gen"
    net.gen["p_mw"] = solution.sharing.unit_p_mw[gens] / net.gen.scaling
    slack_nodes = units.node[units.is_slack & solution.topology.unit_on]
    island = solution.topology.island
    orphans = [n for n in solution.topology.reference if island[n] not in island[slack_nodes]]
    net.gen["slack"] |= np.isin(units.node[gens], orphans)
    run(net, numba=False, **options)
    vm_pu = net.res_bus.vm_pu if run is pp.runpp else 1.0
    return np.nan_to_num(vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree)))


def assert_like_peer(net, flow, elements, **options):
    grid = flow.grid
    solution = flow.solve(parse_outage(grid, elements))
    expected = peer_voltages(net, elements, solution, **options)
    found = solution.state.voltage_pu[grid.buses.node] * grid.buses.in_service
    # pandapower keeps a slack with nothing to supply energised.
    units = grid.units
    idle = np.isin(grid.buses.node, units.node[units.is_slack & ~solution.solved[units.node]])
    np.testing.assert_allclose(found[~idle], expected[~idle], atol=1e-6, err_msg=str(elements))
    np.testing.assert_allclose(solution.voltage_pu, solution.state.voltage_pu, atol=1e-12)
    return solution


EVERY_KIND = [
    *(["line:5"], ["line:5", "line:5"], ["line:2"], ["line:8"], ["line:6"], ["trafo3w:4"]),
    *(["trafo:13"], ["impedance:0"], ["gen:9"], ["ext_grid:3"], ["sgen:17"], ["storage:0"]),
    *(["dcline:0"], ["shunt:6"], ["line:11", "gen:9", "shunt:6"], ["ext_grid:3", "ext_grid:1"]),
]


@pytest.mark.parametrize("q_limits", [False, True])
def test_every_kind_of_element(q_limits):
    net = nets.every_element()
    flow = power_flow(compile_grid(net), q_limits=q_limits)
    for elements in EVERY_KIND:
        assert_like_peer(net, flow, elements, enforce_q_lims=q_limits)


def test_dc_model():
    net = nets.bundled("case39")
    net.trafo.loc[net.trafo.index[3], "shift_degree"] = 3.0
    flow = power_flow(compile_grid(net), "dc")
    for element in ["line:3", "line:20", "trafo:0", "trafo:3", "trafo:4", "gen:2"]:
        assert_like_peer(net, flow, [element], run=pp.rundcpp)


def test_slack_trip_and_two_live_islands():
    net = nets.bundled("case39")
    flow = power_flow(compile_grid(net))
    assert_like_peer(net, flow, ["ext_grid:0"], enforce_q_lims=True)
    row = parse_outage(flow.grid, ["branch@16-19"]).branches[0]
    solution = assert_like_peer(net, flow, [flow.grid.branches.id(row)], enforce_q_lims=True)
    assert solution.split
    assert len(solution.topology.reference) == 2


def test_the_last_resort_gives_the_same_voltages(monkeypatch):
    net = nets.bundled("case39")
    grid = compile_grid(net)
    ac, dc = power_flow(grid), power_flow(grid, "dc")
    monkeypatch.setattr(kernels, "iterate", lambda *_: False)
    monkeypatch.setattr(Solver, "needs_pivoting", lambda _: True)
    for element in ["line:3", "gen:2", "ext_grid:0"]:
        assert_like_peer(net, ac, [element], enforce_q_lims=True)
    assert_like_peer(net, dc, ["line:3"], run=pp.rundcpp)


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_a_series_capacitor_that_cancels_a_pivot(model):
    net = nets.empty(4)
    pp.create_ext_grid(net, 0)
    for one, other, x_pu in [(0, 1, 0.1), (1, 2, 0.1), (2, 3, -0.1), (3, 0, 0.1), (1, 3, 0.2)]:
        nets.add_line(net, one, other, x_pu)
    pp.create_load(net, 1, 50)
    flow = power_flow(compile_grid(net), model)
    # Buses 2 and 4 are as one, and draw over two lines of 0.1 pu.
    expected_rad = 0.5 * 0.05 if model == "dc" else np.arcsin(2 * 0.5 * 0.05) / 2
    np.testing.assert_allclose(flow.base.state.va_rad[[1, 3]], -expected_rad, atol=1e-8)


def three_units(last_max_mw):
    net = nets.empty(2)
    nets.add_line(net, 0, 1, x_pu=0.01)
    nets.add_unit(net, 0, 50, slack=True)
    nets.add_unit(net, 0, 90, p_mw=60)
    nets.add_unit(net, 1, last_max_mw, p_mw=20)
    pp.create_load(net, 1, 100)
    return power_flow(compile_grid(net))


@pytest.mark.parametrize(
    ("last_max_mw", "expected_mw", "unmet_mw"),
    [(110, [35, 0, 65], 0), (30, [70, 0, 30], 20), (np.nan, [20, 0, 80], 0)],
)
def test_lost_generation_goes_by_headroom(last_max_mw, expected_mw, unmet_mw):
    solution = three_units(last_max_mw).solve(Outage(units=(1,)))
    np.testing.assert_allclose(solution.state.unit_p_mw, expected_mw, atol=1e-5)
    assert solution.sharing.unmet_mw == pytest.approx(unmet_mw, abs=1e-5)


def test_results_do_not_depend_on_order_or_process():
    flow = power_flow(compile_grid(nets.bundled("case39")))
    outages = [Outage(rows) for rows in combinations(range(0, 46, 3), 2)]
    other = pickle.loads(pickle.dumps(flow))
    forward = [flow.solve(outage).voltage_pu.tobytes() for outage in outages]
    assert forward == [other.solve(outage).voltage_pu.tobytes() for outage in outages[::-1]][::-1]


@pytest.mark.parametrize("net", [nets.every_element, lambda: nets.bundled("case30")])
def test_splits_are_those_of_a_graph_search(net):
    grid = compile_grid(net())
    flow, buses = power_flow(grid, "dc"), grid.buses.node[grid.buses.in_service]
    before = len(set(apply_outage(grid, Outage()).island[buses]))
    for rows in combinations_with_replacement(np.flatnonzero(grid.branches.in_service).tolist(), 2):
        share = Outage(rows).circuit_share(grid)
        if share.min() >= 0:
            island = apply_outage(grid, Outage(rows)).island
            assert np.array_equal(find_islands(grid, share), island)
            assert flow.solve(Outage(rows)).split == (len(set(island[buses])) > before)


@pytest.mark.parametrize("outage", [Outage((0, 0)), Outage((99,)), Outage(units=(-1,))])
def test_impossible_outages_are_refused(outage):
    with pytest.raises(InputError):
        three_units(50).solve(outage)


def test_outage_factors_predict_pandapowers_dc_flows():
    net = nets.bundled("case9")
    net.line.loc[2, "parallel"] = 2
    factors = OutageFactors(apply_outage(compile_grid(net), Outage())).of(np.array([0, 1, 2]))
    assert np.isnan(factors[0]).all()
    pp.rundcpp(net, numba=False)
    before_mw = (net.res_line.p_from_mw / net.line.parallel).to_numpy()
    for row, column, value in [(1, "in_service", False), (2, "parallel", 1)]:
        after = copy.deepcopy(net)
        after.line.loc[row, column] = value
        pp.rundcpp(after, numba=False)
        after_mw = after.res_line.p_from_mw / after.line.parallel
        np.testing.assert_allclose(before_mw + factors[row] * before_mw[row], after_mw, atol=1e-8)


def test_workers_need_no_pandapower():
    code = "import sys, gridils.screening.screener; sys.exit('pandapower' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
