"""ZIP loads, capability curves, compensators and remote regulation in the optimisation."""

import copy

import nets
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from replay import assert_replays

import gridils

approx = pytest.approx
ZIP = ["const_i_p_percent", "const_z_p_percent", "const_i_q_percent", "const_z_q_percent"]


def with_curve(net, unit, p_mw, min_q_mvar, max_q_mvar):
    points = {"p_mw": p_mw, "q_min_mvar": min_q_mvar, "q_max_mvar": max_q_mvar}
    net["q_capability_curve_table"] = pd.DataFrame({"id_q_capability_curve": 0, **points})
    net.gen["reactive_capability_curve"] = net.gen.index == unit
    net.gen.loc[unit, "id_q_capability_characteristic"] = 0
    return net


def one_bus(p_mw=100.0, q_mvar=50.0):
    net = nets.two_bus(supply_mw=100, load_mw=p_mw)
    net.load["bus"], net.load["q_mvar"] = 0, q_mvar
    return net


def slope_of_cost(net, bus):
    costs = []
    for lost_mw in (0.01, -0.01):
        changed = copy.deepcopy(net)
        pp.create_sgen(changed, bus, -lost_mw)
        costs.append(gridils.shed(changed).cost_per_h)
    return (costs[0] - costs[1]) / 0.02


def test_an_impedance_is_served_at_the_lowest_voltage_and_shed_as_at_one_pu():
    net = nets.two_bus(supply_mw=60)
    net.load["const_z_p_percent"] = 100.0
    result = gridils.shed(net, penalty=1000)
    assert result.shed_mw == approx(100 - 60 / 0.9**2)
    assert result.loads.drawn_mw.item() == approx(60)
    assert result.buses.lsmp.tolist() == approx([1000 / 0.9**2] * 2)
    assert result.settlement.set_index("party").payment_per_h["load:0"] == approx(result.cost_per_h)
    assert any("as at 1 pu" in note for note in result.notes)
    assert gridils.shed(net, model="dc").shed_mw == approx(40)


def test_prices_with_zip_loads_and_a_curve_are_slopes_of_the_cost():
    net = nets.bundled("case30")
    net.load[["p_mw", "q_mvar"]] *= 1.6
    net.load["penalty_per_mwh"] = np.linspace(800, 4000, len(net.load))
    # pandapower applies a load's shares to the units at its bus too.
    net.load.loc[~net.load.bus.isin(net.gen.bus), ZIP] = [30.0, 40.0, 10.0, 70.0]
    with_curve(net, 2, [0, 20, 55], [-15, -15, -5], [25, 20, 2])
    result = gridils.shed(net)
    assert "gen:2 (bus 27)" in set(result.limits.element[result.limits.kind == "reactive output"])
    for bus in (7, 26, 29):
        assert result.buses.lsmp[bus] == approx(slope_of_cost(net, bus), abs=0.05)
    parts = result.buses[["lsmp_energy", "lsmp_loss", "lsmp_congestion", "lsmp_voltage"]]
    np.testing.assert_allclose(parts.sum(axis=1), result.buses.lsmp, atol=1e-9)
    net.gen["reactive_capability_curve"] = False
    assert_replays(net, result)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_convex_curve_binds_and_is_priced(sign):
    """Q = P / 2 meets the side 90 - 0.7 P at 75 MW, and a Mvar more gives 1 / 1.2 MW."""
    limits = np.array([[-60, -55, -20], [60, 55, 20]])
    result = gridils.shed(with_curve(one_bus(q_mvar=sign * 50.0), 0, [0, 50, 100], *limits))
    assert result.shed_mw == approx(25)
    limit = result.limits.iloc[0]
    assert (len(result.limits), limit.kind) == (1, "reactive output")
    assert (limit.side, limit.limit) == ("max" if sign > 0 else "min", approx(sign * 37.5))
    assert limit.shadow_price_per_h == approx(1000 / 1.2)


