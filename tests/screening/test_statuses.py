"""How outages end, on grids small enough to work out by hand."""

import json

import nets
import pandapower as pp
import pytest

import gridils
from gridils.grid.compile import compile_grid
from gridils.grid.outage import Outage
from gridils.screening.records import Outcome
from gridils.screening.screener import NoBaseCase, Screener, prepare_screener
from gridils.security.contingencies import list_contingencies
from gridils.security.contingency import Contingency
from gridils.solvers.executor import open_executor


def screened(net, which="branches", **options):
    grid = compile_grid(net)
    screener = prepare_screener(grid, **options)
    outages = list_contingencies(net, grid, which).contingencies
    found = {outage.id: screener.screen(outage) for outage in outages}
    for outcome in found.values():
        text = json.dumps(outcome.to_dict(), allow_nan=False)
        assert Outcome.from_dict(json.loads(text)) == outcome
    return found | {"base": screener.base}


def double_line(load_mw=100.0, rating_mva=60.0, **line):
    net = nets.two_bus(1000, load_mw, rating_mva=rating_mva, **line)
    nets.add_line(net, 0, 1, rating_mva=rating_mva, **line)
    return net


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_three_bus_chain(model):
    net = nets.two_bus(200, 30)
    pp.create_buses(net, 2, 100.0)
    nets.add_line(net, 1, 2)
    pp.create_load(net, 2, 20)
    found = screened(net, "n-1", model=model)
    assert found.pop("base").status == "secure"
    assert {name: (o.status, o.unsupplied_load_mw) for name, o in found.items()} == {
        "line:0": ("islanded", 50), "line:1": ("islanded", 20), "gen:0": ("islanded", 50),
    }  # fmt: skip
    assert all(o.min_vm_pu is not None for o in found.values())


def test_cutting_off_the_slack_leaves_the_rest_supplied():
    outcome = screened(nets.bundled("case9"))["line:0"]
    assert (outcome.status, outcome.converged, outcome.cut_off_load_mw) == ("islanded", True, 0)
    assert outcome.cut_off_generation_mw == pytest.approx(71.9547, abs=1e-3)


def test_internal_nodes_and_dead_buses_do_not_count_as_islands():
    found = screened(nets.every_element(), "n-1")
    islanded = {name for name, outcome in found.items() if outcome.status == "islanded"}
    assert islanded == {"line:6", "trafo:13", "trafo3w:4"}
    assert all(outcome.converged for outcome in found.values())
    assert found["trafo:13"].unsupplied_load_mw == pytest.approx(22.5)


@pytest.mark.parametrize("options", [{"model": "dc"}, {"limit": "mw"}])
def test_overload_and_emergency_rating(options):
    net = double_line()
    net.line["emergency_rating_mva"] = [110, 90]
    found = screened(net, **options)
    assert found["line:1"].status == "secure"
    assert found["line:0"].max_loading_percent == pytest.approx(100 / 0.6)
    (violation,) = found["line:0"].violations
    assert violation == pytest.approx(("flow_mva", 1, 100, 90, 50, "new"))
    assert screened(net, **options | {"limit": "none"})["line:0"].status == "secure"


def test_one_circuit_of_a_parallel_line():
    outcome = screened(nets.two_bus(200, rating_mva=60, parallel=2), limit="mw")["line:0"]
    assert outcome.violations[0] == pytest.approx(("flow_mva", 0, 100, 60, 100, "new"))


def test_old_violations_are_reported_once_unless_they_worsen():
    net = double_line(rating_mva=40)
    pp.create_bus(net, 100.0)
    for _ in range(2):
        nets.add_line(net, 0, 2)
    pp.create_load(net, 2, 5)
    found = screened(net, limit="mw")
    assert [(v.row, v.change) for v in found["base"].violations] == [
        (0, "existing"),
        (1, "existing"),
    ]
    assert found["line:2"].status == "secure"
    assert [(v.row, v.change) for v in found["line:0"].violations] == [(1, "worsened")]


def test_angle_and_output_limits():
    net = double_line(rating_mva=500)
    net.line["max_angle_degree"] = 4.0
    net.gen["max_p_mw"] = 110.0
    nets.add_unit(net, 1, 50, p_mw=20)
    pp.create_load(net, 1, 20)
    found = screened(net, "n-1", model="dc")
    assert found["line:0"].violations[0][:4] == pytest.approx(("max_angle_deg", 1, 5.729578, 4))
    assert found["gen:1"].violations[0][:4] == pytest.approx(("max_p_mw", 0, 120, 110))
    assert found["gen:1"].unmet_mw == pytest.approx(10)


def test_divergence():
    # One line of 0.1 pu carries at most 500 MW to a load of unity power factor.
    outcome = screened(double_line(600))["line:0"]
    assert (outcome.status, outcome.min_vm_pu) == ("diverged", None)
    assert isinstance(prepare_screener(compile_grid(double_line(1100))), NoBaseCase)


def test_an_island_without_a_solution_does_not_hide_the_others():
    net = double_line(600, 2000)
    pp.create_buses(net, 2, 100.0)
    nets.add_unit(net, 2, 100, p_mw=0)
    nets.add_line(net, 0, 2)
    for _ in range(2):
        nets.add_line(net, 2, 3, rating_mva=30)
    pp.create_load(net, 3, 50)
    outcome = screened(net, {"storm": "line:0 + line:2 + line:3"})["storm"]
    assert (outcome.status, outcome.converged) == ("islanded", False)
    assert [(v.kind, v.row) for v in outcome.violations] == [("flow_mva", 4)]


def test_a_failure_does_not_end_the_run_and_workers_change_nothing():
    net = nets.bundled("case39")
    grid = compile_grid(net)
    screener = prepare_screener(grid)
    outages = [
        Contingency("bad", Outage((999,))),
        *list_contingencies(net, grid, "n-1").contingencies,
    ]
    with open_executor(1) as serial, open_executor(2) as workers:
        expected = dict(serial.run(Screener.screen, screener, outages))
        assert dict(workers.run(Screener.screen, screener, outages)) == expected
    assert [at for at, outcome in expected.items() if outcome.status == "failed"] == [0]
    assert "no row 999" in expected[0].reason


def test_an_island_that_cannot_balance_does_not_lead_the_overloads():
    net = nets.empty(4)
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=500)
    for one, other, rating_mva in ((0, 1, 80), (0, 1, 80), (1, 2, 200), (2, 3, 10)):
        nets.add_line(net, one, other, rating_mva=rating_mva)
    pp.create_load(net, 2, 100)
    pp.create_gen(net, 3, 4, min_p_mw=0, max_p_mw=4)
    result = gridils.screen(net, contingencies="branches", model="dc", no_shed=True)
    text = " ".join(str(result).split())
    # Alone, a circuit carries 96 MW of its 80. The 4 MW unit would have to send 100 MW over 10.
    assert "at 120.0 %" in text and "After 1 outage an island cannot balance" in text
    assert result.violations["value"].max() == pytest.approx(100)
