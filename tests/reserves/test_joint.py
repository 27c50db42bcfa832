"""Energy and reserve cleared together, against closed forms, brute force and pandapower."""

import copy
import itertools
import json

import nets
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from command import gridils_command
from reserve_bids import awarded, bid_table
from scipy.optimize import linprog

import gridils


def two_units(rating_mva=1000, quadratic=0.0, load_mw=150):
    """A unit of 100 MW at 10 per MWh, a line, and the load with a unit of 100 MW at 30."""
    net = nets.empty(2)
    nets.add_line(net, 0, 1, rating_mva=rating_mva)
    for bus, price in ((0, 10), (1, 30)):
        unit = nets.add_unit(net, bus, 100, slack=bus == 0)
        pp.create_poly_cost(net, unit, "gen", cp1_eur_per_mw=price, cp2_eur_per_mw2=quadratic)
    pp.create_load(net, 1, load_mw)
    return net


def spinning(near_price, mw=40):
    bids = [("far", None, "spinning", 50, 1, "1"), ("near", None, "spinning", 50, near_price, "2")]
    return bid_table(bids, spinning=mw)


def joint(bids, net, model="dc", **options):
    return gridils.reserve(bids, net=net, energy=True, model=model, **options)


@pytest.mark.parametrize(
    ("near_price", "winner", "energy_per_h", "premiums_per_h"),
    [(20, "near", 2500, 800), (22, "far", 3300, 40)],
)
def test_reserve_on_the_cheap_unit_costs_energy(near_price, winner, energy_per_h, premiums_per_h):
    result = joint(spinning(near_price), two_units())
    assert awarded(result) == pytest.approx({winner: 40})
    assert (result.energy_cost_per_h, result.cost_per_h) == pytest.approx(
        (energy_per_h, premiums_per_h)
    )
    assert result.buses["price_per_mwh"].tolist() == pytest.approx([30, 30])
    assert result.payments["payment_per_h"].iloc[-1] == pytest.approx(-premiums_per_h)
    assert result.units["forgone_per_h"].sum() == pytest.approx(800 * (winner == "far"), abs=1e-4)
    assert any("far (760.00 per h)" in text for text in result.warnings) == (winner == "far")


def test_the_line_keeps_room_for_the_call():
    result = joint(spinning(25, 20), two_units(rating_mva=80))
    assert awarded(result) == pytest.approx({"far": 20})
    assert result.units["p_mw"].tolist() == pytest.approx([60, 90])
    assert result.deliverable_mw == pytest.approx(20)
    assert result.buses["price_per_mwh"].tolist() == pytest.approx([10, 30])


def test_quadratic_costs():
    # Unhindered, 10 + 0.5 a = 30 + 0.5 (150 - a) gives a = 95. At 60 it costs 0.5 * 35 ** 2 more.
    result = joint(spinning(17), two_units(quadratic=0.25))
    assert result.units["p_mw"].tolist() == pytest.approx([60, 90], abs=1e-4)
    assert result.energy_cost_per_h == pytest.approx(600 + 2700 + 0.25 * (60**2 + 90**2))
    assert result.buses["price_per_mwh"].tolist() == pytest.approx([75, 75], abs=1e-4)
    result = joint(spinning(16), two_units(quadratic=0.25))
    assert awarded(result) == pytest.approx({"near": 35, "far": 5}, abs=1e-4)
    assert result.units["p_mw"].tolist() == pytest.approx([95, 55], abs=1e-4)


def test_a_load_cannot_offer_what_it_does_not_buy():
    net = two_units()
    net.load["penalty_per_mwh"] = 20.0
    bids = bid_table([("mill", "load", "replacement", 150, 1, "2")], replacement=120)
    result = joint(bids, net)
    assert result.loads["served_mw"].tolist() == pytest.approx([120])
    assert result.energy_cost_per_h == pytest.approx(100 * 10 + 20 * 30 + 30 * 20)


@pytest.mark.parametrize(
    ("net", "message"),
    [
        (two_units(load_mw=175), "at least 15 MW short"),
        (two_units(rating_mva=60), "at least 30 MW short"),
        (two_units(load_mw=250), "Even with no reserve"),
    ],
)
def test_shortage(net, message):
    result = joint(spinning(5), net)
    assert result.status == "infeasible"
    assert message in result.reason


