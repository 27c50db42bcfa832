"""Flows, binding limits and price parts of a schedule, and whose reserve counts. All by hand."""

import pandapower as pp
import pytest
from days import METHODS, by_hour, market, scenario_table, solve, store, triangle


def operator(result):
    return result.statement.query("role == 'operator'")["payment"].sum()


@pytest.mark.parametrize("method", METHODS)
def test_a_limit_has_its_shadow_price_and_the_prices_their_parts(method):
    """Two thirds of a MW sent take the direct line, so a MW of its rating saves 1.5 x 40."""
    result = solve(triangle(40.0), [30, 100], method=method)
    assert by_hour(result.flows, "flow_mw", id="line:0") == pytest.approx([20, 40])
    assert by_hour(result.flows, "max_loading_percent", id="line:0") == pytest.approx([50, 100])
    (limit,) = result.limits.itertuples()
    assert (limit.hour, limit.id, limit.outage) == (2, "line:0", "")
    assert (limit.flow_mw, limit.shadow_price_per_mwh) == pytest.approx((40, 60))
    prices = result.prices.query("hour == 2")
    assert prices["lmp_energy"].tolist() == pytest.approx([50, 50, 50])
    assert prices["lmp_congestion"].tolist() == pytest.approx([-40, 0, -20])
    assert operator(result) == pytest.approx(40 * 60)


def test_a_limit_after_an_outage_names_it():
    result = solve(triangle(40.0), [100], n_minus_1=True)
    (limit,) = result.limits.itertuples()
    assert limit.id == "line:0"
    assert limit.outage.split()[0] in ("line:1", "line:2")
    assert (limit.flow_mw, limit.shadow_price_per_mwh) == pytest.approx((40, 40))
    assert operator(result) == pytest.approx(40 * 40)


def test_a_double_circuit_is_priced_for_each_mw_of_the_whole_branch():
    net = market(rating_mva=30.0)
    net.line["parallel"] = 2
    days = scenario_table(low={"load_mw": [50]}, high={"load_mw": [100]})
    (limit,) = solve(net, [100], scenarios=days).limits.itertuples()
    assert (limit.flow_mw, limit.probability) == pytest.approx((60, 0.5))
    assert limit.shadow_price_per_mwh == pytest.approx(0.5 * 40)


def test_the_flow_of_a_phase_shift_pays_no_rent():
    net = market(rating_mva=40.0)
    pp.create_transformer_from_parameters(net, 0, 1, 100, 100, 100, 0, 10, 0, 0, shift_degree=1)
    result = solve(net, [100])
    sent_mw = 80 - 1000 * 3.141592653589793 / 180
    assert result.status == "solved"
    assert operator(result) == pytest.approx(40 * sent_mw)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("direction", ["reserve_mw", "reserve_down_mw"])
def test_what_is_cut_off_holds_no_reserve(method, direction):
    """The far bus has more capacity than the rest, a store, and a small load of its own."""
    net = market(cheap={"max_mw": 500.0})
    pp.create_load(net, 0, 20.0, penalty_per_mwh=1000.0)
    store(net, 0, soc_percent=100.0)
    days = scenario_table(cut={"load:0": [60, 60], "load:1": [20, 20], "out": ["", "line:0"]})
    more = {direction: [70, 70]}
    result = solve(net, [80, 80], more, scenarios=days, method=method, reserve_penalty=100)
    lacking_mw = 70 - (40 if direction == "reserve_mw" else 60)
    assert result.status == "solved"
    assert result.reserves["shortfall_mw"].tolist() == pytest.approx([0, lacking_mw])
