"""Plans on grids with controls and shared balances: closed forms, and replays in `flow`."""

import nets
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from controlled_grids import add_shifter, hold_flow, hold_voltage, set_zip, three_buses
from regulated_net import regulated_net

import gridils
from gridils.ilm.compile import compile_study
from gridils.ilm.gradients import action_gradients
from gridils.ilm.points import Actions, Snapshot
from gridils.ilm.study import IlmSettings

BALANCES = ["slack", "headroom", "capacity", "weights"]
OUTAGES = {"line": "line:1", "unit": "gen:3"}


@pytest.mark.parametrize("balance", BALANCES)
def test_gradients_before_and_after_an_outage(balance):
    net = regulated_net()
    net.trafo["tap_continuous"], net.shunt["step_control"] = True, None
    net.trafo[["tap_min_vm_pu", "tap_max_vm_pu"]] = 0.95
    settings = IlmSettings(
        load_type=0.5, limit="mva", voltage_limits=True, q_limits=True, balance=balance
    )
    study = compile_study(net, settings, OUTAGES)
    step_mw = np.random.default_rng(0).normal(size=len(study.controls)) * 0.3
    here = Snapshot(study, Actions(0 * step_mw))
    for state in (1, 2):
        corrective = [Snapshot(study, Actions(0 * step_mw, {state: s * step_mw})) for s in (-1, 1)]
        preventive = [Snapshot(study, Actions(s * step_mw)) for s in (-1, 1)]
        assert here.point(state, 0).sliding is not None
        for key in ((state, at) for at in range(1, len(study.limits))):
            reading = here.reading(key)
            rows = np.flatnonzero(np.isfinite(reading.bound))
            gradients = action_gradients(reading, rows, here.point_of(key))
            for gradient, (low, high) in zip(gradients, (corrective, preventive), strict=True):
                change = (high.reading(key).value - low.reading(key).value)[rows] / 2
                slopes = study.controls.slopes(gradient) @ step_mw
                np.testing.assert_allclose(slopes, change, atol=1e-3 * np.abs(change).max() + 1e-7)


@pytest.mark.parametrize("balance", BALANCES)
def test_each_state_is_that_of_flow_on_the_net_with_the_plan(ilm, balance):
    net = regulated_net()
    net.line.loc[2, "max_i_ka"] *= 0.16
    rules = {"balance": balance, "limit": "current"}
    options = {"contingencies": OUTAGES, "load_type": 0.7, "q_limits": True, "fee": "cost", **rules}
    result = ilm(net, **options, control="both", capability=0.02)
    assert (result.status, result.unsecured) == ("solved", ())
    assert set(result.actions["state"]) == {"intact", "line"}
    assert {"tap_pos", "step"} <= set(result.responses["column"])
    planned = result.outages.set_index("id")["loading_after_percent"]
    assert planned["line"] == pytest.approx(100, abs=1e-3)
    replays = [(name, gridils.flow(result.apply(net, name), **rules)) for name in OUTAGES]
    replays.append(("unit", gridils.flow(result.apply(net), trip=OUTAGES["unit"], **rules)))
    for name, replay in replays:
        assert replay.branches["loading_percent"].max() == pytest.approx(planned[name], abs=1e-4)


@pytest.mark.parametrize(
    ("balance", "curtailed_mw"),
    [("slack", 40), ("headroom", 40), ("capacity", 50), ("weights", 80)],
)
def test_the_curtailment_that_a_shared_balance_needs(ilm, feeder, balance, curtailed_mw):
    """40 MW must leave the line, but the unit at the load backs off by its share of each MW cut."""
    feeder.gen["slack_weight"], feeder.gen.loc[1, "p_mw"] = 1.0, 60.0
    feeder.gen.loc[0, "p_mw"], feeder.load["p_mw"] = 140.0, 200.0
    options = {"control": "corrective", "capability": 1, "interruptible": 1, "k1": 0}
    result = ilm(feeder, limit="mw", means="curtail", balance=balance, fee="cost", **options)
    assert result.actions["mw"].tolist() == pytest.approx([curtailed_mw] * 2, abs=1e-3)
    assert result.cost_per_h == pytest.approx(2 * 0.01 * 6.9 * curtailed_mw, abs=1e-3)


@pytest.mark.parametrize("external", [False, True])
def test_under_a_distributed_slack_units_are_paid_for_what_they_move(ilm, feeder, external):
    """The schedule is 150 MW short, so the line carries 112.5 MW of which 12.5 must go."""
    feeder.gen["slack_weight"] = 3.0, 1.0
    if external:
        feeder.gen.loc[0, ["in_service", "slack"]] = False
        pp.create_ext_grid(feeder, 0, slack_weight=3.0, min_p_mw=0, max_p_mw=400)
    pp.set_user_pf_options(feeder, distributed_slack=True)
    result = ilm(feeder, limit="mw", means="reschedule")
    assert result.cost_per_h == pytest.approx(2 * 10 * 12.5, abs=1e-3)
    assert (result.units["after_mw"] - result.units["before_mw"]).abs().sum() == pytest.approx(25)
    assert "slack_weight" in result.flow_rules
    pp.runpp(after := result.apply(feeder, "line:0"), numba=False, lightsim2grid=False)
    assert after.res_line["p_from_mw"][1] == pytest.approx(100, abs=1e-3)


def test_a_zip_load_is_curtailed_in_mw_at_one_pu(ilm, feeder):
    """100 MW through 0.1 pu into a conductance g: g / (1 + (0.1 g)^2) = 1."""
    feeder.gen.loc[1, "in_service"] = False
    set_zip(feeder, 0, current=0, impedance=100)
    result = ilm(feeder, limit="mw", fee="cost")
    assert result.curtailed_mw == pytest.approx(150 - 100 * (1 - 0.96**0.5) / 0.02, abs=1e-3)


