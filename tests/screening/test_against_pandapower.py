"""Every non-islanding outage gives pandapower's voltages, and misses none of its violations."""

import nets
import numpy as np
import pandapower as pp
import pytest

from gridils.grid.compile import compile_grid
from gridils.screening.screener import prepare_screener
from gridils.security.contingencies import list_contingencies


def peer_excess(net):
    """How far each quantity is beyond its limit, and the margin by which it may worsen."""
    vm_pu = net.res_bus.vm_pu.to_numpy()
    loading = np.r_[net.res_line.loading_percent, net.res_trafo.loading_percent]
    return {
        "flow_mva": (loading - 100, 1.0),
        "min_vm_pu": (net.bus.min_vm_pu.to_numpy() - vm_pu, 1e-3),
        "max_vm_pu": (vm_pu - net.bus.max_vm_pu.to_numpy(), 1e-3),
    }


def run_with_sides(net, side, options):
    """pandapower never releases a unit, so it is told which are at a limit. Its result proves it.

    Each of those must be on the proper side of its set-point, and every other within its range.
    """
    low, high = net.gen.min_q_mvar.to_numpy(copy=True), net.gen.max_q_mvar.to_numpy(copy=True)
    fixed = np.where(side > 0, high, low)
    net.gen["min_q_mvar"] = np.where(side == 0, -1e6, fixed)
    net.gen["max_q_mvar"] = np.where(side == 0, 1e6, fixed)
    try:
        pp.runpp(net, **options)
    finally:
        net.gen["min_q_mvar"], net.gen["max_q_mvar"] = low, high
    if options["enforce_q_lims"]:
        on, q_mvar = net.gen.in_service.to_numpy(), net.res_gen.q_mvar.to_numpy()
        assert ((q_mvar > low - 1e-3) & (q_mvar < high + 1e-3))[on].all()
        assert (side * (net.res_gen.vm_pu - net.gen.vm_pu) < 1e-6)[on & (low < high)].all()


@pytest.mark.parametrize("q_limits", [False, True])
@pytest.mark.parametrize(
    ("name", "every"), [("case30", 1), ("case39", 1), ("case118", 3), ("case1354pegase", 130)]
)
def test_voltages_and_violations(name, every, q_limits):
    net = nets.bundled(name)
    grid = compile_grid(net)
    screener = prepare_screener(grid, limit="current", q_limits=q_limits)
    options = {"enforce_q_lims": q_limits, "numba": False, "lightsim2grid": False}
    options |= {"voltage_depend_loads": False, "check_connectivity": False}
    gen_node = grid.units.node[grid.units.table == "gen"]
    run_with_sides(net, screener.flow.base.side[gen_node], options)
    options |= {"init_vm_pu": "flat", "init_va_degree": net.res_bus.va_degree.to_numpy()}
    before, compared = peer_excess(net), 0
    for contingency in list_contingencies(net, grid, "n-1").contingencies[::every]:
        outcome, (solution, loading) = (
            screener.screen(contingency),
            screener.solve(contingency.outage),
        )
        table, index = contingency.id.split(":")
        if outcome.status == "islanded" or table == "ext_grid":
            continue
        net.gen["p_mw"] = solution.sharing.unit_p_mw[grid.units.table == "gen"]
        net[table].loc[int(index), "in_service"] = False
        try:
            if solution.converged:
                run_with_sides(net, solution.side[gen_node], options)
            else:
                pp.runpp(net, **options)
        except pp.LoadflowNotConverged:
            assert outcome.status == "diverged", contingency.id
            continue
        finally:
            net[table].loc[int(index), "in_service"] = True

        expected = net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))
        assert np.abs(solution.voltage_pu[grid.buses.node] - expected).max() < 1e-6, contingency.id
        assert outcome.min_vm_pu == pytest.approx(net.res_bus.vm_pu.min(), abs=1e-6)
        after = peer_excess(net)
        peer_loading = np.nan_to_num(after["flow_mva"][0] + 100)
        np.testing.assert_allclose(loading, peer_loading, atol=1e-3)
        assert outcome.max_loading_percent == pytest.approx(peer_loading.max(), abs=1e-3)
        for kind, (excess, margin) in after.items():
            old = before[kind][0] > 1e-6
            beyond = excess > np.where(old, before[kind][0] + margin, 1e-6)
            rows = np.arange(len(old)) if kind == "flow_mva" else grid.buses.node
            assert {(v.row, v.change) for v in outcome.violations if v.kind == kind} == {
                (rows[at], "worsened" if old[at] else "new") for at in np.flatnonzero(beyond)
            }, contingency.id
        assert outcome.status == ("violated" if outcome.violations else "secure")
        compared += 1
    assert compared >= 10
