"""Derates, hourly offers, areas and reserve products, in days worked out by hand."""

import pandapower as pp
import pandas as pd
import pytest
from days import METHODS, by_hour, market, scenario_table, solve

import gridils

OFF = {"initial_h": -9, "min_mw": 10.0}
SLOW = {"ramp_up_mw_per_h": 20.0, "ramp_down_mw_per_h": 20.0}
# What changes in `market`, the load, the other profiles, and the cost.
DAYS = {
    "a derate keeps the start cost": (
        {"cheap": OFF | {"start_cost": 9000.0}},
        [20, 90],
        {"gen:0": [100, 100]},
        5500,
    ),
    "derate": ({"cheap": {"min_mw": 10.0}}, [90, 90], {"gen:0": [100, 40]}, 900 + 400 + 2500),
    "derate below the minimum": (
        {"cheap": {"min_mw": 10.0, "start_cost": 7.0}},
        [50, 50],
        {"gen:0": [5, 100]},
        2500 + 507,
    ),
    "a derate limits reserve": (
        {"dear": {"reserve_mw": 0.0}},
        [50],
        {"gen:0 max_mw": [60], "reserve_mw": [30]},
        300 + 1000,
    ),
    "hourly cost": ({"dear": {"min_mw": 10.0}}, [50, 50], {"gen:1 cost_per_mwh": [-5, 50]}, 250),
    "hourly minimum": ({}, [50, 50], {"gen:1 min_mw": [0, 30]}, 500 + 200 + 1500),
    "ramps to and from a minimum": (
        {"dear": OFF | SLOW},
        [60] * 5,
        {"gen:1 min_mw": [0, 0, 35, 0, 0]},
        3000 + 40 * (15 + 35 + 15),
    ),
    "must take": ({"dear": {"must_take": True}}, [50], {"gen:1": [30]}, 200 + 1500),
    "a plant's minimum and cost": (
        {},
        [50],
        {"gen:1": [30], "gen:1 min_mw": [10], "gen:1 cost_per_mwh": [70]},
        400 + 700,
    ),
    "half hours of minimum time": ({"dear": OFF | {"min_up_h": 1.5}}, [50, 150, 50], {}, 4900),
    "half hours off": ({"cheap": {"min_down_h": 3.5, "initial_h": -2.5}}, [50] * 2, {}, 3000),
    "area reserve": ({}, [100], {"area:1 reserve_mw": [30]}, 700 + 1500),
    "area reserve, as RTS-GMLC heads it": ({}, [100], {"Spin_Up_R1": [30]}, 700 + 1500),
    "downward reserve": (
        {"cheap": {"reserve_down_mw": 5.0}},
        [100],
        {"reserve_down_mw": [25]},
        800 + 1000,
    ),
    "downward reserve of an area": ({}, [100], {"area:2 reserve_down_mw": [10]}, 900 + 500),
    "reserve offers": (
        {"cheap": {"reserve_cost_per_mwh": 2.0}, "dear": {"reserve_cost_per_mwh": 7.0}},
        [90],
        {"reserve_mw": [30]},
        900 + 10 * 2 + 20 * 7,
    ),
    "downward offers": (
        {"cheap": {"reserve_down_cost_per_mwh": 3.0}},
        [90],
        {"reserve_down_mw": [30]},
        900 + 90,
    ),
}


def two_areas(**changes):
    net = market(**changes)
    net.bus["area"] = [1, 2]
    return net


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", DAYS)
def test_the_cost_by_hand(name, method):
    changes, load_mw, more, cost = DAYS[name]
    result = solve(two_areas(**changes), load_mw, more, method=method)
    assert (result.status, result.objective) == ("solved", pytest.approx(cost))


def test_reserve_is_paid_by_every_requirement_that_it_meets():
    """The system's price is the dear unit's offer; the area adds the rest of the 40 forgone."""
    net = two_areas(dear={"reserve_cost_per_mwh": 7.0})
    more = {"reserve_mw": [50], "area:1 reserve_mw": [30]}
    result = solve(net, [100], more)
    assert result.reserves["price_per_mwh"].tolist() == pytest.approx([7, 33])
    assert result.units["reserve_revenue"].tolist() == pytest.approx([30 * 40, 20 * 7])
    assert result.units["profit"].iloc[1] == pytest.approx(0)
    pooled = solve(net, [100], {"Spin_Up_R1": [30], "Spin_Up_R2": [5]}, reserve="pooled")
    assert pooled.objective == pytest.approx(1000 + 35 * 7)


def test_a_unit_that_must_run_cannot_be_derated_below_its_minimum():
    result = solve(market(cheap={"min_mw": 10.0, "must_run": True}), [50, 50], {"gen:0": [90, 0]})
    assert "hourly maximum is below its min_p_mw, by 1 h in hour 2" in result.reason


def test_loads_by_area():
    net = two_areas()
    pp.create_loads(net, [0, 0, 0], [10.0, 30.0, 5.0])
    result = solve(net, [90], {"1": [28], "load:3": [8]})
    assert result.loads["demand_mwh"].tolist() == pytest.approx([62, 5, 15, 8])
    result = gridils.schedule(net, profiles=pd.DataFrame({"hour": [1], "area:1": [9]}), hours=1)
    assert any(
        text.startswith("load:0: its area or zone has no column") for text in result.warnings
    )


