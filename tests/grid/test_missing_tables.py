"""A net from which a table or a bus column has been deleted, or that has a column twice."""

import nets
import pandas as pd
import pytest

import gridils


@pytest.mark.parametrize("loads", [None, pd.DataFrame({"index": [0], "penalty_per_mwh": [5]})])
def test_what_is_missing_is_named(loads):
    net = nets.two_bus()
    del net["trafo"], net.load["bus"]
    with pytest.raises(gridils.InputError, match=r"load: the column bus.*\ntrafo: the table"):
        gridils.shed(net, loads=loads)


@pytest.mark.parametrize("column", ["p_mw", "in_service", "name"])
def test_a_column_that_is_there_twice_is_named(column):
    net = nets.two_bus()
    net.load = pd.concat([net.load, net.load[[column]]], axis=1)
    with pytest.raises(gridils.InputError, match=f"column {column} is there twice"):
        gridils.shed(net)