@pytest.mark.parametrize(
    ("p_mw", "max_q_mvar", "served_mw"),
    [
        # Q = P / 2 meets 40 - 0.2 P, past a corner that points inwards.
        ([0, 50, 100], [80, 30, 20], 40 / 0.7),
        # The limit is constant beyond the last point.
        ([0, 40], [60, 35], 70),
        # A vertical side.
        ([0, 30, 30, 100], [60, 60, 40, 40], 80),
    ],
)
def test_a_curve_that_is_not_convex_is_kept_to(p_mw, max_q_mvar, served_mw):
    result = gridils.shed(with_curve(one_bus(), 0, p_mw, -10, max_q_mvar), penalty=1000)
    assert result.shed_mw == approx(100 - served_mw, abs=1e-4)
    assert "not convex" in result.warnings[0]


def test_a_curve_that_cannot_be_met_is_named():
    net = with_curve(one_bus(), 0, [0, 100], -10, [60, 45])
    net.load["firm"] = True
    result = gridils.shed(net)
    assert result.status == "infeasible"
    assert "maximum reactive output of gen:0" in result.reason


@pytest.mark.parametrize("exponent", [0, 1, 2])
def test_a_compensator_gives_most_at_the_highest_voltage(exponent):
    net = one_bus()
    net.gen[["min_q_mvar", "max_q_mvar"]] = 0.0
    nets.add_unit(net, 0, 0, q_mvar=20, q_limit_voltage_exponent=exponent)
    result = gridils.shed(net, penalty=1000)
    most_mvar = 20 * 1.1**exponent
    assert result.shed_mw == approx(100 - 2 * most_mvar)
    limit = result.limits.set_index(["kind", "element"]).loc["reactive output", "gen:1 (bus 1)"]
    assert (limit.limit, limit.shadow_price_per_h) == approx((most_mvar, 2000))


def test_a_remote_regulator_keeps_its_bus_where_nothing_is_at_stake():
    net = nets.two_bus(supply_mw=200)
    net.load["q_mvar"] = 40.0
    nets.add_line(net, pp.create_bus(net, 100.0, min_vm_pu=0.9, max_vm_pu=1.1), 1)
    nets.add_unit(net, 2, 50, p_mw=20, regulated_bus=1, regulated_vm_pu=1.02)
    assert gridils.shed(net).buses.vm_pu[1] == approx(1.02, abs=2e-3)


def test_each_rating_limits_what_it_is_stated_in():
    """Three feeders of 50, to loads of power factor 0.8 whose buses reach at most 0.95 pu."""
    net = nets.empty(4)
    net.bus["max_vm_pu"] = 0.95
    nets.add_unit(net, 0, 500, vm_pu=0.95, slack=True)
    for bus, rated_as in enumerate(["mw", "mva", "current"], 1):
        nets.add_line(net, 0, bus, 1e-5, rating_mva=50, rated_as=rated_as)
        pp.create_load(net, bus, 80, 60)
    result = gridils.shed(net, limit="as-rated", penalty=1000)
    assert result.loads.drawn_mw.tolist() == approx([50, 40, 38], abs=1e-3)
    flows = result.limits[result.limits.kind == "flow"].sort_values("element")
    assert flows.unit.tolist() == ["MW", "MVA", "MVA"]
    assert flows.shadow_price_per_h.tolist() == approx([1000, 800, 760], abs=0.1)


def test_mvar_that_follow_the_mw_have_one_price():
    net = with_curve(one_bus(), 0, [0, 100], [0, 25], [0, 25])
    pp.create_sgen(net, 0, 0, q_mvar=10)
    # Serving x MW takes x / 2 Mvar, and brings 10 + x / 4: one more Mvar serves 4 MW.
    result = gridils.shed(net, penalty=1000)
    assert result.shed_mw == approx(60, abs=1e-4)
    (tie,) = result.limits.query(
        "kind == 'reactive output' and element.str.startswith('gen')"
    ).index
    assert result.limits.shadow_price_per_h[tie] == approx(4000, rel=1e-4)
    assert result.limits.price_is_unique[tie]
