from functools import partial

import nets
import numpy as np
import pandapower as pp
import pytest

import gridils


@pytest.fixture
def thesis():
    """The options of chapter 5: three outages, currents without charging, no reactive limits."""
    outages = {ends: f"branch@{ends}" for ends in ("1-3", "3-4", "2-5")}
    return {"contingencies": outages, "limit": "series-current", "q_limits": False, "jobs": 1}


@pytest.fixture
def ilm():
    return partial(gridils.ilm, jobs=1, lerner=False)


@pytest.fixture
def congested():
    """Makes the 30-bus system with seeded types, demand and prices."""

    def make(seed):
        rng, net = np.random.default_rng(seed), gridils.read_network("bus30")
        net.load["load_type"] = rng.integers(6, 20, len(net.load)) / 20
        net.load["scaling"] = rng.uniform(0.9, 1.15, len(net.load))
        net.gen["reschedule_price_per_mwh"] = rng.uniform(1, 8, len(net.gen))
        return net

    return make


@pytest.fixture
def feeder():
    """150 MW over two lossless lines of 100 MW, to a load of type 0.7 with a unit beside it."""
    net = nets.empty(2)
    for _ in range(2):
        nets.add_line(net, 0, 1, rating_mva=100)
    nets.add_unit(net, 0, 400, slack=True)
    nets.add_unit(net, 1, 100)
    pp.create_load(net, 1, 150)
    net.load["load_type"] = 0.7
    return net
