"""Wu's chapters 5 and 6.4.1. The expected values were computed apart from gridils."""

import numpy as np
import pandas as pd
import pytest

import gridils


def taken(result, state="intact"):
    actions = result.actions[result.actions["state"] == state]
    return dict(zip(actions["action"] + " " + actions["bus"], actions["mw"], strict=True))


def currents_pu(result, column):
    ends = result.breaches["element"].str.extract(r"\((.*)\)")[0]
    keys = zip(result.breaches["state"], ends, strict=True)
    return dict(zip(keys, result.breaches[column] / 100, strict=True))


PLACES = [("1-3", "1-2"), ("3-4", "1-2"), *(("2-5", at) for at in ("2-6", "4-6", "5-7", "6-7"))]


@pytest.mark.parametrize(
    ("limit", "expected_pu"),
    [
        ("series-current", (1.3391, 1.3136, 0.8350, 0.9524, 1.1329, 1.3746)),
        ("current", (1.3447, 1.3193, 0.8359, 0.9526, 1.1330, 1.3749)),
    ],
)
def test_table_5_1(thesis, limit, expected_pu):
    result = gridils.ilm("bus30", **thesis | {"limit": limit}, fee="cost", lerner=False)
    expected = dict(zip(PLACES, expected_pu, strict=True))
    assert currents_pu(result, "before") == pytest.approx(expected, abs=0.0005)


def test_table_5_2_with_only_active_power_curtailed(thesis):
    result = gridils.ilm("bus30", **thesis, keep_mvar=True, fee="thesis")
    assert taken(result) == pytest.approx({"curtail 3": 0.96, "curtail 5": 36.148}, abs=0.002)
    published = dict(zip(PLACES, (0.9409, 0.9259, 0.6500, 0.6920, 0.6957, 0.9061), strict=True))
    assert currents_pu(result, "after") == pytest.approx(published, abs=0.0002)
    assert result.cost_per_h == pytest.approx(338.06, abs=0.05)


def test_the_low_price_column_of_table_5_2_overloads_line_5_7(thesis):
    net = gridils.read_network("bus30")
    net.load.loc[[0, 2], "p_mw"] -= [0.96, 32.16]
    net.gen.loc[3, "p_mw"] += 5.27
    found = currents_pu(gridils.ilm(net, **thesis, fee="cost", lerner=False), "before")
    assert found["2-5", "5-7"] == pytest.approx(0.7375, abs=0.0005)


@pytest.mark.parametrize("price", [2, 10])
def test_preventive_optimum(thesis, price):
    result = gridils.ilm("bus30", **thesis, reschedule_price=price, fee="cost", lerner=False)
    assert taken(result) == pytest.approx({"curtail 5": 36.318}, abs=0.002)


def test_table_5_3_with_interruptible_load(thesis):
    result = gridils.ilm("bus30", **thesis, control="corrective", fee="thesis", probability=0.05)
    assert taken(result, "1-3") == pytest.approx({"curtail 3": 0.96, "curtail 4": 2.72}, abs=0.002)
    assert taken(result, "3-4") == pytest.approx({"curtail 4": 1.28}, abs=0.002)
    assert taken(result, "2-5") == pytest.approx({"curtail 5": 36.318}, abs=0.002)
    costs = result.outages["corrective_cost_per_h"]
    assert costs.tolist() == pytest.approx([21.00, 5.89, 212.12], abs=0.01)
    assert result.cost_per_h == pytest.approx(0.05 * costs.sum())


def test_table_5_3_with_rescheduling_alone(thesis):
    result = gridils.ilm("bus30", **thesis, control="corrective", means="reschedule")
    for state, mw in (("1-3", 3.661), ("3-4", 1.272)):
        assert taken(result, state) == pytest.approx({"lower 1": mw, "raise 11": mw}, abs=0.002)
    assert result.outages["corrective_cost_per_h"][0] == pytest.approx(2 * 10 * 3.661, abs=0.02)
    assert result.unsecured == ("2-5",)


