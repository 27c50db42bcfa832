"""What a plan calls secure is so, and what it cannot secure it brings nearer."""

import nets
import numpy as np
import pandapower as pp
import pytest
from command import gridils_command
from plan_replay import scheduled, worst_excesses

import gridils


def test_an_outage_that_needs_more_reactive_power_than_there_is_is_not_secure(ilm):
    options = {"load_type": 0.7, "fee": "cost", "contingencies": {"cable": "branch@6-10"}}
    for q_limits in (True, False):
        result = ilm("pandapower:case24_ieee_rts", q_limits=q_limits, **options)
        assert (result.secure, result.unsecured) == (False, ("cable",))
        assert result.outages["status"].tolist() == ["partly secure"]
        assert "Not secure: 1 of 1 outage (1 past other limits)" in result._headline()
    low = result.other_breaches.set_index(["state", "limit"]).loc["cable", "voltage"]
    pp.runpp(
        after := result.apply(gridils.read_network("pandapower:case24_ieee_rts"), "cable"),
        numba=False,
    )
    assert (low["element"], low["value"]) == ("bus 6", pytest.approx(after.res_bus["vm_pu"].min()))


def test_a_grid_with_no_ratings_is_said_to_have_none(ilm, feeder):
    feeder.line["rating_mva"] = 0.0
    result = ilm(feeder)
    assert result._headline().startswith("Nothing is rated")
    assert "flow limits" not in set(result.checks["check"])


@pytest.mark.parametrize("command", ["ilm", "screen --no-shed"])
def test_strict(command, feeder, tmp_path):
    feeder.gen.loc[1, "in_service"], path = False, tmp_path / "net.json"
    for load_mw, secure in ((50, True), (190, False)):
        feeder.load["p_mw"] = float(load_mw)
        pp.to_json(feeder, path)
        ran = gridils_command(f"{command} {path} --contingencies branches --strict --json --jobs 1")
        assert (ran.json["status"], ran.json["secure"], ran.code) == ("solved", secure, not secure)


@pytest.mark.parametrize("study", [gridils.ilm, gridils.screen])
def test_a_list_with_a_case_left_out_is_not_secure(study, feeder, tmp_path):
    feeder.load["p_mw"], path = 50.0, tmp_path / "list.con"
    case = "CONTINGENCY {}\n REMOVE UNIT 1 FROM BUS {}\nEND\n"
    for buses, secure in (([2], True), ([2, 77], False)):
        path.write_text("".join(case.format(f"C{bus}", bus) for bus in buses) + "END\n")
        assert study(feeder, contingencies=path, jobs=1).secure is secure


@pytest.fixture
def spur():
    """A unit of 100 MW on a spur to the load, which also draws 50 MW over a line of 100 MW."""
    net = nets.empty(3)
    nets.add_line(net, 0, 1, 0.01, rating_mva=100)
    nets.add_line(net, 2, 1, 0.01)
    nets.add_unit(net, 0, 350, slack=True)
    nets.add_unit(net, 2, 100, 100)
    nets.add_unit(net, 1, 100)
    pp.create_load(net, 1, 150)
    return net


@pytest.mark.parametrize(("balance", "moved_mw"), [("slack", 50), ("headroom", 40)])
def test_an_outage_that_cuts_a_unit_off_is_secured(ilm, spur, balance, moved_mw):
    """By headroom, x MW moved off the spur leaves 50 + 300 (100 - x) / (400 - x) on the line."""
    spur.gen["max_reschedule_mw"] = 0, np.nan, np.nan
    result = ilm(spur, contingencies={"spur": "line:1"}, limit="mw", balance=balance)
    assert (result.secure, result.rescheduled_mw) == (True, pytest.approx(moved_mw, abs=1e-3))
    pp.runpp(after := result.apply(spur, "spur"), numba=False)
    assert after.res_line["p_from_mw"][0] == pytest.approx(100, abs=1e-3)


def test_the_slack_may_trip_and_load_may_be_cut_off(ilm, spur):
    spur.gen.loc[2, "max_p_mw"] = 30.0
    pp.create_load(spur, 0, 5)
    nets.add_line(spur, 1, (bus := pp.create_bus(spur, 100)), 0.01)
    pp.create_load(spur, bus, 10)
    outages = {"slack": "gen:0", "feeder": "line:2"}
    result = ilm(
        spur,
        contingencies=outages,
        limit="mw",
        balance="headroom",
        load_type=0.7,
        control="corrective",
    )
    assert result.outages["status"].tolist() == ["secure", "islanded"]
    assert result.outages["unsupplied_load_mw"].tolist() == [0, 10]
    assert result.actions["mw"].sum() == pytest.approx(165 - 130, abs=1e-3)
    pp.runpp(after := result.apply(spur, "slack"), numba=False)
    assert after.res_gen["p_mw"].tolist() == pytest.approx([0, 100, 30], abs=1e-3)


