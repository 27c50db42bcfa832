"""Shedding in whole feeders, against sums by hand and against trying every set."""

import itertools
from dataclasses import replace

import device_nets
import nets
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from command import gridils_command

import gridils
from gridils.grid.outage import Outage
from gridils.shedding import feeder_search
from gridils.shedding.answer import Answer, first_answer
from gridils.shedding.compile import compile_study
from gridils.shedding.feeder_cuts import LimitCuts
from gridils.shedding.feeder_near_sets import NearSets
from gridils.shedding.positions import solve_with_devices
from gridils.shedding.solver_choice import with_solver
from gridils.shedding.study import Settings


def table(*rows):
    """Of load 0, by MW and penalty."""
    names = [f"F{n}" for n in range(len(rows))]
    return pd.DataFrame(rows, columns=["mw", "penalty_per_mwh"]).assign(index=0, feeder=names)


def opened(result):
    return result.feeders.feeder[result.feeders.state == "opened"].tolist()


def random_case(seed, count=6):
    """In turn AC, DC, AC with costs and squares, and AC with a load that has no feeders."""
    net, rng, kind = nets.random_grid(seed), np.random.default_rng(seed), seed % 4
    net.load[["p_mw", "q_mvar"]] *= 1.2 * net.gen.max_p_mw.sum() / net.load.p_mw.sum()
    options = {"model": "dc" if kind == 1 else "ac", "costs": kind == 2}
    if kind == 2:
        net.load["penalty_per_mw2h"] = rng.uniform(0, 30, len(net.load))
        for unit in net.gen.index:
            pp.create_poly_cost(net, unit, "gen", rng.uniform(100, 900), cp2_eur_per_mw2=2)
    load = np.resize(net.load.index[int(kind == 3) :], max(count, len(net.load)))
    weight = pd.Series(rng.uniform(0.3, 1, len(load)))
    mw = weight / weight.groupby(load).transform("sum") * net.load.p_mw[load].to_numpy()
    penalty = np.where(rng.random(len(load)) < 0.5, rng.uniform(500, 5000, len(load)), np.nan)
    return net, pd.DataFrame({"index": load, "mw": mw, "penalty_per_mwh": penalty}), options


def least_cost_of_any_set(net, feeders, options):
    """Each set is solved with its loads held, in the order of its penalties."""
    case = compile_study(net, Settings(**options)).case(Outage())
    load, mw = feeders["index"].to_numpy(), feeders.mw.to_numpy()
    own = net.load.penalty_per_mwh.to_numpy()[load]
    price = feeders.penalty_per_mwh.fillna(pd.Series(own)).to_numpy()
    listed, least = np.isin(net.load.index, load), np.inf
    sets = np.array(list(itertools.product((0, 1), repeat=len(load))))
    for chosen in sets[np.argsort(sets @ (price * mw))]:
        if chosen @ (price * mw) >= least:
            break
        shed_mw = np.bincount(load, chosen * mw, len(net.load))
        most_mw = np.where(listed, shed_mw, case.max_shed_mw)
        is_short = (net.load.p_mw - most_mw).sum() > net.gen.max_p_mw.sum()
        if is_short or (shed_mw > case.max_shed_mw + 1e-6).any():
            continue
        held = replace(case, min_shed_mw=shed_mw, max_shed_mw=most_mw)
        found = solve_with_devices(held, None) if len(case.position) else first_answer(held, None)
        if found is not None:
            least = min(least, found.cost_per_h + chosen @ ((price - own) * mw))
    return least


@pytest.mark.parametrize("seed", range(8))
def test_the_set_is_the_cheapest_of_all(seed, always, monkeypatch):
    net, feeders, options = random_case(seed)
    least = least_cost_of_any_set(net, feeders, options)
    monkeypatch.setattr(feeder_search, "_GAP", 1e-6)
    # The last takes these few as it would take many.
    for solver, few in (("auto", 30), ("ipopt", 30), ("auto", 0)):
        monkeypatch.setattr(feeder_search, "_FEW", few)
        result = gridils.shed(net, feeders=feeders, solver=solver, **options)
        assert result.cost_per_h == pytest.approx(least, 1e-5)
        assert result.bound_per_h <= result.cost_per_h and result.checks.passed.all()


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_two_dear_feeders_that_fit_beat_a_cheap_large_one(model):
    """10 MW must go. In any amounts, they would come from the feeder at 500 per MWh."""
    feeders = table((40, 500), (6, 1000), (5, np.nan), (3, 900), (46, 3000))
    result = gridils.shed(nets.two_bus(), feeders=feeders, penalty=1200, model=model)
    assert opened(result) == ["F1", "F2"]
    assert [result.shed_mw, result.cost_per_h] == pytest.approx([11, 6 * 1000 + 5 * 1200])
    assert result.bound_per_h == pytest.approx(10 * 500, 1e-5)
    assert result.buses.lsmp.tolist() == pytest.approx([500, 500], 1e-4)
    assert result.loads.compensation_per_h.sum() == pytest.approx(12000)
    assert "2 feeders opened" in str(result) and "5,000 per h" in str(result)


