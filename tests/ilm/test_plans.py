"""Plans replayed in pandapower, closed forms, and what cannot be secured."""

import json
from pathlib import Path

import nets
import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridils
from gridils.cli.app import main

THREE_OUTAGES = Path(__file__).parents[1] / "bus30_outages.csv"


def assert_secure_in_pandapower(net, result, **options):
    """Those that needed the plan or end near a rating, and every fifth of the rest."""
    secure = result.outages[result.outages["status"] == "secure"].reset_index(drop=True)
    near = ~secure["secure_before"] | (secure["loading_after_percent"] > 99)
    for outage in (None, *secure["id"][near | (secure.index % 5 == 0)]):
        after = result.apply(net, outage)
        pp.runpp(after, numba=False, **{"enforce_q_lims": True} | options)
        for table in ("line", "trafo"):
            assert not (after[f"res_{table}"]["loading_percent"] > 100.1).any(), outage
        on, output_mw = after.gen[after.gen["in_service"]], after.res_gen["p_mw"]
        assert output_mw[on.index].between(on["min_p_mw"] - 1e-3, on["max_p_mw"] + 1e-3).all()


@pytest.mark.parametrize(
    ("network", "options"),
    [
        ("bus30", {}),
        ("bus39", {"control": "both", "capability": 0.1}),
        ("bus39", {"control": "corrective", "contingencies": "gens", "load_scale": 0.97}),
        (5, {"control": "both", "means": "curtail", "backstop": 300, "capability": 0.05}),
    ],
)
def test_plan_holds_in_pandapower(ilm, congested, network, options):
    net = gridils.read_network(network) if isinstance(network, str) else congested(network)
    untouched = pp.to_json(net)
    result = ilm(net, fee="cost", **options)
    assert result.status == "solved"
    assert len(result.actions)
    # Its ratings are in MVA, and by default the plan holds them as currents.
    held = result.outages["status"].isin(["secure", "partly secure"])
    assert held.sum() > result.outages["secure_before"].sum()
    assert_secure_in_pandapower(net, result)
    assert pp.to_json(net) == untouched


def test_reactive_and_voltage_limits_hold_in_pandapower(ilm, thesis):
    net = gridils.read_network("bus30")
    net.gen.loc[1, "max_q_mvar"], net.bus["min_vm_pu"] = 40.0, 0.99
    options = {"contingencies": thesis["contingencies"], "fee": "cost", "backstop": 300}
    loose = ilm(net, **options, q_limits=False)
    assert any("voltage limits" in text for text in loose.warnings)
    assert any("reactive limits" in text for text in loose.warnings)
    result = ilm(net, **options, q_limits=True, voltage_limits=True)
    assert not result.unsecured
    lowest_pu = []
    for outage in result.outages["id"]:
        after = result.apply(net, outage)
        pp.runpp(after, enforce_q_lims=True, numba=False)
        lowest_pu.append(after.res_bus["vm_pu"].min())
    assert min(lowest_pu) == pytest.approx(0.99, abs=1e-5)
    assert_secure_in_pandapower(net, result, enforce_q_lims=True)


def test_every_kind_of_element_is_applied(ilm):
    net = nets.every_element()
    pp.runpp(net, numba=False)
    for table in ("gen", "sgen", "storage"):
        net[table]["controllable"] = True
    net.ext_grid["max_p_mw"] = net.res_ext_grid["p_mw"] - 0.05 * net.res_load["p_mw"].sum()
    net.ext_grid["min_p_mw"] = -1e4
    result = ilm(net, contingencies="none", limit="none", load_type=0.9, k1=5, reschedule_price=2)
    after = result.apply(net)
    pp.runpp(after, numba=False)
    assert set(result.actions["action"]) >= {"raise", "curtail"}
    spare_mw = (net.ext_grid["max_p_mw"] - after.res_ext_grid["p_mw"])[net.ext_grid["in_service"]]
    assert spare_mw.min() == pytest.approx(0, abs=1e-3)


