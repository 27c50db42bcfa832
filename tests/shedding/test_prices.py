"""Prices against finite differences, closed forms and pandapower."""

import copy

import nets
import numpy as np
import pandapower as pp
import pytest
from replay import assert_replays, replayed

import gridils

approx = pytest.approx
PARTS = ["lsmp_energy", "lsmp_loss", "lsmp_congestion", "lsmp_voltage"]


def with_loss(net, bus, lost_mw, **options):
    net = copy.deepcopy(net)
    pp.create_sgen(net, bus, -lost_mw)
    return gridils.shed(net, **options)


@pytest.mark.parametrize("limit", ["mva", "mw", "current"])
def test_lsmp_is_the_slope_of_cost(limit):
    net, options = nets.bundled("case30"), {"load_scale": 1.5, "trip": "gen:1", "limit": limit}
    net.load["penalty_per_mwh"] = np.linspace(800, 4000, len(net.load))
    result = gridils.shed(net, **options)
    for bus in (0, 7, 21, 29):
        up, down = (with_loss(net, bus, mw, **options) for mw in (0.01, -0.01))
        assert result.buses.lsmp[bus] == approx((up.cost_per_h - down.cost_per_h) / 0.02, abs=0.05)
        if bus == 21:
            slope = (up.loads.shed_mw - down.loads.shed_mw) / 0.02
            np.testing.assert_allclose(result.loads.next_mw_share, slope, atol=1e-3)
    np.testing.assert_allclose(result.buses[PARTS].sum(axis=1), result.buses.lsmp, atol=1e-9)


@pytest.mark.parametrize("limit", ["mva", "mw", "current"])
def test_shadow_prices_are_slopes_of_cost(limit):
    net, options = nets.bundled("case30"), {"load_scale": 1.5, "limit": limit}
    net.load["penalty_per_mwh"] = np.linspace(800, 4000, len(net.load))
    result = gridils.shed(net, **options)
    flow, voltage = (
        result.limits[result.limits.kind == kind].nlargest(1, "shadow_price_per_h").iloc[0]
        for kind in ("flow", "voltage")
    )

    def cost(table, index, column, value):
        changed = copy.deepcopy(net)
        changed[table].loc[index, column] = value
        return gridils.shed(changed, **options).cost_per_h

    line = int(flow.element.split(":")[1].split()[0])
    tight, loose = (cost("line", line, "rating_mva", flow.limit + mva) for mva in (-0.01, 0.01))
    assert flow.shadow_price_per_h == approx((tight - loose) / 0.02, rel=1e-4)
    bus, column = int(voltage.element.split()[1]) - 1, f"{voltage.side}_vm_pu"
    one, other = (cost("bus", bus, column, voltage.limit + pu) for pu in (-1e-5, 1e-5))
    assert voltage.shadow_price_per_h == approx(abs(one - other) / 2e-5, rel=1e-2)


def test_the_parts_follow_from_pandapowers_power_flow():
    """Inject a MW at a bus and take it out over the loads: losses and the line's flow change."""
    net = gridils.read_network("bus9")
    result = gridils.shed(net, trip="gen@3", redispatch="none", limit="mw")
    weight = result.loads.load_mw / result.load_mw
    energy = (weight * result.loads.lsmp).sum()
    solved = replayed(net, result)
    probe = pp.create_sgen(solved, 0, 0.0)

    def response(bus):
        """The slack's output and the flow on line 8-9, per MW injected at `bus`."""
        solved.sgen.loc[probe, "bus"] = bus
        states = []
        for mw in (0.1, -0.1):
            solved.sgen.loc[probe, "p_mw"] = mw
            pp.runpp(solved, numba=False, tolerance_mva=1e-10)
            states.append(
                [solved.res_gen.p_mw[solved.gen.slack].sum(), solved.res_line.p_from_mw[7]]
            )
        return np.subtract(*states) / 0.2

    slack, flow = np.array([response(bus) for bus in net.bus.index]).T
    delivery = slack / (weight * slack[net.load.bus]).sum()
    flow_change = flow - delivery * (weight * flow[net.load.bus]).sum()
    shadow = result.limits.shadow_price_per_h[result.limits.kind == "flow"].item()
    np.testing.assert_allclose(result.buses.lsmp_energy, energy)
    np.testing.assert_allclose(result.buses.lsmp_loss, energy * (delivery - 1), atol=0.01)
    np.testing.assert_allclose(result.buses.lsmp_congestion, -shadow * flow_change, atol=0.01)


