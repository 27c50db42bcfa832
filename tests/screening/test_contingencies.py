"""Outage lists, their probabilities, and the N-2 filter."""

import math

import nets
import numpy as np
import pandapower as pp
import pytest

from gridils.errors import InputError
from gridils.grid.compile import compile_grid
from gridils.screening import pair_filter
from gridils.screening.screener import prepare_screener, screener_for, screening_rules
from gridils.security.contingencies import list_contingencies
from gridils.security.pairs import Pairs


def by_id(net, which):
    found = list_contingencies(net, compile_grid(net), which).contingencies
    return {contingency.id: contingency for contingency in found}


def test_the_standard_lists():
    net = nets.every_element()
    branches, gens = by_id(net, "branches"), by_id(net, "gens")
    assert set(branches) == {
        *(f"line:{index}" for index in (5, 2, 11, 3, 8, 6, 20)),
        *("trafo:13", "trafo3w:4", "impedance:0", "switch:2", "dcline:0"),
    }
    assert set(gens) == {"gen:9", "ext_grid:3", "ext_grid:1", "sgen:17", "storage:0"}
    assert len(branches["trafo3w:4"].outage.branches) == 3
    assert list(by_id(net, "N-1")) == [*branches, *gens]
    pairs = by_id(net, "n-2")
    assert len(pairs) == math.comb(len(branches) + len(gens), 2) + 1
    assert "line:5+line:5" in pairs
    notes = list_contingencies(net, compile_grid(net), "n-1").notes
    assert any("line:30" in note for note in notes)


def test_negative_loads_are_left_out_with_a_note():
    net = nets.bundled("case89pegase")
    wind = pp.create_sgen(net, net.bus.index[0], 5)
    found = list_contingencies(net, compile_grid(net), "gens")
    assert [c.id for c in found.contingencies if "sgen" in c.id] == [f"sgen:{wind}"]
    assert "negative loads" in found.notes[0]


def test_probabilities():
    net = nets.two_bus(parallel=2)
    net.line["outage_probability"] = 0.01
    net.gen["outage_rate_per_year"], net.gen["repair_time_h"] = 4.0, 60.0
    nets.add_line(net, 0, 1)
    found = by_id(net, "n-1") | by_id(net, "n-2")
    assert found["gen:0"].probability == pytest.approx(240 / 9000)
    assert found["line:0+gen:0"].probability == pytest.approx(0.02 * 240 / 9000)
    assert found["line:0+line:0"].probability == pytest.approx(1e-4)
    assert math.isnan(found["line:1"].probability)
    net.gen["repair_time_h"] = math.nan
    with pytest.raises(InputError, match=r"gen:0.*repair_time_h"):
        by_id(net, "gens")


def test_a_file_of_outages(tmp_path):
    path = tmp_path / "outages.csv"
    path.write_text(
        "name,element,probability,rate_per_year,repair_time_h\n"
        "tower,line:1,0.002,,\nunit,gen@2,,2,120\ntower,line:2,,,\nboth,line:4 + gen:1,,,\n"
    )
    found = by_id(nets.bundled("case9"), str(path))
    assert (found["tower"].outage.branches, found["tower"].probability) == ((1, 2), 0.002)
    assert found["unit"].probability == pytest.approx(240 / 9000)
    assert (found["both"].outage.branches, found["both"].outage.units) == ((4,), (1,))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,line:1,\nb,line:99,", "row 3, 'line:99'"),
        ("a,line:1,\na,line:1,", "row 3.*more often"),
        ("a,line:1,0.1\na,line:2,0.2", "row 3.*differs"),
        ("a,line:1,\n,line:2,", "row 3.*name is blank"),
        ("a,,0.1", "row 2.*element is blank"),
        ("a,line:1,2", "row 2.*out of range"),
    ],
)
def test_faults_name_their_row(tmp_path, rows, message):
    path = tmp_path / "outages.csv"
    path.write_text(f"name,element,probability\n{rows}\n")
    with pytest.raises(InputError, match=rf"outages\.csv.*{message}"):
        by_id(nets.bundled("case9"), path)