def test_feeders_follow_the_load_scale_and_leave_the_rest_of_the_load():
    net, feeders = nets.two_bus(), table((20, 100), (30, 100))
    result = gridils.shed(net, feeders=feeders, load_scale=1.2, penalty=1000, model="dc")
    assert opened(result) == ["F1"] and result.shed_mw == pytest.approx(36)
    assert any("60 MW of 1 load is in none" in note for note in result.notes)
    assert gridils.shed(net, feeders=feeders, load_scale=2, model="dc").status == "infeasible"


def test_no_set_may_fit_where_some_amount_would():
    net = nets.two_bus()
    net.gen["min_p_mw"] = 80.0
    result = gridils.shed(net, feeders=table((5, 100), (95, 100)), penalty=1000)
    assert result.status == "infeasible" and "whole feeders" in result.reason
    assert result.bound_per_h == pytest.approx(1000, 1e-5)


def test_a_phase_shifter_spares_feeders():
    net = device_nets.parallel_paths()
    net.load["penalty_per_mwh"] = 1000.0
    feeders = table(*((mw, np.nan) for mw in (7, 18, 45, 80)))
    moving, locked = (
        gridils.shed(net, feeders=feeders, devices=rule) for rule in ("regulate", "locked")
    )
    assert moving.cost_per_h == pytest.approx(least_cost_of_any_set(net, feeders, {}))
    assert moving.cost_per_h < locked.cost_per_h and moving.devices.moved.any()


def test_a_search_that_is_cut_short_says_what_is_left(monkeypatch):
    monkeypatch.setattr(feeder_search, "_ROUNDS_OF_FEW", 0)
    feeders = table((40, 500), (9, 900), (10.5, 1000), (40.5, 3000))
    result = gridils.shed(nets.two_bus(), feeders=feeders, model="dc")
    # Rounding up opens the middle two for 18,600 per h; the third would do for 10,500.
    assert any("might save up to 8,100 per h" in text for text in result.warnings)


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_a_cut_gives_no_credit_to_a_load_that_cannot_help(model, always):
    """The line carries 70 of the far load's 100 MW. The other load is beside the unit."""
    net = nets.two_bus(supply_mw=500, rating_mva=70)
    pp.create_load(net, 0, 50)
    study = with_solver(compile_study(net, Settings(model=model, limit="mw")), "auto")
    cuts = LimitCuts(study.case(Outage()), np.array([True, True]), coarse=True)
    for far_mw in (10.0, 25.0):
        cut = cuts.find(np.array([far_mw, 0.0]))
        assert cut.slope == pytest.approx([-1, 0], abs=1e-3)
        assert 30 - far_mw - 0.01 < cut.gap_mw < 30 - far_mw + 1e-5
    assert cuts.find(np.array([30.0, 0.0])) is None


def many_feeders():
    """Forty of one penalty, and the least sum of them that covers the 10 MW that must go."""
    mw = np.random.default_rng(0).uniform(2.3, 2.6, 40).round(2)
    sums = {0.0}
    for each in mw:
        sums |= {round(total + each, 2) for total in sums if total < 10}
    return table(*((each, 1000) for each in mw)), min(total for total in sums if total >= 10)


def test_among_many_feeders_it_finds_a_sum_that_fits(always):
    feeders, least_mw = many_feeders()
    result = gridils.shed(nets.two_bus(), feeders=feeders)
    assert least_mw - 1e-6 < result.shed_mw < least_mw * 1.002


def test_a_set_that_is_wrongly_taken_to_hold_is_not_the_answer(always, monkeypatch):
    """The cheapest set is solved in full only at the end, and may then fail."""
    (feeders, least_mw), propose, asked = many_feeders(), NearSets.propose, []
    too_few, find = np.arange(len(feeders)) == 0, LimitCuts.find

    def first_too_few(*arguments):
        asked.append(True)
        return too_few if len(asked) == 1 else propose(*arguments)

    monkeypatch.setattr(NearSets, "propose", first_too_few)
    monkeypatch.setattr(LimitCuts, "find", lambda own, mw: find(own, mw) if mw[0] > 3 else None)
    result = gridils.shed(nets.two_bus(), feeders=feeders)
    assert least_mw - 1e-6 < result.shed_mw < least_mw * 1.002 and len(asked) > 1


def test_a_set_that_no_solver_can_solve_is_left_as_a_doubt(monkeypatch):
    def failing_at_11_mw(case, warm):
        if case.min_shed_mw[0] == pytest.approx(11):
            return Answer(case, "failed", "No solver converged.")
        return solve_with_devices(case, warm)

    monkeypatch.setattr(feeder_search, "solve_with_devices", failing_at_11_mw)
    result = gridils.shed(nets.two_bus(), feeders=table((11, 1000), (15, 1000)), model="dc")
    assert opened(result) == ["F1"]
    assert any("might save up to 4,000 per h" in text for text in result.warnings)