def test_a_profile_of_a_unit_out_of_service():
    net = market()
    pp.create_sgen(net, 1, 0.0, name="wind", in_service=False)
    result = solve(net, [100], {"wind": [80]})
    assert "sgen:0: it is out of service, so its profile of up to 80 MW" in result.warnings[0]
    net.sgen["in_service"] = True
    result = solve(net, [100], {"wind": [80]})
    assert (result.objective, result.warnings) == (pytest.approx(200), ())


@pytest.mark.parametrize(
    ("more", "options", "message"),
    [
        ({"load:1": [5]}, {}, "load:1: it is out of service"),
        ({"sgen:0 cost_per_mwh": [5]}, {}, "it is not controllable"),
        ({"reserve_mw": [5]}, {"reserve": 3}, "--reserve replaces it"),
    ],
)
def test_no_column_is_dropped_in_silence(more, options, message):
    net = market()
    pp.create_load(net, 0, 1.0, in_service=False)
    pp.create_sgen(net, 0, 1.0)
    assert message in " ".join(solve(net, [50], more, **options).warnings)


def test_wind_with_commitment_data_is_named():
    result = solve(market(cheap={"resource": "wind", "start_cost": 5.0}), [50], {"gen:0": [40]})
    assert "gen:0: as wind, PV or the like it has no least output" in result.warnings[0]


@pytest.mark.parametrize("method", METHODS)
def test_a_load_that_is_cut_off_holds_no_reserve(method):
    net = market(cheap={"reserve_mw": 0.0}, dear={"bus": 0, "reserve_mw": 0.0})
    net.load["participation"] = 0.5
    days = scenario_table(a={"out": [None]}, b={"out": ["line:0"]})
    result = solve(net, [40], reserve=15, reserve_penalty=9, scenarios=days, method=method)
    assert result.scenarios["cost"].tolist() == pytest.approx([400, 40_000 + 15 * 9])
    assert by_hour(result.reserves, "shortfall_mw", region="system") == pytest.approx([7.5])


@pytest.mark.parametrize("curve", ["falling steps", "concave"])
def test_the_advice_on_an_offer_that_is_not_convex_works(curve):
    net = market()
    net.poly_cost.loc[0, "cp2_eur_per_mw2"] = -0.01
    if curve == "falling steps":
        net.poly_cost = net.poly_cost.drop(0)
        pp.create_pwl_cost(net, 0, "gen", [[0, 50, 30], [50, 100, 10]])
    with pytest.raises(gridils.InputError, match="cost_per_mwh and cost_per_mw2h in --gens") as e:
        solve(net, [50])
    assert "--costs" not in str(e.value)
    gens = pd.DataFrame({"index": [0], "cost_per_mwh": [20], "cost_per_mw2h": [0]})
    assert solve(net, [50], gens=gens).objective == pytest.approx(1000)


def test_shedding_beside_uncalled_offers_is_a_warning():
    net = market(load={"load_type": 0.5, "participation": 0.01})

    def uncalled(result):
        return [
            text.split(" was not called")[0] for text in result.warnings if "not called" in text
        ]

    assert uncalled(solve(net, [100])) == []
    assert uncalled(solve(net, [220])) == ["load:0: its interruption contract"]
    assert uncalled(gridils.shed(net, model="dc")) == []
    shed = gridils.shed(net, model="dc", load_scale=2.2)
    assert uncalled(shed) == ["load:0: its interruption contract", "load:0: its demand bid"]


MATPOWER = """function mpc = day
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 100 1 1.1 0.9; 2 1 50 0 0 0 1 1 0 100 1 1.1 0.9];
mpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1 -360 360];
mpc.gen = [
1 0 0 9 -9 1 100 1 100 0 0 0 0 0 0 0 9 4 10 0 0;
1 0 0 9 -9 1 100 1 100 0 0 0 0 0 0 0 3 3 3 0 0;
1 0 0 9 -9 1 100 1 100 0 0 0 0 0 0 0 0 0 0 0 0];
mpc.gencost = [2 1 1 2 10 0; 2 2 2 2 50 0; 2 3 STOP 2 90 0];
"""


def test_ramps_and_switching_costs_from_a_matpower_file(tmp_path):
    (path := tmp_path / "day.m").write_text(MATPOWER.replace("STOP", "7"))
    net = gridils.read_network(path)
    assert net.gen["ramp_down_mw_per_h"].fillna(-1).tolist() == [20, 180, -1]
    assert net.gen["stop_cost"].tolist() == [1, 2, 7]
    assert solve(net, [30, 90]).objective == pytest.approx(300 + 500 + 2000)
    path.write_text(MATPOWER.replace("STOP", "3"))
    net = gridils.read_network(path)
    assert "stop_cost" not in net.gen
    assert any("SHUTDOWN only repeats" in text for text in solve(net, [30]).warnings)