@pytest.mark.parametrize("which", ["n1", {}, {"a": []}, {"a": 7}, "missing.csv"])
def test_lists_that_cannot_be_used(which):
    with pytest.raises(InputError):
        by_id(nets.bundled("case9"), which)


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_the_filter_drops_only_secure_pairs(model, monkeypatch):
    net = nets.bundled("case30")
    grid = compile_grid(net)
    screener = prepare_screener(grid, model)
    pairs = list_contingencies(net, grid, "n-2").contingencies
    kept = pair_filter.filter_pairs(screener, pairs)
    ids = {pair.id for pair in kept}
    assert 0 < kept.filtered_out == len(pairs) - len(ids)
    assert {screener.screen(pair).status for pair in pairs if pair.id not in ids} == {"secure"}
    monkeypatch.setattr(pair_filter, "_BLOCK_BYTES", 1e4)
    assert {pair.id for pair in pair_filter.filter_pairs(screener, pairs)} == ids


def missed_pairs(screener, pairs):
    kept = {pair.id for pair in pair_filter.filter_pairs(screener, pairs)}
    left_out = [pair for pair in pairs if pair.id not in kept]
    assert left_out
    return [pair.id for pair in left_out if screener.screen(pair).status != "secure"]


@pytest.mark.parametrize("balance", ["headroom", "capacity", "weights", "slack"])
def test_the_filter_with_remote_regulation_zip_loads_and_a_full_slack(balance):
    rng, size = np.random.default_rng(len(balance)), 12
    net = nets.empty(size)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.97, 1.04
    for at in range(size):
        for other in (at + 1, at + rng.integers(2, 5)):
            x_pu = rng.uniform(0.04, 0.15)
            nets.add_line(net, at, other % size, x_pu, x_pu / 5, rng.uniform(90, 200))
        pp.create_load(net, at, 23, 8, const_z_p_percent=30, const_i_q_percent=50)
    for at in range(0, size, 3):
        nets.add_unit(net, at, 130 if at else 70, p_mw=70, q_mvar=35, slack=not at, slack_weight=1)
    net.gen["regulated_bus"] = [np.nan, 4, np.nan, np.nan]
    grid = compile_grid(net)
    screener = screener_for(grid, screening_rules(grid, balance=balance))
    assert not missed_pairs(screener, list_contingencies(net, grid, "n-2").contingencies)


def test_the_filter_keeps_a_pair_that_uses_up_a_reactive_reserve():
    # The unit at bus 2 holds its voltage with 50 Mvar. It can make up for the 30 Mvar of the
    # cable or of the other unit, but not for both.
    net = nets.two_bus(500, 10, x_pu=0.4)
    nets.add_line(net, 0, 1, 0.4)
    net.load["q_mvar"], net.bus["min_vm_pu"] = 60.0, [0.9, 0.995]
    nets.add_unit(net, 1, 10, q_mvar=50)
    far = pp.create_buses(net, 2, 100.0, min_vm_pu=0.8, max_vm_pu=1.3)
    cable = nets.add_line(net, 1, far[0], 0.001, c_nf=30 / 100**2 / (100 * np.pi) * 1e9)
    for at in far:
        nets.add_line(net, 1, at, 0.001)
    pp.create_sgen(net, far[1], 0, 30, name="capacitor")
    grid = compile_grid(net)
    screener = prepare_screener(grid)
    singles = list_contingencies(net, grid, {"a": f"line:{cable}", "b": "sgen:0"}).contingencies
    (pair,) = pairs = Pairs(grid, singles)
    statuses = [screener.screen(outage).status for outage in (*singles, pair)]
    assert statuses == ["secure", "secure", "violated"]
    assert pair_filter.filter_pairs(screener, pairs).filtered_out == 0
