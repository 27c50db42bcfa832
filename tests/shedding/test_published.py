"""Tikdari et al., Tables II and III, and PGLib-OPF's baseline.

The paper prints no price below its cheapest penalty, so the expected prices come from a separate
polar AC model; docs/validation/shedding.md sets them beside the printed ones.
"""

import nets
import pytest
from baseline import baseline_objectives, printed_error

import gridils

approx = pytest.approx


def paper_case(net, trip, limit, **options):
    result = gridils.shed(net, trip=trip, redispatch="none", limit=limit, **options)
    return result, result.buses.set_index("name")


def test_four_bus_dc_case_worked_by_hand():
    result, buses = paper_case("bus4", "gen:G4-1", "mw", model="dc")
    assert list(buses.shed_mw[["2", "3"]]) == approx([50, 30], abs=1e-6)
    assert list(buses.lsmp) == approx([250, 1000, 2000, 1750], abs=1e-6)
    assert list(result.loads.next_mw_share) == approx([0.25, 0.75], abs=1e-6)
    # One more MW on line 1-3 moves 2.5 MW of shedding from bus 3 to bus 2.
    flow = result.limits[result.limits.kind == "flow"]
    assert list(flow.element) == ["line:1 (1-3)"]
    assert list(flow.shadow_price_per_h) == approx([2500])
    assert list(result.settlement.payment_per_h) == approx([-140_000, 50_000, 60_000, 30_000])
    assert list(result.settlement.role) == ["tripped", "shed", "shed", "balance"]


@pytest.mark.parametrize(
    ("trip", "limit", "shed_mw", "lsmp", "price_tolerance"),
    [
        ("gen:G4-1", "none", [80, 0], [1000, 1000], 0.01),
        ("gen:G4-1", "mw", [59.354, 20.646], [-153.8, 1779.6], 0.5),
        ("gen:G1-1", "none", [170, 0], [1000, 1000], 0.01),
        ("gen:G1-1", "mw", [170, 0], [1000, 1000], 0.01),
    ],
    ids="ABCD",
)
def test_table_two(trip, limit, shed_mw, lsmp, price_tolerance):
    _, buses = paper_case("bus4", trip, limit)
    assert list(buses.shed_mw[["2", "3"]]) == approx(shed_mw, abs=0.01)
    assert list(buses.lsmp[["1", "4"]]) == approx(lsmp, abs=price_tolerance)


@pytest.mark.parametrize(("band_pu", "shed_mw"), [(0.05, 57.2), (0.15, 62.9)])
def test_table_two_case_b_depends_on_the_voltage_limits(band_pu, shed_mw):
    net = gridils.read_network("bus4")
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 1 - band_pu, 1 + band_pu
    assert paper_case(net, "gen:G4-1", "mw")[1].shed_mw["2"] == approx(shed_mw, abs=0.05)


@pytest.mark.parametrize(
    ("trip", "limit", "printed_cost", "cost", "shed_mw", "lsmp"),
    [
        ("gen@3", "none", 82605, 82601.0, [82.601, 0, 0], [1002.9, 983.1, 1000.5]),
        ("gen@3", "mw", 119749, 119742.6, [29.743, 0, 52.941], [1349.2, -278.9, 351.3]),
        ("gen@2", "none", 195011, 195004.8, [90, 70.003, 0], [1513.2, 1509.5, 1484.0]),
        ("gen@2", "mw", 226719, 226715.0, [62.858, 0, 96.386], [862.7, 1499.7, 1240.4]),
    ],
    ids="ABCD",
)
def test_table_three(trip, limit, printed_cost, cost, shed_mw, lsmp):
    result, buses = paper_case("bus9", trip, limit)
    assert result.cost_per_h == approx(cost, abs=1)
    assert result.cost_per_h == approx(printed_cost, rel=1e-4)
    assert list(buses.shed_mw[["5", "7", "9"]]) == approx(shed_mw, abs=0.01)
    assert list(buses.lsmp[["1", "2", "3"]]) == approx(lsmp, abs=0.5)
    assert result.units.p_mw.iloc[0] == approx(71.9547, abs=1e-4)


def test_pandapowers_case9_gives_case_a_too():
    net = nets.bundled("case9")
    net.load["penalty_per_mwh"] = [1000, 1500, 1700]
    assert paper_case(net, "gen@3", "none")[0].cost_per_h == approx(82601.0, abs=1)


@pytest.mark.parametrize(("name", "objective"), baseline_objectives(300).items())
def test_pglib_ac_objective_to_its_printed_digits(name, objective):
    result = gridils.shed(nets.pglib_path(name), costs=True, penalty=1e6)
    assert result.shed_mw == 0
    assert printed_error(result.cost_per_h, objective) <= 0.5