def test_closed_form(feeder):
    """50 MW must go. Curtailment runs to where 6.9 + 2 * 0.2 x equals twice the price of 8."""
    for unit in (0, 1):
        pp.create_poly_cost(feeder, unit, "gen", cp1_eur_per_mw=2)
    result = gridils.ilm(feeder, limit="mw", reschedule_price=8, k1=0.2, jobs=1)
    assert result.curtailed_mw == pytest.approx(22.75, abs=1e-4)
    assert result.rescheduled_mw == pytest.approx(27.25, abs=1e-4)
    assert result.resource_cost_per_h == pytest.approx(0.2 * 22.75**2 + 6.9 * 22.75 + 16 * 27.25)
    lower_mw = (16 - 23 * (1 - np.arange(8, 14) / 20)) / 0.4
    assert result.rent_per_h == pytest.approx(23 * 0.05 * lower_mw.sum(), abs=1e-3)
    assert result.limits["shadow_price_per_h"].sum() == pytest.approx(16, abs=1e-4)
    assert result.loads["curtailment_value_per_mwh"][0] == pytest.approx(16, abs=1e-4)
    assert result.payments["payment_per_h"].iloc[-1] == pytest.approx(-result.cost_per_h)
    assert result.units["lerner_with_load"].tolist() == pytest.approx([0.75, 0.75])

    # Now the load takes it all, its last MW at 6.9 + 0.25, which a pair of units must share.
    units = gridils.ilm(feeder, limit="mw", reschedule_price=8, jobs=1).units
    assert units["lerner_without_load"].tolist() == pytest.approx([0.75, 0.75])
    assert units["lerner_with_load"].tolist() == pytest.approx([1 - 2 / 3.575] * 2, abs=1e-4)


def test_shadow_price_is_the_cost_of_a_tighter_limit(ilm, congested):
    net = congested(1)
    result = ilm(net, fee="cost", backstop=300)
    top = result.limits[result.limits["element"].str.startswith("line")].iloc[0]
    line = int(top["element"].split()[0].removeprefix("line:"))
    net.line.loc[line, "max_i_ka"] *= 1 - 0.01 / top["bound"]
    rise_per_h = ilm(net, fee="cost", backstop=300).cost_per_h - result.cost_per_h
    price = result.limits["shadow_price_per_h"][result.limits["element"] == top["element"]].sum()
    assert rise_per_h / 0.01 == pytest.approx(price, rel=0.005)


def test_capability_moves_action_to_after_the_outage(ilm, feeder):
    curve = ilm(feeder, limit="mw", means="curtail", k1=0, sweep=True).capability_curve
    later_mw = np.minimum(150 * curve["capability"], 50)
    expected = 6.9 * (50 - later_mw + 2 * 0.01 * later_mw)
    np.testing.assert_allclose(curve["resource_cost_per_h"], expected, atol=1e-3)


def test_the_sweep_of_a_preventive_study_keeps_the_short_term_ratings(ilm, feeder):
    feeder.line["short_term_rating_mva"] = 120.0
    curve = ilm(feeder, limit="mw", means="curtail", k1=0, sweep=True).capability_curve
    later_mw = np.minimum(150 * curve["capability"], 20)
    expected = 6.9 * (50 - later_mw + 2 * 0.01 * later_mw)
    np.testing.assert_allclose(curve["resource_cost_per_h"], expected, atol=1e-3)


def test_an_outage_that_was_set_aside_cannot_be_applied(ilm, feeder):
    result = ilm(feeder, limit="mw", contingencies={"surge": "line:0 + load:0+=20%"})
    assert result.outages["status"].tolist() == ["set aside"]
    with pytest.raises(gridils.InputError, match="'surge' was set aside"):
        result.apply(feeder, "surge")


def test_a_cure_that_overloads_another_line_is_screened_again(ilm):
    net = nets.empty(3)
    for one, other, rating_mva in ((0, 1, 100), (0, 1, 100), (2, 1, 30), (2, 1, 30)):
        nets.add_line(net, one, other, rating_mva=rating_mva)
    nets.add_unit(net, 0, 400, slack=True)
    nets.add_unit(net, 2, 100)
    pp.create_load(net, 1, 150)
    result = ilm(net, limit="mw", reschedule_price=1, load_type=0.4)
    assert (result.rescheduled_mw, result.curtailed_mw) == pytest.approx((30, 20), abs=1e-3)


