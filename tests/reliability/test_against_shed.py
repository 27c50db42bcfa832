"""Small nets against `shed` on every state and hour, and prices against finite differences."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from failing_nets import built, by_brute_force, failing, hours_of, seeded

import gridils

DAY = hours_of(load_factor=[0.55, 1.0, 0.8])
TWO = hours_of(load_factor=[0.6, 1.0])
TOWER = ("line:0 + line:1", 0.004, 30.0)


def stepped(net):
    net.load["penalty_step1_mw"], net.load["penalty_step1_per_mwh"] = 8.0, [6000.0, 7000.0, 5000.0]


def with_minimums(net):
    """The unit on the spur stops when it is left alone with its small load."""
    net.gen.loc[1, "min_p_mw"] = 20.0


def with_contracts(net):
    net.load["load_type"], net.load["interruptible_mw"] = [0.6, np.nan, 0.8], [10.0, np.nan, 3.0]


CASES = {
    "one profile, swept": (1, stepped, hours_of(load_factor=[0.55, 1.0, 0.8]), {}),
    "minimum outputs": (2, with_minimums, TWO, {}),
    "wind and two load profiles": (
        3,
        None,
        TWO.assign(**{"load:0": [50, 20], "gen:2": [2, 25]}),
        {},
    ),
    "contracts": (4, with_contracts, hours_of(load_factor=[1.0]), {"contracts": True}),
    "AC": (5, None, TWO, {"model": "ac"}),
}


@pytest.mark.parametrize("case", CASES)
def test_every_figure_equals_that_of_shed_on_every_state(case):
    seed, change, profiles, options = CASES[case]
    net, options = seeded(seed), {"model": "dc"} | options
    if change:
        change(net)
    expected = by_brute_force(net, profiles, **options)
    result = gridils.reliability(net, profiles=profiles, precision=0, jobs=1, **options)
    close = {"rel": 1e-6 if options["model"] == "dc" else 1e-4, "abs": 1e-4}

    def of(prefix, keys):
        return pytest.approx([expected[f"{prefix} {key}"] for key in keys], **close)

    assert result.status == "solved" and result.ending == "enumerated"
    assert result.unsolved_h_per_year == 0 and (result.estimates["half_width"] == 0).all()
    assert 0 < expected["cut_off"] < expected["eens"] or case != "minimum outputs"
    assert result.eens_mwh_per_year == pytest.approx(expected["eens"], **close)
    assert result.consequential_mwh_per_year == pytest.approx(expected["cut_off"], **close)
    assert result.lole_h_per_year == pytest.approx(expected["lole"], **close)
    assert result.lolf_per_year == pytest.approx(expected["lolf"], **close)
    assert result.cost_per_year == pytest.approx(expected["cost"], **close)
    assert result.contracts["called_mwh_per_year"].sum() == pytest.approx(expected["called"])
    buses = result.buses
    assert buses["eens_mwh_per_year"].tolist() == of("eens", buses.index)
    assert buses["lole_h_per_year"].tolist() == of("lole", buses.index)
    assert buses["expected_lsmp"].tolist() == of("lsmp", buses.index)
    parts = buses.filter(regex="^expected_lsmp_").sum(axis=1)
    assert parts.tolist() == pytest.approx(buses["expected_lsmp"].tolist())
    assert result.hours["edns_mw"].tolist() == of("edns", range(len(profiles)))
    assert result.elements["when_out_mwh_per_year"].tolist() == of(
        "out", result.elements["element"]
    )


def test_a_common_mode_event_comes_on_top_of_the_elements_own_outages():
    net, peak = seeded(6), hours_of(load_factor=[1.0])
    listed = pd.DataFrame(
        {
            "name": "tower",
            "element": ["line:0", "line:1"],
            "probability": TOWER[1],
            "repair_time_h": TOWER[2],
        }
    )
    expected = by_brute_force(net, peak, [TOWER], model="dc")
    result = gridils.reliability(net, contingencies=listed, model="dc", jobs=1)
    assert result.eens_mwh_per_year == pytest.approx(expected["eens"])
    assert result.lolf_per_year == pytest.approx(expected["lolf"])
    tower = result.elements.set_index("element").loc["tower"]
    assert tower["when_out_mwh_per_year"] == pytest.approx(expected[f"out {TOWER[0]}"])


def cost(net, **options):
    return gridils.reliability(net, precision=0, jobs=1, **options).cost_per_year


@pytest.mark.parametrize(("model", "profiles"), [("dc", DAY), ("ac", None)])
def test_the_expected_lsmp_is_the_slope_of_the_expected_cost(model, profiles):
    """A firm MW is lost at bus 1, which a unit that never fails keeps alive."""
    net, step_mw = seeded(7), 0.01
    result = gridils.reliability(net, profiles=profiles, model=model, precision=0, jobs=1)
    pp.create_ward(net, 1, step_mw, 0, 0, 0)
    slope = (cost(net, profiles=profiles, model=model) - result.cost_per_year) / step_mw
    assert result.buses.at[1, "expected_lsmp"] * 8760 == pytest.approx(slope, rel=1e-3)
    assert result.buses.at[1, "worth_per_mw_year"] == pytest.approx(slope, rel=1e-3)


def test_shadow_prices_and_shares_are_what_a_reinforcement_saves():
    net, options = seeded(8), {"profiles": DAY, "model": "dc"}
    result = gridils.reliability(net, precision=0, jobs=1, **options)
    line = result.limits.query("kind == 'flow'").iloc[0]
    eased = copy.deepcopy(net)
    eased.line.loc[int(line["element"].split()[0][5:]), "max_i_ka"] += 0.01 / 110 / 3**0.5
    saved = (result.cost_per_year - cost(eased, **options)) / 0.01
    assert line["shadow_price_per_year"] == pytest.approx(saved, rel=1e-4)

    worst = result.elements.iloc[0]
    table, index = worst["element"].split(":")
    net[table].loc[int(index), "outage_rate_per_year"] = 0.0
    left = gridils.reliability(net, precision=0, jobs=1, **options).eens_mwh_per_year
    assert worst["avoidable_mwh_per_year"] == pytest.approx(result.eens_mwh_per_year - left)


@pytest.mark.parametrize("profiles", [None, hours_of(load_factor=[1.0, 0.5])])
def test_capacity_equal_to_the_load_is_no_loss_but_has_the_next_megawatts_price(profiles):
    """Two units of 50 MW: one meets half of the load exactly, and both meet the whole."""
    net = built([(0, 1, 500, 0)], [(0, 50, 0.1), (0, 50, 0.1)], [(1, 100, 1000)])
    result = gridils.reliability(net, profiles=profiles, model="dc", jobs=1)
    lolp, priced = (0.19, 1.0) if profiles is None else ((0.19 + 0.01) / 2, (1 + 0.19) / 2)
    assert result.lole_h_per_year == pytest.approx(8760 * lolp)
    assert result.buses["expected_lsmp"].tolist() == pytest.approx([1000 * priced] * 2)
    assert len(failing(net)) == 2 and result.enumerated_states == 3
    outputs = result.limits.query("kind == 'output'")["shadow_price_per_year"]
    assert len(outputs) == 2 and outputs.nunique() == 1


@pytest.mark.parametrize("quadratic", [0.0, 1.0])
@pytest.mark.parametrize("profiles", [None, hours_of(load_factor=[1.0, 0.5])])
def test_more_supply_saves_nothing_where_the_load_is_exactly_met(profiles, quadratic):
    """The line just carries the peak. Only its loss, with the unit beside the load, sheds any."""
    net = built([(0, 1, 50, 0.2)], [(0, 200, 0), (1, 60, 0.1)], [(1, 50, 1000)])
    net.load["penalty_per_mw2h"] = quadratic
    result = gridils.reliability(net, profiles=profiles, model="dc", jobs=1)
    last_per_mwh = 1000 + 2 * quadratic * (50 if profiles is None else 37.5)
    assert result.limits.empty
    assert result.buses["worth_per_mw_year"].tolist() == pytest.approx(
        [0, 8760 * 0.02 * last_per_mwh]
    )


@pytest.mark.parametrize(
    ("quadratic", "profiles"), [(0.0, None), (0.0, hours_of(load_factor=[1.0, 0.5])), (1.0, None)]
)
def test_supply_saves_the_last_megawatt_shed_and_not_the_next(quadratic, profiles):
    """With a unit out at the peak, the cheap load is shed whole, and the dear one not at all."""
    net = built([(0, 1, 500, 0)], [(0, 70, 0), (0, 60, 0.1)], [(1, 70, 5000), (1, 30, 1000)])
    net.load["penalty_per_mw2h"] = [quadratic, 0.0]
    result = gridils.reliability(net, profiles=profiles, model="dc", jobs=1)
    hours = 876 if profiles is None else 438
    assert result.buses["worth_per_mw_year"].tolist() == pytest.approx([1000 * hours] * 2)
    assert result.buses["expected_lsmp"].tolist() == pytest.approx([5000 * hours / 8760] * 2)
    limit = result.limits.query("kind == 'output'").iloc[0]
    if quadratic:
        assert limit["not_unique_percent"] == pytest.approx(100)
    else:
        assert limit["shadow_price_per_year"] == pytest.approx(1000 * hours)


def test_loads_of_equal_penalty_share_in_proportion():
    net = built(
        [(0, 1, 500, 0), (0, 2, 500, 0)], [(0, 60, 0), (0, 60, 0.1)], [(1, 25, 1000), (2, 75, 1000)]
    )
    result = gridils.reliability(net, model="dc", jobs=1)
    assert result.buses["eens_mwh_per_year"].tolist() == pytest.approx([0, 876 * 10, 876 * 30])
    assert any("For 100% of the EENS, loads of equal penalty" in note for note in result.notes)


def test_limits_that_bind_together_are_marked():
    """Two like lines in series: easing either alone saves nothing."""
    net = built([(0, 1, 30, 0), (1, 2, 30, 0)], [(0, 60, 0), (2, 30, 0.1)], [(2, 50, 1000)])
    flows = gridils.reliability(net, model="dc", jobs=1).limits.query("kind == 'flow'")
    assert flows["shadow_price_per_year"].sum() == pytest.approx(876 * 1000)
    assert flows["not_unique_percent"].min() == pytest.approx(100)


def test_calls_on_a_contract_and_the_shedding_that_they_avoid():
    """With a unit out, 30 MW are short: 20 are called, and 10 are shed."""
    net = built([(0, 1, 500, 0)], [(0, 70, 0), (0, 60, 0.1)], [(1, 100, 1000)])
    net.load["load_type"], net.load["interruptible_mw"], net.load["max_calls"] = 0.8, 20.0, 3
    result = gridils.reliability(net, model="dc", contracts=True, jobs=1)
    contract, figures = result.contracts.iloc[0], result.estimates.set_index("name")["value"]
    assert result.eens_mwh_per_year == pytest.approx(876 * 10)
    assert figures["avoided_mwh_per_year"] == pytest.approx(876 * 20)
    assert contract["called_mwh_per_year"] == pytest.approx(876 * 20)
    assert contract["calls_per_year"] == pytest.approx(876 / 50)
    paid = result.statement.set_index("product")["payment"]
    assert paid["shedding"] == pytest.approx(876 * 10 * 1000)
    assert paid["interruption"] == pytest.approx(876 * (0.0025 * 20**2 + 23 * 0.2 * 20))
    assert paid["purchases"] == pytest.approx(-result.cost_per_year)
    assert contract["duration_h"] == pytest.approx(50)
    assert "limits on the number, length and energy of calls are not held" in str(result.warnings)
    assert "was not called" in str(gridils.reliability(net, model="dc", jobs=1).warnings)
