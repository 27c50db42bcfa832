import contextlib
import random

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from gridils.errors import InputError
from gridils.io.network import read_network
from gridils.io.study_columns import with_study_tables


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
