"""Plans of `ilm` under stability limits, replayed from scratch by `margin` and `cct`."""

import copy

import pandas as pd
import pytest
from command import gridils_command
from matplotlib import pyplot

import gridils

OUTAGES = {name: f"branch@{name}" for name in ("3-4", "8-9", "15-16")}
FAULTS = pd.DataFrame({"bus": [16, 29], "trip": ["branch@16-17", "branch@28-29"]})


@pytest.fixture(scope="module")
def bus39():
    return gridils.read_network("bus39")


def ilm(net, **options):
    defaults = {"contingencies": OUTAGES, "lerner": False, "fee": "cost", "jobs": 1}
    return gridils.ilm(net, **defaults | options)


@pytest.mark.parametrize(
    "options", [{}, {"direction": "closest"}, {"pickup": "pro-rata", "no_slack_q_limit": True}]
)
def test_a_preventive_margin(bus39, options):
    before = gridils.margin(bus39, contingencies=OUTAGES, jobs=1, **options).contingencies
    required = round(before["margin_percent"].min() + 2)
    plan = ilm(bus39, vsm=required, limit="none", **options)
    after = gridils.margin(plan.apply(bus39), contingencies=OUTAGES, jobs=1, **options)
    assert (plan.status, plan.unsecured) == ("solved", ())
    assert after.margin_percent >= required
    assert required <= after.contingencies["margin_percent"].min() < required + 1e-3


@pytest.mark.parametrize(("control", "capability"), [("corrective", 0.4), ("both", 0.01)])
def test_a_corrective_margin(bus39, control, capability):
    plan = ilm(bus39, vsm=8, control=control, capability=capability)
    assert plan.unsecured == ()
    assert ("intact" in set(plan.actions["state"])) == (control == "both")
    found = [gridils.margin(plan.apply(bus39, after=name)).margin_percent for name in OUTAGES]
    assert 8 <= min(found) < 8.001


def test_both_limits_beside_the_thermal_ones(bus39):
    outages = OUTAGES | {"13-14": "branch@13-14"}
    plan = ilm(bus39, vsm=8.5, cct=0.15, faults=FAULTS, contingencies=outages, means="reschedule")
    secured = plan.apply(bus39)
    assert plan.unsecured == ()
    assert set(plan.limits["limit"]) >= {"voltage margin", "clearing time"}
    assert not plan.breaches["remains"].any()
    assert "flow" in set(plan.breaches["limit"])
    margins = gridils.margin(secured, contingencies=outages, jobs=1).contingencies
    assert margins["margin_percent"].min() >= 8.5
    assert 0.15 <= gridils.cct(secured, faults=FAULTS, jobs=1).cct_s < 0.15001
    assert plan.payments["payment_per_h"].sum() == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "required", "step", "options"),
    [("vsm", 8, 0.02, {}), ("cct", 0.145, 2e-4, {"faults": FAULTS, "contingencies": "none"})],
)
def test_a_shadow_price_is_the_cost_of_asking_for_more(bus39, name, required, step, options):
    low, middle, high = (
        ilm(bus39, means="reschedule", limit="none", **{name: required + shift}, **options)
        for shift in (-step, 0, step)
    )
    own = middle.limits[middle.limits["limit"].isin(["voltage margin", "clearing time"])]
    slope = (high.resource_cost_per_h - low.resource_cost_per_h) / (2 * step)
    assert own["shadow_price_per_h"].sum() == pytest.approx(slope, rel=0.01)


def test_a_fault_that_is_never_stable_is_cured(bus39):
    net = copy.deepcopy(bus39)
    net.gen.loc[8, "p_mw"] = 960
    assert gridils.cct(net, faults=FAULTS, jobs=1).outcome == "never stable"
    plan = ilm(net, cct=0.05, faults=FAULTS, contingencies="none", limit="none", means="reschedule")
    assert 0.05 <= gridils.cct(plan.apply(net), faults=FAULTS, jobs=1).cct_s < 0.05001


def test_what_cannot_be_secured_is_named_and_the_rest_is_secured(bus39):
    gens = pd.DataFrame({"bus": [38], "max_reschedule_mw": [0]})
    plan = ilm(bus39, cct=0.145, faults=FAULTS, contingencies="none", gens=gens, means="reschedule")
    assert plan.unsecured == ("clearing time: fault at bus 29, opening line:33 (28-29)",)
    assert gridils.cct(plan.apply(bus39), fault=16, trip="branch@16-17").cct_s >= 0.145
    assert ilm(bus39, vsm=60, contingencies="none").status == "infeasible"


def test_cost_rises_with_the_required_margin(bus39):
    plan = ilm(bus39, vsm=11, contingencies="none", sweep=True)
    curve = plan.requirement_curve.set_index("required")["resource_cost_per_h"]
    # The intact margin is 9.69 %.
    assert (curve[curve.index < 9.69] == 0).all()
    assert (curve[curve.index > 9.69].diff().dropna() > 0).all()
    assert curve[11] == pytest.approx(plan.resource_cost_per_h)
    pyplot.close(figure := plan.plot())
    assert figure.axes[-1].get_xlabel() == "required voltage margin (%)"


def test_the_command_line(tmp_path):
    FAULTS.to_csv(tmp_path / "faults.csv", index=False)
    line = (
        "ilm bus39 --vsm 10 --cct 0.06 --contingencies none --means reschedule --no-lerner --json"
    )
    ran = gridils_command(line, "--faults", tmp_path / "faults.csv")
    assert ran.code == 0
    assert {row["limit"] for row in ran.json["limits"]} == {"voltage margin", "clearing time"}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"vsm": -1}, "per cent"),
        ({"cct": 140}, "Give seconds"),
        ({"direction": "closest"}, "without --vsm"),
        ({"faults": FAULTS}, "without --cct"),
    ],
)
def test_bad_input(bus39, options, words):
    with pytest.raises(gridils.InputError, match=words):
        ilm(bus39, **options)


def test_contracts_stay_truthful_under_a_margin(bus39):
    types = pd.DataFrame({"load_type": [0.4, 0.9, 0.95]})
    options = {"contingencies": {"15-16": "branch@15-16"}, "vsm": 7, "limit": "none", "jobs": 1}
    audit = gridils.contracts(bus39, types=types, marginal_type=0.9, **options)
    assert audit.menu["curtailed_mw"].max() > 10
    assert (audit.incentive_compatible, audit.individually_rational) == (True, True)
    assert not gridils.contracts(
        bus39, types=types, marginal_type=0.9, fee="cost", **options
    ).incentive_compatible