def ring(rng):
    net = nets.empty(4)
    for one, other in ((0, 1), (1, 2), (2, 3), (3, 0), (0, 2)):
        nets.add_line(net, one, other, rng.uniform(0.05, 0.2), rating_mva=rng.uniform(50, 90))
    for bus in range(3):
        nets.add_unit(net, bus, 150, slack=bus == 0)
        pp.create_poly_cost(net, bus, "gen", cp1_eur_per_mw=rng.uniform(10, 30))
    net.gen["reserve_mw"] = rng.uniform(15, 40, 3)
    net.gen["ramp_up_mw_per_h"] = 200.0
    for bus, p_mw in enumerate((20, 40, 70, 90)):
        pp.create_load(net, bus, p_mw)
    return net


def brute_force(net, bids, required_mw):
    """One linear program for each pair of prices, with a row for every set of buses called."""
    lines, demand_mw = net.line, net.load["p_mw"].to_numpy()
    incidence = np.eye(4)[lines["from_bus"]] - np.eye(4)[lines["to_bus"]]
    weighted = incidence / lines["x_ohm_per_km"].to_numpy()[:, None]
    ptdf = weighted @ np.linalg.pinv(incidence.T @ weighted)
    rating_mw = lines["max_i_ka"].to_numpy() * 100 * np.sqrt(3)
    _, _, product, mw, price, bus = map(np.array, zip(*bids, strict=True))
    quick, at = product == "spinning", np.eye(4)[:, bus.astype(int) - 1]
    rows = [np.r_[0, 0, 0, -1.0 * quick], np.r_[0, 0, 0, -np.ones(len(mw))]]
    sides = list(-np.cumsum(required_mw))
    for unit in range(3):
        rows += [np.r_[np.eye(3)[unit], at[unit]], np.r_[0, 0, 0, at[unit] * quick]]
        sides += [150, net.gen["reserve_mw"][unit]]
    for called in itertools.product((0, 1), repeat=4):
        on_calls = (at - (demand_mw / demand_mw.sum())[:, None]) * (called @ at)
        for sign in (1, -1):
            rows += list(sign * ptdf @ np.c_[np.eye(4)[:, :3], on_calls])
            sides += list(rating_mw + sign * ptdf @ demand_mw)
    best, balance = np.inf, [np.r_[1, 1, 1, 0 * mw]]
    for prices in itertools.product(set(price[quick]), set(price[~quick])):
        paid = np.where(quick, *prices)
        bounds = [(0, 150)] * 3 + [(0, most) for most in mw * (price <= paid)]
        cost = np.r_[net.poly_cost["cp1_eur_per_mw"], paid]
        found = linprog(cost, rows, sides, balance, [demand_mw.sum()], bounds)
        best = min(best, found.fun if found.success else np.inf)
    return best


@pytest.mark.parametrize("seed", range(6))
def test_equals_brute_force(seed):
    rng = np.random.default_rng(seed)
    net = ring(rng)
    bids = [
        (f"unit {bus}", "generator", product, 50, rng.integers(1, 12), str(bus))
        for bus in (1, 2, 3)
        for product in ("spinning", "replacement")
    ]
    bids.append(("mill", "load", "replacement", 30, rng.integers(1, 12), "4"))
    result = joint(bid_table(bids, spinning=40, replacement=50), net)
    best = brute_force(net, bids, [40, 50])
    assert result.status == ("infeasible" if np.isinf(best) else "solved")
    cost_per_h = np.fmin(result.energy_cost_per_h + result.cost_per_h, np.inf)
    assert cost_per_h == pytest.approx(best, rel=1e-7)


def test_with_no_reserve_it_is_the_published_dc_optimum():
    net = nets.pglib("case24_ieee_rts")
    result = joint(bid_table([("a", None, "spinning", 5, 1, "13")], spinning=0), net)
    # PGLib's own figure for the DC approximation.
    assert result.energy_cost_per_h == pytest.approx(6.1001e04, rel=1e-4)