def test_a_unit_is_released_from_its_reactive_limit(ilm):
    """Latched at its upper limit, the unit at bus 2 would put 1.08 pu on its bus."""
    net = three_buses()
    net.bus["max_vm_pu"] = 1.05
    result = ilm(net, contingencies={"out": "line:0"}, q_limits=True, voltage_limits=True)
    assert result.outages["secure_before"].all()


def test_a_phase_shifter_that_holds_its_flow_leaves_all_relief_to_the_line(ilm):
    """It would shed most of any relief by its reactance, were it not regulating."""
    net = nets.empty(2)
    nets.add_line(net, 0, 1, 0.2, rating_mva=60)
    hold_flow(net, add_shifter(net, 0, 1, 0.02), 70, 70, continuous=True)
    nets.add_unit(net, 0, 400, slack=True)
    nets.add_unit(net, 1, 100)
    pp.create_load(net, 1, 150)
    result = ilm(net, contingencies="none", limit="mw")
    assert result.rescheduled_mw == pytest.approx(20, abs=1e-3)
    assert result.limits["shadow_price_per_h"].sum() == pytest.approx(20, abs=1e-3)
    pp.runpp(after := result.apply(net), numba=False)
    assert after.res_line["p_from_mw"][0] == pytest.approx(60, abs=1e-3)
    assert ilm(net, contingencies="none", limit="mw", devices="locked").actions.empty


def test_a_position_between_the_steps_of_a_table_is_applied(ilm):
    net = nets.empty(2)
    nets.add_line(net, 0, 1, 0.2)
    nets.add_unit(net, 0, 400, slack=True)
    pp.create_load(net, 1, 50, 40)
    tabulated = {"step_dependency_table": True, "id_characteristic_table": 0}
    pp.create_shunt(net, 1, -20, step=1, max_step=2, **tabulated)
    net["shunt_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [1, 2], "p_mw": 0.0, "q_mvar": [-20.0, -70.0]}
    )
    hold_voltage(net, "shunt", 0, 1, 1.0, 1.0, continuous=True)
    after = ilm(net, contingencies="none").apply(net)
    assert 1 < after.shunt["step"][0] < 2
    pp.runpp(after, numba=False)
    assert after.res_bus["vm_pu"][1] == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("rating_mva", [78, 85, 92, 99])
def test_the_search_crosses_the_steps_of_a_bank(ilm, rating_mva):
    """Curtailment raises the voltage, so the bank steps less, and the line's Mvar jump."""
    net = nets.empty(2)
    nets.add_line(net, 0, 1, 0.2, rating_mva=rating_mva)
    nets.add_unit(net, 0, 400, slack=True)
    pp.create_load(net, 1, 105, 70)
    hold_voltage(net, "shunt", pp.create_shunt(net, 1, -25, step=0, max_step=5), 1, 0.93, 1.05)
    options = {"limit": "mva", "contingencies": "none", "load_type": 0.7, "fee": "cost"}
    result = ilm(net, **options)
    assert result.status == "solved"

    def loading_percent(curtailed_mw):
        replay = gridils.flow(net, load_scale=1 - curtailed_mw / 105)
        return replay.branches["loading_percent"].max()

    assert (
        loading_percent(result.curtailed_mw) < 100.001 < loading_percent(result.curtailed_mw - 0.1)
    )


def test_remote_regulation_beyond_the_reactive_limits_is_warned_of(ilm):
    net = regulated_net()
    net.gen.loc[[3, 4], "in_service"] = False
    net.gen.loc[1, "max_q_mvar"] = 10.0
    beyond_mvar = gridils.flow(net, no_q_limits=True).units.loc[("gen", 1), "q_mvar"] - 10
    warnings = " ".join(ilm(net, contingencies="none", q_limits=False).warnings)
    assert f"by up to {beyond_mvar:.4g} Mvar at gen:1" in warnings
    assert "reactive limits" not in " ".join(ilm(net, contingencies="none").warnings)


def test_each_rating_limits_what_it_is_stated_in(ilm, feeder):
    feeder.line["rated_as"] = "mw"
    assert ilm(feeder, limit="as-rated", fee="cost").curtailed_mw == pytest.approx(50, abs=1e-4)


def test_a_margin_with_controls_is_that_of_margin(ilm):
    net, options = regulated_net(), {"contingencies": {"unit": "gen:3"}, "balance": "headroom"}
    required = gridils.margin(net, jobs=1, **options).contingencies["margin_percent"].min() + 2
    plan = ilm(net, vsm=required, load_type=0.7, fee="cost", q_limits=True, **options)
    after = gridils.margin(plan.apply(net), jobs=1, **options).contingencies
    assert after["margin_percent"].min() == pytest.approx(required, abs=1e-3)


def test_a_phase_shifter_changes_what_reserve_gets_through():
    """Held at no flow, it leaves the whole call to the line; locked, it carries half."""
    net = nets.empty(2)
    nets.add_line(net, 0, 1, 0.1, rating_mva=30)
    hold_flow(net, add_shifter(net, 0, 1, 0.1), 0, 0, continuous=True)
    nets.add_unit(net, 0, 400, slack=True)
    pp.create_load(net, 0, 200)
    rows = [("need", "requirement", None), ("far", "generator", "2")]
    bids = pd.DataFrame(rows, columns=["supplier", "kind", "bus"])
    bids = bids.assign(product="spinning", mw=80, price_per_mwh=[None, 5])
    found = [
        gridils.reserve(bids, net=net, limit="mw", devices=rule).deliverable_mw
        for rule in ("regulate", "locked")
    ]
    assert found == pytest.approx([30, 60], abs=0.01)
