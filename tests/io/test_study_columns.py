import contextlib
import random
import re
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from command import gridils_command
from file_samples import machine, raw_text, three_windings
from nets import add_unit, two_bus

import gridils
from gridils.errors import InputError
from gridils.grid.compile import compile_grid
from gridils.io.network import read_network
from gridils.io.study_columns import with_study_tables
from gridils.io.study_schema import STUDY_TABLES
from gridils.io.templates import template_table


@pytest.fixture(scope="module")
def net():
    net = read_network("bus4")
    pp.create_load(net, 2, 5, name="Mill", index=7)
    pp.create_sgen(net, 3, 5, name="wind")
    pp.create_sgen(net, 3, 5, name="hydro", controllable=True)
    pp.create_impedance(net, 1, 0, 0, 0.3, 100, max_loading_percent=0.0)
    return net


@pytest.fixture
def apply(net, tmp_path):
    def applied(what, text):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return with_study_tables(net, **{what: tmp_path / "table.csv"})

    return applied


def test_only_changed_tables_are_copied(net):
    before = net.load.copy()
    changed = with_study_tables(net, loads=pd.DataFrame({"bus": [2], "penalty_per_mwh": [7]}))
    assert changed.load.penalty_per_mwh[0] == 7
    pd.testing.assert_frame_equal(net.load, before)
    assert changed.gen is net.gen
    assert changed["import_notes"] == net["import_notes"]
    assert with_study_tables(net) is net
    pp.runpp(changed, numba=False)
    assert net.res_bus.empty


def test_a_bus_sets_each_load_and_a_blank_keeps_the_value(apply):
    load = apply("loads", "bus,penalty_per_mwh,firm\n2,,yes\n3,500,\n").load
    assert load.penalty_per_mwh.tolist() == [1000, 500, 500]
    assert load.firm.tolist() == [True, False, False]


def test_index_and_name(apply):
    load = apply("loads", "index,name,penalty_step12_mw\n1,,4\n,mill,2\n").load
    np.testing.assert_array_equal(load.penalty_step12_mw, [np.nan, 4, 2])


def test_a_bus_means_its_controllable_units(apply):
    changed = apply("gens", "bus,outage_probability\n4,2%\n")
    np.testing.assert_array_equal(changed.gen.outage_probability, [np.nan, np.nan, 0.02, 0.02])
    np.testing.assert_array_equal(changed.sgen.outage_probability, [np.nan, 0.02])


def test_angle_limits_follow_the_order_of_the_ends(apply):
    line = apply("branches", "from_bus,to_bus,min_angle_degree,max_angle_degree\n4,3,-5,20").line
    assert (line.min_angle_degree[3], line.max_angle_degree[3]) == (-20, 5)


def test_a_rating_makes_an_unrated_branch_limited(apply):
    impedance = apply("branches", "table,index,rating_mva\nImpedance,0,40").impedance
    assert (impedance.rating_mva[0], impedance.max_loading_percent[0]) == (40, 100)


@pytest.mark.parametrize(
    ("what", "text", "message"),
    [
        ("loads", "bus,firm\n22,1", "table.csv, row 2: no bus is named '22'.*choice is '2'"),
        ("loads", "bus,firm\n1,1", "bus '1' has no load. Use a bus that has one: 2, 3"),
        ("loads", "index,firm\n6,1", "nearest index is 7"),
        ("loads", "name,firm\nMil,1", "choice is 'Mill'"),
        ("loads", "bus,index,firm\n3,,1\n,7,0", "row 3: load:7 is already set in row 2"),
        ("loads", "bus,index,firm\n3,1,1", "keyed by bus and index"),
        ("loads", "bus,firm\n,1", "names no element"),
        ("loads", "bus\n2", "no column sets a value"),
        ("loads", "bus,max_shed_mw\n3,10", "holds load:1, load:7.*keyed by index"),
        ("gens", "index,min_p_mw\n0,171", "min_p_mw 171 above max_p_mw 170"),
        ("buses", "bus,min_vm_pu\n2,95", "out of range. Give a value of 0 to 2"),
        ("buses", "index,emergency_min_vm_pu,emergency_max_vm_pu\n0,1,0.9", "min_vm_pu 1 above"),
        ("gens", "table,index,reserve_mw\ngens,0,1", "choice is 'gen'"),
        ("branches", "from_bus,to_bus,rating_mva\n1,2,9", r"parallel.*\(line:0, impedance:0\)"),
        ("branches", "from_bus,to_bus,rating_mva\n1,4,9", "joined to: 2, 3"),
        ("branches", "table,index,max_loading_percent\nimpedance,0,90", "Give rating_mva too"),
    ],
)
def test_faults(apply, what, text, message):
    with pytest.raises(InputError, match=message):
        apply(what, text)


def test_mutations_give_a_net_or_an_input_error(apply):
    tables = {
        "loads": "bus,index,penalty_per_mwh,firm\n2,,1000.5,yes\n,7,3,no\n",
        "gens": "table;name;bus;max_p_mw;repair_time_h\nsgen;wind;;1,5;\n;;1;;8\n",
        "branches": "from_bus,to_bus,index,rating_mva\n3,4,,10\n,,0,20\n",
    }
    pieces = [*",;\t\"'\n\r\0 .-%e019é", "", "nan", "1e999", "9" * 30]
    chance = random.Random(1)
    for _ in range(600):
        what, text = chance.choice(list(tables.items()))
        at = chance.randrange(len(text))
        with contextlib.suppress(InputError):
            apply(what, text[:at] + chance.choice(pieces) + text[at + chance.choice([0, 1, 99]) :])