def test_full_screening_finds_what_the_thesis_missed(thesis):
    result = gridils.ilm("bus30", **thesis | {"contingencies": "branches"}, fee="cost")
    found = currents_pu(result, "before")
    missed = {("line:6", "2-6"): 0.675, ("trafo:3", "22-24"): 0.203, ("trafo:3", "24-25"): 0.200}
    assert {place: found[place] for place in missed} == pytest.approx(missed, abs=0.0015)
    split = result.outages["outage"][result.outages["reason"].str.contains("cut off")]
    assert split.str.extract(r"\((.*)\)")[0].tolist() == ["9-11", "12-13", "25-26"]


@pytest.fixture
def chapter_6():
    held = [30, *range(34, 40)]
    return {
        "contingencies": {ends: f"branch@{ends}" for ends in ("6-7", "13-14")},
        "gens": pd.DataFrame({"bus": held, "max_reschedule_mw": 0}),
        "limit": "series-current",
        "q_limits": False,
        "control": "corrective",
        "fee": "cost",
    }


def test_table_6_1_and_the_shift_from_31_to_33(ilm, chapter_6):
    chapter_6["gens"] = pd.DataFrame({"bus": [30, 32, *range(34, 40)], "max_reschedule_mw": 0})
    result = ilm("bus39", **chapter_6, means="reschedule")
    squared = {place: pu**2 for place, pu in currents_pu(result, "before").items()}
    assert squared == pytest.approx({("6-7", "5-6"): 82.559, ("13-14", "4-5"): 18.329}, abs=0.02)
    for state, mw in (("6-7", 14.85), ("13-14", 58.12)):
        assert taken(result, state) == pytest.approx({"lower 31": mw, "raise 33": mw}, abs=0.1)


def test_curtailing_load_4(ilm, chapter_6):
    net = gridils.read_network("bus39")
    net.load["firm"] = net.load["p_mw"] != 500
    assert taken(ilm(net, **chapter_6), "13-14") == pytest.approx({"curtail 4": 50.97}, abs=0.1)


def test_full_screening_finds_four_more_overloads_on_39_buses(ilm):
    options = {"limit": "series-current", "q_limits": False, "fee": "cost"}
    result = ilm("bus39", control="corrective", capability=0, **options)
    outages = result.outages.set_index(result.outages["outage"].str.extract(r"\((.*)\)")[0])
    split = outages["reason"].str.contains("cut off")
    assert split.sum() == 11
    overloading = set(outages.index[~split & (outages["loading_before_percent"] > 100)])
    assert overloading == {"6-7", "13-14", "16-21", "21-22", "23-24", "28-29"}


class Raised(gridils.SecurityLimit):
    """Holds one unit to a published output."""

    name, unit, tolerance, floor = "output", "MW", 1e-6, True

    def __init__(self, row, output_mw):
        self.row, self.output_mw = row, output_mw

    def read(self, point):
        units, loads = point.grid.units, point.grid.loads
        gradient = gridils.Gradient(np.eye(1, len(units), self.row), np.zeros((1, len(loads))))
        return gridils.Reading(
            units.p_mw[[self.row]], np.array([self.output_mw]), str, lambda rows: gradient
        )


@pytest.mark.parametrize(
    ("name", "row", "mw", "price", "cost_per_h"),
    [
        ("bus30", 2, 3.80, 10, 76),
        ("bus30", 2, 1.28, 10, 25.6),
        ("bus39", 3, 11.9, 15, 357),
        ("bus39", 3, 14.9, 15, 447),
        ("bus39", 0, 138, 6, 1656),
    ],
)
def test_the_rescheduling_costs_of_tables_5_3_6_3_and_7_2(ilm, name, row, mw, price, cost_per_h):
    net = gridils.read_network(name)
    limit = Raised(row, net.gen["p_mw"][row] + mw)
    result = ilm(net, contingencies="none", limit="none", limits=limit, reschedule_price=price)
    assert result.cost_per_h == pytest.approx(cost_per_h, abs=0.01)
