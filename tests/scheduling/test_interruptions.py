"""Interruption contracts in a schedule. With k1 = 0, type 0.7 costs 6.9 per MWh."""

import json
from dataclasses import replace
from itertools import groupby, product

import numpy as np
import pandapower as pp
import pytest
from days import METHODS, hourly, market, scenario_table, solve, unit
from nets import add_line, empty

import gridils
from gridils.scheduling.checks.checker import check_plan
from gridils.scheduling.inputs.compile import compile_study
from gridils.scheduling.model import rules
from gridils.scheduling.model.calls import best_calls
from gridils.scheduling.model.case import Interruptions
from gridils.scheduling.model.plan import SchedulePlan
from gridils.scheduling.results import fees
from gridils.scheduling.search import tasks
from gridils.scheduling.settings import ModelSettings

#: Short of the 100 MW of free supply by these amounts.
SHORT_MW = np.array([10, 30, 20, 0, 25, 5])


def contracted(**terms):
    net = empty(2)
    add_line(net, 0, 1)
    unit(net, 1.0)
    columns = {"penalty_per_mwh": 1000.0, "load_type": 0.7, "interruptible_mw": 40.0}
    pp.create_load(net, 1, 100.0, **columns | terms)
    return net


def day(net, short_mw=SHORT_MW, **options):
    result = solve(net, 100 + np.array(short_mw), **{"contracts": True, "k1": 0.0} | options)
    assert result.status == "solved", result.reason
    return result


TERMS = {
    "none": ({}, [10, 30, 20, 0, 25, 5]),
    "notice": ({"notice_h": 1.5}, [0, 0, 20, 0, 25, 5]),
    "duration": ({"max_interruption_h": 2.5}, [0, 30, 20, 0, 25, 5]),
    "calls": ({"max_interruption_h": 1, "max_calls": 2}, [0, 30, 0, 0, 25, 0]),
    "one call spans a lull": ({"max_interruption_h": 4, "max_calls": 1}, [0, 30, 20, 0, 25, 0]),
    "none left": ({"max_calls": 2, "calls_used": 2}, [0] * 6),
    "running": (
        {"max_interruption_h": 3, "max_calls": 0, "interrupted_h": 1, "notice_h": 4},
        [10, 30, 0, 0, 0, 0],
    ),
    "cap": ({"max_shed_mw": 30, "max_shed_percent": 0}, [10, 30, 20, 0, 25, 5]),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("terms", "called_mw"), TERMS.values(), ids=TERMS)
def test_the_terms_decide_which_shortfalls_are_called(method, terms, called_mw):
    result, mwh = day(contracted(**terms), method=method, marginal_type=0.7), sum(called_mw)
    assert result.demand["called_mw"].tolist() == pytest.approx(called_mw)
    assert result.objective == pytest.approx(600 + 6.9 * mwh + 1000 * (90 - mwh))
    assert (result.not_served_mwh, result.fee) == pytest.approx((90 - mwh, 6.9 * mwh))


def test_limits_in_hours_hold_with_half_hours():
    net = contracted(notice_h=0.5, max_interruption_h=1.0, max_calls=1)
    profiles = hourly(load_mw=100 + SHORT_MW[[1, 0, 2, 4]])
    result = gridils.schedule(
        net, profiles=profiles, hours=2, period_minutes=30, contracts=True, k1=0.0, jobs=1
    )
    assert result.demand["called_mw"].tolist() == pytest.approx([0, 0, 20, 25])
    assert result.fee == pytest.approx(13.8 * 22.5)


def test_the_next_day_has_the_calls_that_are_left_and_the_call_that_is_running(tmp_path):
    net = contracted(max_interruption_h=3, max_calls=2)
    first = day(net, [0, 0, 10, 10], marginal_type=0.7)
    state = first.end_state.query("table == 'load'").iloc[0]
    assert (state.calls_used, state.interrupted_h) == (1, 2)
    (tmp_path / "result.json").write_text(json.dumps(first.to_dict()))
    second = day(net, [30, 10, 20, 20, 20, 5], after=tmp_path, marginal_type=0.7)
    assert second.demand["called_mw"].tolist() == pytest.approx([30, 0, 20, 20, 20, 0])
    assert day(net, [10], after=second).called_mwh == 0