def test_a_voltage_limit_from_a_table_sets_the_load_that_a_line_can_feed(tmp_path):
    """At unity power factor a lossless line delivers V sqrt(E**2 - V**2) / X."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 100, name=["Plant", "Town"])
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, 0, 40, 0, 9)
    pp.create_load(net, 1, 100)
    (tmp_path / "buses.csv").write_text("bus;min_vm_pu;max_vm_pu\nPlant;0,9;1\ntown;0,96;1,05\n")
    pp.to_json(net, tmp_path / "net.json")
    ran = gridils_command("shed --json", tmp_path / "net.json", "--buses", tmp_path / "buses.csv")
    assert ran.json["shed_mw"] == pytest.approx(100 - 96 * 28 / 40, abs=1e-4)


def test_costs_for_a_network_that_has_none(tmp_path):
    units = [machine(33, 1, "A", 50), machine(33, 1, "B", 40)]
    (tmp_path / "case.raw").write_text(raw_text(generator=units, transformer=three_windings(33)))
    gens = pd.DataFrame(
        {"name": ["1_A", "1_B"], "cost_per_mwh": [20, 10], "cost_per_mw2h": [None, 0.1]}
    )
    result = gridils.shed(tmp_path / "case.raw", gens=gens, costs=True, model="dc")
    # B's marginal cost, 10 + 0.2 P, meets A's 20 at 50 MW of the 90.
    assert result.units.p_mw.tolist() == pytest.approx([40, 50], abs=1e-3)
    assert result.buses.lsmp.tolist() == pytest.approx([20] * 4, abs=1e-3)


@pytest.mark.parametrize(
    ("cost", "shown", "expected"),
    [
        ("2 0 0 3 0.1 30 5 0", 30, [5, 12, 0.1]),
        ("2 0 0 4 0.01 0.1 30 5", np.nan, [0, 12, 0]),
        ("1 0 0 2 0 0 100 900", np.nan, [0, 12, 0]),
    ],
)
def test_a_cost_keeps_a_quadratic_and_replaces_other_curves(read_case, cost, shown, expected):
    net = read_case(f"mpc.gencost = [{cost}; 2 0 0 2 7 0 0 0];")
    np.testing.assert_array_equal(template_table(net, "gens").cost_per_mwh, [shown, 7])
    before = net.poly_cost.copy()
    changed = with_study_tables(net, gens=pd.DataFrame({"index": [0], "cost_per_mwh": [12]}))
    costs = changed.poly_cost.set_index("element")[["cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"]]
    assert costs.loc[[0, 1]].to_numpy().tolist() == [expected, [0, 7, 0]]
    assert changed.pwl_cost.empty and not (changed.poly_cost.degree > 2).any()
    pd.testing.assert_frame_equal(net.poly_cost, before)


def test_a_label_is_answered_with_its_bus_number(tmp_path):
    (tmp_path / "case.raw").write_text(raw_text())
    with pytest.raises(InputError, match="label of bus 3; give the number"):
        gridils.check(tmp_path / "case.raw", loads=pd.DataFrame({"bus": ["Town"], "firm": [True]}))


def test_the_manual_lists_each_column_once_with_the_page_that_explains_it():
    docs = Path(__file__).parents[2] / "docs"
    section = (docs / "files.md").read_text("utf-8").split("### Columns")[1].split("###")[0]
    listed = []
    for tables, names, meaning in re.findall(r"^\| (.*) \| (`.*) \| (.*) \|$", section, re.M):
        columns = re.findall(r"`(\w+)`", names)
        listed += [(table, column) for table in tables.split(", ") for column in columns]
        for page in re.findall(r"\((\w+\.md)", meaning)[:1]:
            text = (docs / page).read_text("utf-8").replace("stepK", "step1")
            assert not [column for column in columns if f"`{column}`" not in text], page
    assert sorted(listed) == sorted(
        (what, column.name.replace("{k}", "1"))
        for what, kind in STUDY_TABLES.items()
        for column in kind.columns
    )


def test_set_points_are_for_units_that_have_one():
    net = gridils.read_network("pandapower:case9")
    changed = with_study_tables(net, gens=pd.DataFrame({"bus": [2], "p_mw": [100]}))
    assert changed.gen.p_mw.tolist() == [100, 85]
    with pytest.raises(InputError, match="ext_grid:0 supplies whatever is missing"):
        with_study_tables(net, gens=pd.DataFrame({"bus": [1], "p_mw": [100]}))


def test_a_table_for_another_network_is_refused_after_its_first_faults(apply, monkeypatch):
    searches = []
    monkeypatch.setattr("gridils.io.row_keys.nearest", lambda *given: str(searches.append(given)))
    with pytest.raises(InputError, match="row 22: more faults start here"):
        apply("loads", "bus,firm\n" + "".join(f"{bus},1\n" for bus in range(100, 400)))
    assert len(searches) == 21


def test_switching_one_load_off_leaves_a_blank_one_in_service():
    net = two_bus(load_mw=40)
    pp.create_load(net, 1, 7)
    net.load["in_service"] = [None, True]
    changed = with_study_tables(net, loads=pd.DataFrame({"index": [1], "in_service": [False]}))
    assert compile_grid(changed).loads.in_service.tolist() == [True, False]


def test_down_only_for_one_unit_leaves_the_doubt_about_another():
    net = two_bus(supply_mw=60)
    for _ in range(2):
        add_unit(net, 1, 90, p_mw=10, type="WP")
    result = gridils.shed(net, model="dc", gens=pd.DataFrame({"index": [1], "down_only": [True]}))
    assert "gen:2: it is wind or solar, yet may be raised by 80 MW" in " ".join(result.warnings)