def test_with_balance_by_capacity_the_cost_is_the_same_for_any_slack(ilm, congested):
    net = congested(1)
    net.gen[["min_q_mvar", "max_q_mvar"]] = -1e3, 1e3
    net.gen["p_mw"] = gridils.flow(net).units.loc["gen", "p_mw"]
    outages, costs = {"1-3": "branch@1-3", "2-5": "branch@2-5", "unit": "gen:2"}, []
    for slack in (0, 1, 3):
        net.gen["slack"] = net.gen.index == slack
        costs.append(ilm(net, contingencies=outages, balance="capacity", fee="cost").cost_per_h)
    assert costs[0] > 100
    assert costs == pytest.approx([costs[0]] * 3, rel=1e-5)


def test_an_outage_that_cannot_be_secured_is_not_made_worse(ilm):
    """The cheap unit would relieve the first pair of lines, but its own is overloaded already."""
    net = nets.empty(3)
    for one, rating_mva in ((0, 100), (0, 100), (2, 30), (2, 100)):
        nets.add_line(net, one, 1, rating_mva=rating_mva)
    nets.add_unit(net, 0, 400, slack=True)
    nets.add_unit(net, 2, 100, 40)
    net.gen.loc[1, "min_p_mw"] = 40.0
    pp.create_load(net, 1, 160)
    result = ilm(net, limit="mw", reschedule_price=1, load_type=0.4, fee="cost")
    assert result.unsecured == ("line:3",)
    assert (result.rescheduled_mw, result.curtailed_mw) == pytest.approx((0, 20), abs=1e-3)


@pytest.mark.parametrize(("column", "factor"), [(120.0, None), (np.nan, 1.2)])
def test_the_short_term_rating_holds_until_the_corrective_action(ilm, feeder, column, factor):
    options = {"limit": "mw", "control": "both", "means": "curtail", "fee": "cost"}
    assert "150 % of its emergency rating" in " ".join(ilm(feeder, **options).warnings)
    feeder.line["short_term_rating_mva"] = column
    result = ilm(feeder, short_term=factor, **options)
    assert result.actions["mw"].tolist() == pytest.approx([30, 20, 20], abs=1e-3)
    assert result.outages["loading_interim_percent"].tolist() == pytest.approx([120] * 2, abs=1e-3)


@pytest.mark.parametrize(("case", "every"), [("case14_ieee", 3)])
def test_what_is_called_secure_is_so_in_pandapower_and_screen(ilm, case, every):
    net = scheduled(case)
    result = ilm(net, full_security=True, fee="cost", interruptible=1)
    secure = set(result.outages["id"][result.outages["status"] == "secure"])
    assert len(secure) > result.outages["secure_before"].sum()
    assert (worst_excesses(net, result, every) < (1e-5, 1e-2, 1e-2)).all()
    screened = gridils.screen(result.apply(net), no_shed=True, jobs=1).contingencies
    assert not secure & set(screened["id"][screened["status"].isin(["violated", "diverged"])])


def test_the_collapse_of_case24_is_cured_though_its_voltage_cannot_be(ilm):
    result = ilm(
        scheduled("case24_ieee_rts"),
        contingencies={"cable": "branch@6-10"},
        voltage_limits=True,
        fee="cost",
    )
    outage = result.outages.iloc[0]
    assert np.isnan(outage["loading_before_percent"])
    assert outage["status"] == "unsecured"
    assert "the voltage of bus 6" in outage["reason"]


def test_the_loss_of_the_line_to_bus_10_of_case118_is_counted_and_secured(ilm):
    net, rules = scheduled("case118_ieee", "current"), {"balance": "headroom", "limit": "current"}
    result = ilm(net, contingencies={"8-9": "branch@8-9"}, fee="cost", **rules)
    assert result.outages["loading_before_percent"][0] > 110
    replay = gridils.flow(result.apply(net), trip="branch@8-9", **rules)
    assert replay.branches["loading_percent"].max() == pytest.approx(100, abs=1e-3)


def test_prices_are_money_where_an_outage_can_come_no_nearer(ilm):
    """The only relief comes over a full spur, at 10 per MWh up and 10 down."""
    net = nets.empty(3)
    for one, other, rating_mva in ((0, 1, 100), (0, 1, 100), (2, 1, 30)):
        nets.add_line(net, one, other, rating_mva=rating_mva)
    nets.add_unit(net, 0, 400, slack=True)
    nets.add_unit(net, 2, 100)
    pp.create_load(net, 1, 150)
    result = ilm(net, contingencies={"out": "line:0"}, limit="mw", means="reschedule")
    assert (result.unsecured, result.cost_per_h) == (("out",), pytest.approx(20 * 30))
    # A MW less load spares a MW of rescheduling, and more room on the spur spares nothing.
    assert result.loads["curtailment_value_per_mwh"].tolist() == pytest.approx([20], abs=1e-3)
    assert result.limits["shadow_price_per_h"].sum() == pytest.approx(0, abs=1e-3)