@pytest.mark.parametrize("method", METHODS)
def test_a_load_that_is_cut_off_is_not_called(method):
    days = scenario_table(cut={"load_mw": [120, 120], "out": ["", "line:0"]})
    result = day(contracted(), [20, 20], scenarios=days, method=method, marginal_type=0.7)
    assert result.demand["called_mw"].tolist() == pytest.approx([20, 0])
    assert result.not_served_mwh == pytest.approx(120)


@pytest.mark.parametrize(
    ("recommitted", "redispatched", "doubts"), [(1e9, 1e9, 0), (0, 1e9, 0), (0, 0, 1)]
)
def test_the_rent_ends_where_a_unit_is_cheaper(monkeypatch, recommitted, redispatched, doubts):
    """Against a unit at 10, types down to 0.6 are called; against one at 50, all are."""
    monkeypatch.setattr(fees, "_MOST_RECOMMITTED", recommitted)
    monkeypatch.setattr(fees, "_MOST_REDISPATCHED", redispatched)
    net = market(load={"load_type": 0.7, "interruptible_mw": 20.0})
    result = day(net, [-20, 50], method="decomposition")
    paid = result.statement.set_index("product")["payment"]
    assert paid["interruption"] == pytest.approx(6.9 * 40)
    assert paid["information rent"] == pytest.approx(23 * (0.1 * 20 + 0.3 * 20))
    assert sum("up to 92.00 too low" in text for text in result.warnings) == doubts


def test_opting_out_earns_no_more_than_the_lowest_contract():
    result = day(contracted(load_type=0.0), [50])
    assert result.loads["shed_compensation"].sum() == pytest.approx(13.8 * 40 + 1000 * 10)


@pytest.mark.parametrize(
    ("field", "value", "check"),
    [
        ("notice_h", 2, "contract terms"),
        ("longest_h", 1, "contract terms"),
        ("running_h", 1, "contract terms"),
        ("calls_left", 1, "contract terms"),
        ("offered_mw", 25, "contracts"),
        ("cap_mw", 25, "contracts"),
        ("block_per_mwh", 8, "cost"),
    ],
)
def test_the_checker_finds_each_broken_term(field, value, check):
    net, settings = contracted(max_interruption_h=3), ModelSettings(hours=6, contracts=True)
    case = compile_study(net, hourly(load_mw=100 + SHORT_MW), settings).case
    on = np.ones((1, 6), dtype=bool)
    found = tasks.dispatch(case, tasks.Task(case.forecast(), rules.with_transitions(case, on)))
    plan = SchedulePlan(case, [case.forecast()], on, [found.dispatch])
    assert all(each.passed for each in check_plan(plan))
    terms = case.interruptions
    terms = replace(terms, **{field: np.full_like(getattr(terms, field), value)})
    checks = check_plan(replace(plan, case=replace(case, interruptions=terms)))
    assert check in {each.name for each in checks if not each.passed}


def test_rounding_finds_the_best_calls_of_all_that_the_terms_allow():
    rng = np.random.default_rng(0)

    def allowed(states, notice_h, longest_h, calls, running_h):
        runs = [(on, len(list(group))) for on, group in groupby([True] * running_h + [*states])]
        starts = np.cumsum([-running_h] + [length for _, length in runs])
        new = [at for (on, _), at in zip(runs, starts, strict=False) if on and at >= 0]
        brief = all(length <= longest_h for on, length in runs if on)
        return brief and len(new) <= calls and all(at >= notice_h for at in new)

    for terms in product((0, 2), (2, 3, np.inf), (0, 2, np.inf), (0, 2)):
        worth, fields = rng.random(7), ("notice_h", "longest_h", "calls_left", "running_h")
        given = {name: np.array([x], float) for name, x in zip(fields, terms, strict=True)}
        found = best_calls(replace(Interruptions.none(1, 7), **given), 0, worth)
        best = max(worth @ s for s in product((False, True), repeat=7) if allowed(s, *terms))
        assert allowed(found.tolist(), *terms)
        assert worth @ found == pytest.approx(best)