def test_a_voltage_limit_alone_gives_a_voltage_part():
    """A lossless line at unity power factor carries V2 sqrt(V1**2 - V2**2) / x."""
    result = gridils.shed(nets.two_bus(500, 300, x_pu=0.3), limit="none")
    assert result.shed_mw == approx(300 - 100 * 0.9 * (1.1**2 - 0.9**2) ** 0.5 / 0.3, abs=1e-4)
    assert list(result.buses.lsmp) == approx([0, 1000], abs=1e-3)
    assert list(result.buses.lsmp_voltage) == approx([-1000, 0], abs=1e-3)
    assert set(result.limits.element[result.limits.kind == "voltage"]) == {"bus 1", "bus 2"}


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_on_a_breakpoint_the_price_is_a_range_and_lsmp_its_top(model):
    net = nets.two_bus(90, 10)
    pp.create_load(net, 1, 90)
    net.load["penalty_per_mwh"] = [1000, 3000]
    result = gridils.shed(net, model=model)
    for column, price in (("lsmp_low", 1000), ("lsmp", 3000), ("lsmp_high", 3000)):
        assert list(result.buses[column]) == approx([price, price], abs=0.01)
    assert list(result.loads.next_mw_share) == approx([0, 1], abs=1e-4)
    assert any("not unique" in warning for warning in result.warnings)
    np.testing.assert_allclose(result.buses[PARTS].sum(axis=1), result.buses.lsmp)


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_where_nothing_more_can_be_shed_the_price_has_no_top(model):
    net = nets.two_bus(90, 100)
    net.load["max_shed_mw"] = 10.0
    result = gridils.shed(net, model=model)
    assert list(result.buses.lsmp) == approx([1000, 1000], abs=0.01)
    assert np.isinf(result.buses.lsmp_high).all()
    assert any("no further MW can be lost" in warning for warning in result.warnings)


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_twin_lines_share_a_shadow_price_but_leave_lsmp_unique(model):
    net = nets.two_bus(200, 100, rating_mva=40)
    nets.add_line(net, 0, 1, rating_mva=40)
    result = gridils.shed(net, model=model, limit="mw", penalty=1000)
    assert list(result.buses.lsmp_low) == list(result.buses.lsmp_high)
    assert result.limits.shadow_price_per_h.sum() == approx(2000, abs=0.01)
    assert not result.limits.price_is_unique.any()


@pytest.mark.parametrize("name", ["case30", "case118"])
def test_dc_prices_with_costs_are_pandapowers(name):
    net = nets.bundled(name)
    net.load["scaling"] = 1.25
    result = gridils.shed(net, model="dc", costs=True)
    pp.rundcopp(net)
    assert result.cost_per_h == approx(net.res_cost, rel=1e-6)
    np.testing.assert_allclose(result.buses.lsmp, net.res_bus.lam_p, atol=2e-3)


def test_ac_prices_with_costs_are_pandapowers():
    net = nets.bundled("case30")
    result = gridils.shed(net, costs=True, limit="current")
    net.ext_grid["controllable"] = True
    pp.runopp(net, numba=False)
    assert result.cost_per_h == approx(net.res_cost, rel=1e-5)
    np.testing.assert_allclose(result.buses.lsmp, net.res_bus.lam_p, atol=2e-3)


@pytest.mark.parametrize("seed", range(25))
def test_random_grids(seed):
    net, rng = nets.random_grid(seed), np.random.default_rng(seed)
    table = rng.choice(["line", "gen"])
    options = {
        "trip": f"{table}:{rng.choice(net[table].index)}",
        "model": "dc" if seed % 3 else "ac",
    }
    result = gridils.shed(net, **options)
    assert result.status == "solved"
    assert result.cost_per_h == approx((result.loads.shed_mw * net.load.penalty_per_mwh).sum())
    assert result.settlement.payment_per_h.sum() == approx(0, abs=1e-6)
    assert gridils.shed(net, limit="none", **options).cost_per_h <= result.cost_per_h + 1e-3
    bus = rng.choice(result.buses.index[result.buses.state == "energised"])
    slope = (with_loss(net, bus, 0.002, **options).cost_per_h - result.cost_per_h) / 0.002
    assert result.buses.lsmp[bus] == approx(slope, abs=0.5, rel=1e-3)
    if options["model"] == "ac":
        flows = assert_replays(net, result).res_line
        limit_mva = net.line.max_i_ka * 100 * 3**0.5 + 1e-3
        assert (np.hypot(flows.p_from_mw, flows.q_from_mvar).fillna(0) <= limit_mva).all()
        assert (np.hypot(flows.p_to_mw, flows.q_to_mvar).fillna(0) <= limit_mva).all()
