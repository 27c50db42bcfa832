"""A net from which a table or a bus column has been deleted."""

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