def test_what_cannot_be_secured_is_named(ilm, feeder):
    feeder.line.loc[1, "max_i_ka"] *= 0.8
    result = ilm(feeder, limit="mw", means="curtail")
    assert result.unsecured == ("line:0",)
    assert result.curtailed_mw == pytest.approx(60, abs=1e-3)
    left = result.breaches[result.breaches["remains"]].iloc[0]
    assert (left["bound"], left["before"], left["after"]) == pytest.approx((80, 150, 90), abs=0.1)
    assert "10 MW over its limit of 80" in result.outages["reason"][0]
    assert not ilm(feeder, limit="mw", means="curtail", backstop=1000).unsecured


@pytest.mark.parametrize("control", ["preventive", "corrective"])
def test_an_outage_with_no_power_flow_is_brought_back_from_collapse(ilm, control):
    # One lossless line of 0.4 pu carries at most 125 MW to a load that draws no reactive power.
    net = nets.empty(2)
    for _ in range(2):
        nets.add_line(net, 0, 1, 0.4)
    nets.add_unit(net, 0, 400, slack=True)
    pp.create_load(net, 1, 150)
    options = {"load_type": 0.7, "limit": "none", "control": control, "fee": "cost"}
    result = ilm(net, **options)
    assert set(result.outages["status"]) == {"partly secure"}
    assert "pu under its limit" in result.outages["reason"][0]
    assert result.actions["mw"].tolist() == pytest.approx(
        [150 - 125 / 1.01] * len(result.actions), abs=1e-3
    )
    assert "margin to collapse of only 1 %" in " ".join(result.warnings)
    assert_secure_in_pandapower(net, result, max_iteration=20)

    short = ilm(net, **options, interruptible=0.1)
    assert short.actions["mw"].tolist() == pytest.approx([15] * len(result.actions))
    assert set(short.outages["status"]) == {"diverged"}
    assert f"{100 * (135 - 125) / 135:.3g} % of the load beyond" in short.outages["reason"][0]


def star(*reactances_pu):
    """A line from each of some buses to one more, which has no load yet."""
    net = nets.empty(len(reactances_pu) + 1)
    for bus, x_pu in enumerate(reactances_pu):
        nets.add_line(net, bus, len(reactances_pu), x_pu)
    return net


@pytest.mark.parametrize("options", [{}, {"capability": 1}, {"control": "both", "load_type": 0.4}])
def test_a_tripped_unit_is_replaced_and_not_paid(ilm, options):
    net = star(0.01, 0.01, 0.01)
    nets.add_unit(net, 0, 100, slack=True)
    nets.add_unit(net, 1, 100, 100)
    nets.add_unit(net, 2, 400, 50)
    pp.create_load(net, 3, 240)
    result = ilm(net, contingencies={"lost": "gen:1"}, **{"control": "corrective"} | options)
    # The slack has room for 10 of the 100 MW.
    assert result.actions[["element", "action"]].to_numpy().tolist() == [["gen:2", "raise"]]
    assert result.cost_per_h == pytest.approx(0.01 * 10 * 90, abs=1e-4)
    assert_secure_in_pandapower(net, result)


def test_each_of_two_slacks_is_paid_for_its_own_share(ilm):
    net = star(0.04, 0.01, 0.01)
    for bus in (0, 1):
        pp.create_ext_grid(net, bus)
    net.ext_grid["reschedule_price_per_mwh"] = 1.0, 50.0
    nets.add_unit(net, 2, 100, 100)
    pp.create_load(net, 3, 200)
    net.line.loc[2, "max_loading_percent"] = 8.0
    result = ilm(net, contingencies="none", limit="mw")
    moved_mw = (result.units["after_mw"] - result.units["before_mw"])["ext_grid"].tolist()
    assert moved_mw == pytest.approx([4, 16], abs=0.01)
    assert result.cost_per_h == pytest.approx(20 * 10 + 4 * 1 + 16 * 50, abs=0.01)
    net.ext_grid["max_reschedule_mw"] = np.nan, 0
    assert ilm(net, contingencies="none", limit="mw").status == "infeasible"