def test_awards_get_through_in_pandapowers_ac_power_flow():
    net = nets.pglib("case39_epri")
    bids = [(f"unit {bus}", None, "spinning", 300, 40 - bus, str(bus)) for bus in range(30, 40)]
    bids.append(("mill", "load", "replacement", 900, 2, "20"))
    table = bid_table(bids, spinning=300, replacement=300)

    def highest_loading(result):
        """Of the dispatch, under each award alone, and under all."""
        after, found = copy.deepcopy(net), []
        after.gen["p_mw"] = result.units["p_mw"]["gen"]
        share = after.load["p_mw"] / after.load["p_mw"].sum()
        calls = pp.create_sgens(after, after.bus.index, 0.0)
        site_mw = result.awards.groupby("bus")["mw"].sum()
        for called_mw in [site_mw, *(site_mw[[bus]] for bus in site_mw.index), site_mw[:0]]:
            after.sgen.loc[calls, "p_mw"] = after.bus["name"].map(called_mw).fillna(0).to_numpy()
            after.load["p_mw"] = net.load["p_mw"] + share * called_mw.sum()
            pp.runpp(after, numba=False)
            found += [after[f"res_{kind}"]["loading_percent"].max() for kind in ("line", "trafo")]
        return max(found), (after.res_gen["p_mw"] - after.gen["p_mw"]).sum()

    result = joint(table, net, "ac")
    assert result.status == "solved"
    assert result.deliverable_mw == pytest.approx(600)
    loading, slack_gap_mw = highest_loading(result)
    assert 99 < loading <= 100.001
    assert slack_gap_mw == pytest.approx(0, abs=0.01)
    assert highest_loading(joint(table, net))[0] > 100.5


@pytest.mark.parametrize("model", ["dc", "ac"])
def test_links_wards_and_two_slacks(model):
    net = nets.every_element()
    for table, index, price in (("ext_grid", 3, 20), ("ext_grid", 1, 10), ("gen", 9, 30)):
        pp.create_poly_cost(net, index, table, cp1_eur_per_mw=price)
    bids = [
        ("grid", None, "spinning", 50, 1, "B41"),
        ("unit", None, "spinning", 50, 40, "B31"),
        ("mill", "load", "replacement", 50, 1, "B66"),
    ]
    result = joint(bid_table(bids, spinning=5, replacement=22.5), net, model)
    assert awarded(result) == pytest.approx({"grid": 5, "mill": 25 * 0.9})
    assert result.units["p_mw"]["ext_grid"][1] == pytest.approx(15 - 5)
    assert result.deliverable_mw == pytest.approx(27.5)
    assert not any("settle" in warning for warning in result.warnings)


def test_an_interface_keeps_room_for_the_call():
    net = two_units()
    net["interface"] = pd.DataFrame([{"name": "tie", "max_p_mw": 80.0}])
    member = {"interface": 0, "table": "line", "element": 0, "from_bus": 0}
    net["interface_branch"] = pd.DataFrame([member])
    result = joint(spinning(25, 20), net)
    assert result.units["p_mw"].tolist() == pytest.approx([60, 90])
    assert "interface limits under any call" in set(result.checks["check"])


def test_a_study_file_its_json_and_its_report(tmp_path):
    pp.to_json(two_units(), str(tmp_path / "net.json"))
    spinning(22).to_csv(tmp_path / "bids.csv", index=False)
    pd.DataFrame({"index": [0], "reserve_mw": [30]}).to_csv(tmp_path / "gens.csv", index=False)
    options = {"bids": "bids.csv", "net": "net.json", "gens": "gens.csv", "energy": True}
    lines = {"format_version": 1, "command": "reserve"} | options
    study = tmp_path / "study.toml"
    study.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in lines.items()))
    ran = gridils_command("run --json", str(study), "--out", str(tmp_path / "out"))
    # The cheap unit ramps too slowly to give it all, and a share would raise the price for both.
    assert ran.json["energy_cost_per_h"] + ran.json["cost_per_h"] == pytest.approx(2500 + 880)
    assert "both together 3,380" in repr(gridils.load_result(tmp_path / "out"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"net": None}, "no network to dispatch"),
        ({"method": "sequential"}, "rational buyer only"),
        ({"net": nets.two_bus()}, "--energy: no unit in service has a cost"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(gridils.InputError, match=message):
        gridils.reserve(spinning(5), **{"net": two_units(), "energy": True} | options)
