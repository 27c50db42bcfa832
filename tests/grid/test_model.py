"""The compiled grid against pandapower's own power flow."""

import copy

import nets
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.toolbox import nets_equal

from gridils.errors import InputError
from gridils.grid.compile import compile_grid
from gridils.grid.outage import Outage
from gridils.grid.outage_texts import parse_outage
from gridils.grid.topology import apply_outage
from gridils.powerflow.dc import dc_power_flow
from gridils.powerflow.flows import branch_flows
from gridils.powerflow.rules import FlowRules
from gridils.powerflow.solve import PowerFlow


def ac_power_flow(topology):
    flow = PowerFlow(topology.grid, FlowRules("ac", False, "locked", "slack"), 1e-10)
    solution = flow.solve(topology.outage)
    return solution.state if solution.converged else None


def solved(net, *trip, flow=ac_power_flow):
    grid = compile_grid(net)
    topology = apply_outage(grid, parse_outage(grid, trip))
    return grid, topology, flow(topology)


def assert_voltages_match(net, grid, state):
    expected = net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))
    np.testing.assert_allclose(state.voltage_pu[grid.buses.node], expected.fillna(0), atol=1e-8)


@pytest.mark.parametrize("name", ["case9", "case39", "case118", "case300", "case89pegase"])
def test_admittance_matrix_is_pandapowers(name):
    net = nets.bundled(name)
    grid = compile_grid(net)
    ours = apply_outage(grid, Outage()).admittance_matrix().toarray() * grid.base_mva
    pp.runpp(net, numba=False)
    rows = net._pd2ppc_lookups["bus"][net.bus.index]
    theirs = net._ppc["internal"]["Ybus"].toarray()[np.ix_(rows, rows)] * net.sn_mva
    np.testing.assert_allclose(ours[np.ix_(grid.buses.node, grid.buses.node)], theirs, atol=1e-7)


@pytest.mark.parametrize(
    "options",
    [{}, {"trafo_model": "pi"}, {"trafo3w_losses": "star"}, {"neglect_open_switch_branches": True}],
)
@pytest.mark.parametrize("sn_mva", [1.0, 37.0])
def test_every_element_gives_pandapowers_power_flow(sn_mva, options):
    net = nets.every_element(sn_mva)
    pp.set_user_pf_options(net, **options)
    grid, topology, state = solved(net)
    pp.runpp(net, numba=False, trafo_loading="current")
    assert_voltages_match(net, grid, state)
    slacks = grid.units.table == "ext_grid"
    np.testing.assert_allclose(state.unit_p_mw[slacks], net.res_ext_grid.p_mw, atol=1e-6)
    loading = 100 * branch_flows(topology, state, "ac", "current").loading.max(axis=0)
    for table in ("line", "trafo", "trafo3w"):
        ours = loading[grid.branches.table == table].reshape(-1, len(net[table])).max(axis=0)
        np.testing.assert_allclose(ours, net[f"res_{table}"].loading_percent.fillna(0), atol=1e-5)


@pytest.mark.parametrize(
    "element", ["line:2", "trafo3w:4", "trafo:13", "impedance:0", "gen:9", "sgen:17", "shunt:6",
                "dcline:0", "ext_grid:1", "storage:0"],
)  # fmt: skip
def test_an_outage_equals_taking_the_element_out_of_the_net(element):
    net = nets.every_element()
    grid, _, state = solved(net, element)
    table, index = element.split(":")
    net[table].loc[int(index), "in_service"] = False
    pp.runpp(net, numba=False)
    assert_voltages_match(net, grid, state)


def test_one_of_two_parallel_circuits_trips():
    net = nets.every_element()
    grid, topology, state = solved(net, "line:5")
    net.line.loc[5, "parallel"] = 1
    pp.runpp(net, numba=False)
    assert_voltages_match(net, grid, state)
    assert topology.outage.labels(grid) == ["line:5 (B50-B7), 1 of its 2 circuits"]
    loading = branch_flows(topology, state, "ac", "current").loading[:, 0].max()
    assert 100 * loading == pytest.approx(net.res_line.loading_percent[5])


def test_a_reversed_link_and_a_tabulated_shunt():
    net = nets.every_element()
    net.dcline["p_mw"] = -8.0
    net["shunt_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [1, 2], "q_mvar": [-1.0, -7.0], "p_mw": [0.0, 0.1]}
    )
    net.shunt["step_dependency_table"], net.shunt["id_characteristic_table"] = True, 0
    grid, _, state = solved(net)
    pp.runpp(net, numba=False)
    assert_voltages_match(net, grid, state)


@pytest.mark.parametrize("name", ["case39", "case300", "case89pegase"])
def test_dc_power_flow_is_pandapowers(name):
    net = nets.bundled(name)
    grid, _, state = solved(net, flow=dc_power_flow)
    pp.rundcpp(net, numba=False)
    ours = np.degrees(state.va_rad[grid.buses.node])
    np.testing.assert_allclose(ours, net.res_bus.va_degree, atol=1e-8)


