"""Imported nets against MATPOWER's branch equations, written out here and fed by another parser."""

import numpy as np
import pandapower as pp
import pytest
from matpowercaseframes import CaseFrames
from pandapower.auxiliary import _init_runpp_options
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower.makeYbus import makeYbus
from scipy.sparse import coo_array, diags_array

from gridils.io.network import read_network


def matpower_admittances(case):
    bus, branch = case.bus, case.branch[case.branch.BR_STATUS == 1]
    row = {number: position for position, number in enumerate(bus.BUS_I)}
    start, end = branch.F_BUS.map(row), branch.T_BUS.map(row)
    series = 1 / (branch.BR_R + 1j * branch.BR_X)
    tap = branch.TAP.replace(0, 1) * np.exp(1j * np.radians(branch.SHIFT))
    own = series + 0.5j * branch.BR_B
    values = np.r_[own / abs(tap) ** 2, -series / np.conj(tap), -series / tap, own]
    places = np.r_[start, start, end, end], np.r_[start, end, start, end]
    shunts = (bus.GS + 1j * bus.BS).to_numpy() / case.baseMVA
    return coo_array((values, places), shape=(len(bus), len(bus))) + diags_array(shunts)


def pandapower_admittances(net):
    """What runpp builds by default. Many PGLib cases have no power flow at their set-points."""
    _init_runpp_options(
        net,
        algorithm="nr",
        calculate_voltage_angles=True,
        init="flat",
        max_iteration="auto",
        tolerance_mva=1e-8,
        trafo_model="t",
        trafo_loading="current",
        enforce_p_lims=False,
        enforce_q_lims=False,
        check_connectivity=True,
        voltage_depend_loads=True,
        numba=False,
    )
    _, internal = _pd2ppc(net)
    order = net._pd2ppc_lookups["bus"][net.bus.index]
    return makeYbus(internal["baseMVA"], internal["bus"], internal["branch"])[0][order][:, order]


@pytest.mark.parametrize(
    "name",
    [
        "pglib_opf_case24_ieee_rts",
        "pglib_opf_case89_pegase",
        "pglib_opf_case240_pserc",
        "pglib_opf_case300_ieee",
        "pglib_opf_case1888_rte",
        "pglib_opf_case2383wp_k",
        "pglib_opf_case2736sp_k",
        "case14",
        "case118",
    ],
)
def test_admittances_and_demand_equal_matpowers(published_case, name):
    path = published_case(name)
    net, case = read_network(path), CaseFrames(str(path))
    assert abs(pandapower_admittances(net) - matpower_admittances(case)).max() < 1e-9
    fixed = net.sgen[~net.sgen.controllable]
    assert net.load.p_mw.sum() - fixed.p_mw.sum() == pytest.approx(case.bus.PD.sum())
    assert net.load.q_mvar.sum() - fixed.q_mvar.sum() == pytest.approx(case.bus.QD.sum())


def test_power_flow_balances_matpowers_equations(read_case, tmp_path):
    net = read_case()
    pp.runpp(net, numba=False)
    voltage = (net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))).to_numpy()
    admittances = matpower_admittances(CaseFrames(str(tmp_path / "small.m")))
    injection_mva = 100 * voltage * np.conj(admittances @ voltage)
    assert injection_mva[2] == pytest.approx(-80 - 20j, abs=1e-6)
    assert injection_mva[1].real == pytest.approx(70 - 50, abs=1e-6)
    assert abs(voltage[:2]) == pytest.approx([1.02, 1.01])


def test_dc_flow_equals_matpowers(read_case):
    net = read_case("mpc.branch(3, 10) = 0;")
    pp.rundcpp(net, numba=False)
    susceptance = np.array([1 / 0.1, 1 / (0.2 * 0.95), 1 / (0.15 * 1.04)])
    incidence = np.array([[1, -1, 0], [0, -1, 1], [1, 0, -1]])[:, 1:]
    injection = np.array([0.2, -0.82]) + incidence.T @ (susceptance * np.radians([0, 4, 0]))
    angles = np.linalg.solve(incidence.T @ np.diag(susceptance) @ incidence, injection)
    assert net.res_bus.va_degree[1:].tolist() == pytest.approx(np.degrees(angles))


def test_a_case_without_base_voltages_solves(published_case):
    net = read_network(published_case("case14"))
    pp.runpp(net, numba=False)
    # The file stores the published solution, to one decimal of a MW.
    assert net.res_gen.p_mw[0] == pytest.approx(232.4, abs=0.05)
    assert "Base kV is 0" in net.import_notes[0]