@pytest.mark.parametrize("seed", [152, 236])
def test_a_set_beyond_the_most_that_may_be_shed_rules_out_no_other(seed, always):
    """Rounding up the continuous optimum gives such a set."""
    net, feeders, _ = random_case(seed, count=8)
    net.load["max_shed_mw"] = 0.7 * net.load.p_mw
    result = gridils.shed(net, feeders=feeders)
    assert result.cost_per_h == pytest.approx(least_cost_of_any_set(net, feeders, {}), 1e-5)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_among_many_feeders_there_may_be_no_set():
    net = nets.two_bus()
    net.load["max_shed_mw"] = 11.0
    result = gridils.shed(net, feeders=table(*[(3, 100)] * 31), model="dc")
    assert result.status == "infeasible" and "whole feeders" in result.reason


def test_a_screening_opens_feeders_and_pays_for_those_cut_off(tmp_path, monkeypatch):
    net = nets.two_bus(supply_mw=200, rating_mva=70)
    nets.add_line(net, 0, 1, rating_mva=70)
    pp.to_json(net, str(tmp_path / "net.json"))
    table((25, 100), (35, 200), (40, 900)).to_csv(tmp_path / "feeders.csv", index=False)
    (tmp_path / "study.toml").write_text(
        'format_version = 1\ncommand = "screen"\nnet = "net.json"\nfeeders = "feeders.csv"\n'
        'model = "dc"\njobs = 1\n[contingencies]\none = "line:0"\nboth = ["line:0", "line:1"]\n'
    )
    found = gridils.run(tmp_path / "study.toml").contingencies.set_index("id")
    columns = ["shed_mw", "cost_per_h", "bound_per_h", "lsmp"]
    assert found.loc["one", columns].tolist() == pytest.approx([35, 7000, 2500 + 1000, 200])
    assert found.feeders["one"] == "F1 (load:0)" and "flow limit" in found.binding_limit["one"]
    assert found.cost_per_h["both"] == pytest.approx(2500 + 7000 + 36000)
    monkeypatch.chdir(tmp_path)
    ran = gridils_command("shed net.json --trip line:0 --model dc --feeders feeders.csv --out out")
    assert ran.code == 0 and opened(gridils.load_result("out")) == ["F1"]


def test_a_load_without_feeders_is_named():
    net = nets.two_bus()
    pp.create_load(net, 1, 5, penalty_per_mwh=10)
    result = gridils.shed(net, feeders=table((12, 100), (88, 100)), penalty=1000, model="dc")
    assert result.loads.shed_mw.tolist() == pytest.approx([12, 3])
    assert any(text.startswith("load:1: no feeder") for text in result.warnings)
    with pytest.raises(gridils.InputError, match="has 2 loads"):
        gridils.shed(net, feeders=pd.DataFrame({"bus": [net.bus.name[1] or "1"], "mw": [5]}))


@pytest.mark.parametrize(
    ("feeders", "message"),
    [
        (table((60, 1), (60, 1)), "add up to 120 MW, and the load is 100 MW"),
        (table((np.nan, 1)), "mw is blank"),
        (table((5, -1)), "penalty_per_mwh is '-1"),
        (table((5, 1)).assign(index=7), "no load with index 7"),
        (table(), "no feeders"),
    ],
)
def test_bad_feeders_are_refused(feeders, message):
    with pytest.raises(gridils.InputError, match=message):
        gridils.shed(nets.two_bus(), feeders=feeders)


def test_a_feeder_with_no_penalty_is_opened_only_if_it_helps():
    # 30 MW are short. No sum of the free feeders covers that, and the dear one does alone.
    feeders = table((8, 0), (12, 0), (35, 1000))
    result = gridils.shed(nets.two_bus(supply_mw=70, load_mw=100), feeders=feeders, model="dc")
    assert opened(result) == ["F2"]


def test_a_feeder_with_no_penalty_costs_exactly_nothing():
    feeders = table((21.283, 0), (59, 500))
    result = gridils.shed(nets.two_bus(), feeders=feeders, penalty=1000, model="dc")
    assert opened(result) == ["F0"] and result.cost_per_h == 0


def test_a_feeder_that_is_listed_twice_is_refused():
    feeders = table((20, 1000), (20, 1000)).assign(feeder="A")
    with pytest.raises(gridils.InputError, match="has feeder 'A' in row"):
        gridils.shed(nets.two_bus(supply_mw=70, load_mw=100), feeders=feeders)


def test_the_default_penalty_is_named_only_for_loads_that_it_prices():
    net = gridils.read_network("bus9")
    net.load = net.load.drop(columns="penalty_per_mwh")
    feeders = pd.DataFrame({"index": net.load.index, "mw": net.load.p_mw, "penalty_per_mwh": 500})
    assert not gridils.shed(net, feeders=feeders, model="dc").warnings
    feeders.loc[1, "mw"] /= 2
    (warning,) = gridils.shed(net, feeders=feeders, model="dc").warnings
    assert warning.startswith("load:1: no penalty is given")