def test_compiling_leaves_the_net_alone():
    net = nets.every_element()
    net.shunt["vn_kv"] = np.nan
    before = copy.deepcopy(net)
    compile_grid(net)
    assert nets_equal(net, before)
    assert net.keys() == before.keys()
    assert net._ppc is None
    assert net._pd2ppc_lookups == before._pd2ppc_lookups


def test_fused_buses_take_the_tightest_voltage_limits():
    net = nets.every_element()
    net.bus.loc[7, "min_vm_pu"], net.bus.loc[8, "max_vm_pu"] = 0.97, 1.03
    grid = compile_grid(net)
    node = grid.buses.node[net.bus.index.get_loc(8)]
    assert (grid.nodes.min_vm_pu[node], grid.nodes.max_vm_pu[node]) == (0.97, 1.03)


@pytest.mark.parametrize(
    ("table", "index", "column", "value", "words"),
    [
        ("load", 14, "const_z_p_percent", np.inf, "load:14: const_z_p_percent is inf"),
        ("load", 14, "p_mw", np.nan, "load:14: p_mw is blank"),
        ("load", 2, "bus", 999, "load:2: bus is not in the bus table"),
        ("gen", 9, "min_p_mw", 50.0, "gen:9: min_p_mw is above max_p_mw"),
        ("gen", 9, "reactive_capability_curve", True, "gen:9: its id_q_capability"),
        ("line", 2, "length_km", 0.0, "line:2: length_km is not above zero"),
        ("line", 2, "max_i_ka", -1.0, "line:2: max_i_ka is negative"),
        ("trafo", 13, "vkr_percent", 50.0, "trafo:13: vk_percent is blank, zero or below"),
        ("switch", 0, "element", 2, "switch:0: the element it switches"),
        ("bus", 8, "max_vm_pu", 0.85, "bus:8: min_vm_pu is above max_vm_pu"),
    ],
)
def test_bad_data_is_refused_by_name(table, index, column, value, words):
    net = nets.every_element()
    net[table].loc[index, column] = value
    with pytest.raises(InputError, match=words):
        compile_grid(net)


def test_a_line_without_impedance_is_refused_by_name():
    with pytest.raises(InputError, match="line:0: its impedance is zero"):
        compile_grid(nets.two_bus(x_pu=0.0))


def test_a_series_capacitor_is_refused_only_while_in_service():
    net = nets.every_element()
    pp.create_tcsc(net, 31, 8, 1, -10, 5, 145)
    with pytest.raises(InputError, match="tcsc:0: controlled series capacitors are not modelled"):
        compile_grid(net)
    net.tcsc["in_service"] = False
    assert len(compile_grid(net).buses) == len(net.bus)


@pytest.mark.parametrize(
    ("text", "label"),
    [
        ("branch@B31-B7", "line:2 (B7-B31)"),
        (" LINE : 2 ", "line:2 (B7-B31)"),
        ("branch@B4-B90", "trafo3w:4"),
        ("branch@B66-B12", "trafo:13 (B12-B66)"),
        ("branch@B12-B23", "switch:2 (B12-B23)"),
        ("gen@B50", "ext_grid:3 (bus B50)"),
        ("gen:North-1", "gen:9 (bus B31)"),
    ],
)
def test_element_names(text, label):
    net = nets.every_element()
    net.gen["name"] = "North-1"
    grid = compile_grid(net)
    assert parse_outage(grid, [text]).labels(grid) == [label]


@pytest.mark.parametrize(
    ("texts", "words"),
    [
        (["line:99"], "no line has this index or name. Its indices run from 2 to 31"),
        (["line:30"], "already out of service"),
        (["gen@B32"], "no bus is named 'B32'"),
        (["gen@B66"], "bus B66 has no unit"),
        (["branch@B7-B31"], "2 parallel circuits join them. Use one of line:2, line:31"),
        (["branch@B50-B66"], "no branch joins these buses"),
        (["ward:0"], "not a table whose elements trip"),
        (["7"], "does not name an element"),
        (["gen:9", "gen@B31"], "tripped twice"),
        (["line:5"] * 3, "more often than it has circuits"),
    ],
)
def test_bad_element_names(texts, words):
    net = nets.every_element()
    pp.create_line(net, 31, 7, 5, "184-AL1/30-ST1A 110.0")
    with pytest.raises(InputError, match=words):
        parse_outage(compile_grid(net), texts)


@pytest.mark.parametrize("kind", [int, float, object, "boolean"])
def test_flags_of_any_type_mean_the_same(kind):
    net = nets.every_element()
    odd = copy.deepcopy(net)
    for table in odd.values():
        for flag in {"in_service", "closed"} & set(getattr(table, "columns", ())):
            table[flag] = table[flag].astype(kind)
    grid, _, state = solved(odd)
    pp.runpp(net, numba=False)
    assert_voltages_match(net, grid, state)


def test_a_negative_magnetising_current_is_called_out():
    cautions = compile_grid(nets.bundled("case118")).cautions
    places = [caution.place for caution in cautions if "i0_percent" in caution.fault]
    assert places == ["trafo:7, trafo:9, trafo:11, trafo:12"]


def test_stand_in_transformer_ratings_are_called_out():
    cautions = compile_grid(nets.bundled("case89pegase")).cautions
    assert any("99.999 MVA looks like a placeholder" in caution.fault for caution in cautions)