@pytest.mark.parametrize("options", [{}, {"control": "corrective", "vsm": 10}])
def test_the_outage_of_a_three_winding_transformer(ilm, options):
    net = pp.create_empty_network()
    buses = pp.create_buses(net, 3, [110, 20, 10])
    pp.create_ext_grid(net, 0, 1.02)
    for _ in range(2):
        pp.create_transformer3w(net, *buses, "63/25/38 MVA 110/20/10 kV")
    pp.create_loads(net, [1, 2], [26, 12], [5, 3])
    result = ilm(net, load_type=0.7, **options)
    assert (result.status, result.unsecured) == ("solved", ())
    after = result.apply(net, "trafo3w:0")
    pp.runpp(after, numba=False)
    assert after.res_trafo3w["loading_percent"][1] == pytest.approx(100, abs=0.01)


def test_an_intact_overload(ilm, feeder):
    options = {"limit": "mw", "load_scale": 2.5, "means": "curtail", "contingencies": "none"}
    result = ilm(feeder, **options)
    assert result.status == "infeasible"
    assert result.breaches["best_effort"].tolist() == pytest.approx([112.5] * 2, abs=0.1)
    assert "--control both" in ilm(feeder, **options, control="corrective").reason
    assert ilm(feeder, load_scale=100).status == "failed"
    with pytest.raises(gridils.InputError, match="no plan"):
        result.apply(feeder)


class Import(gridils.SecurityLimit):
    """A user's own limit: the unit at the load must cover all but `most_mw` of it."""

    name, unit, tolerance, corrective = "import", "MW", 1e-5, False

    def __init__(self, most_mw, floor=False, optional=False):
        self.most_mw, self.floor, self.optional = most_mw, floor, optional

    def applies(self, outage):
        return not outage.branches

    def read(self, point):
        value = point.grid.loads.p_mw - point.state.unit_p_mw[1]
        gradient = gridils.Gradient(np.array([[0.0, -1.0]]), np.array([[-1.0]]))
        label = f"{self.most_mw} MW"
        return gridils.Reading(value, np.array([self.most_mw]), lambda _: label, lambda _: gradient)


def test_a_users_limit_is_met_and_priced(ilm, feeder):
    result = ilm(feeder, limit="mw", limits=[Import(70), Import(-500, optional=True)])
    assert (result.curtailed_mw, result.rescheduled_mw) == pytest.approx((60, 20), abs=1e-3)
    assert result.limits.set_index("limit")["shadow_price_per_h"].to_dict() == pytest.approx(
        {"import": 20}
    )
    assert result.unsecured == ("import: -500 MW",)


def test_of_two_that_conflict_one_is_kept(ilm, feeder):
    result = ilm(feeder, limit="mw", limits=Import(120, floor=True, optional=True))
    assert result.status == "solved"
    assert result.unsecured in (("import: 120 MW",), ("line:0", "line:1"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"control": "preventative"}, "nearest valid choice is 'preventive'"),
        ({"probability": 5}, "--probability"),
        ({"k2": 0}, "--k2"),
        ({"reschedule_price": float("nan")}, "--reschedule-price"),
        ({"marginal_type": "nodes"}, "or nodal"),
        ({"marginal_type": "nodal"}, "no costs"),
        ({"contingencies": "n-2"}, "too many"),
        ({"menu": "continuous", "fee": "thesis"}, "discrete menus only"),
        ({"limits": [3]}, "not a limit"),
        ({"loads": pd.DataFrame({"index": [0], "load_type": [2]})}, "load_type"),
    ],
)
def test_bad_options(ilm, feeder, options, message):
    with pytest.raises(gridils.InputError, match=message):
        ilm(feeder, **options)


@pytest.mark.parametrize(
    ("command", "keys"),
    [("ilm", {"cost_per_h", "actions", "payments"}), ("contracts", {"menu", "audit"})],
)
def test_command_needs_no_data_beside_the_network(command, keys, capsys, tmp_path):
    # An outage of the default list is only eased, for which the audit reruns the whole study.
    short = ["--contingencies", str(THREE_OUTAGES)] if command == "contracts" else []
    with pytest.raises(SystemExit) as exit_:
        main([command, "bus30", *short, "--json", "--jobs", "1", "--out", str(tmp_path)])
    document = json.loads(capsys.readouterr().out)
    assert exit_.value.code == 0
    assert all(document[key] for key in keys)
    assert "<figure><svg" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert gridils.load_result(tmp_path).to_dict() == document
