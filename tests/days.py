"""Tiny days for the scheduling tests."""

import pickle

import numpy as np
import pandapower as pp
import pandas as pd
from nets import add_line, add_unit, empty

import gridils

METHODS = ("extensive", "decomposition")
# Building a net takes half as long as scheduling it.
_MARKETS = {}


def unit(net, price, max_mw=100.0, min_mw=0.0, bus=0, quadratic=0.0, **columns):
    index = add_unit(net, bus, max_mw, min_p_mw=min_mw, slack=net.gen.empty, **columns)
    pp.create_poly_cost(net, index, "gen", price, cp2_eur_per_mw2=quadratic)


def store(net, bus=0, max_e_mwh=100.0, power_mw=50.0, soc_percent=0.0, **columns):
    pp.create_storage(
        net, bus, 0.0, max_e_mwh, soc_percent=soc_percent, controllable=True,
        min_p_mw=-power_mw, max_p_mw=power_mw, **columns,
    )  # fmt: skip


def market(cheap=None, dear=None, load=None, rating_mva=1000.0):
    """At bus 1 a unit of 100 MW at 10 per MWh; at bus 2 one of 100 MW at 50, and the load."""
    key = repr((cheap, dear, load, rating_mva))
    if key not in _MARKETS:
        _MARKETS[key] = pickle.dumps(_market(cheap, dear, load, rating_mva))
    return pickle.loads(_MARKETS[key])


def _market(cheap, dear, load, rating_mva):
    net = empty(2)
    add_line(net, 0, 1, rating_mva=rating_mva)
    unit(net, **{"price": 10.0} | (cheap or {}))
    unit(net, **{"price": 50.0, "bus": 1} | (dear or {}))
    pp.create_load(net, 1, 100.0, **{"penalty_per_mwh": 1000.0} | (load or {}))
    return net


def triangle(rating_mva=1000.0, **line):
    """The same units and load, with a second path of twice the reactance through bus 3."""
    net = market(rating_mva=rating_mva)
    pp.create_bus(net, 100.0, name="3")
    add_line(net, 0, 2, **line)
    add_line(net, 2, 1)
    return net


def hourly(**columns):
    table = pd.DataFrame(columns)
    return table.assign(hour=np.arange(1, len(table) + 1))


def scenario_table(**days):
    """Each day is a dict of hourly columns."""
    return pd.concat([hourly(**day).assign(scenario=name) for name, day in days.items()])


def solve(net, load_mw, more=None, **options):
    profiles = hourly(load_mw=load_mw, **(more or {}))
    options = {"gap": 0.0, "jobs": 1} | options
    return gridils.schedule(net, profiles=profiles, hours=len(load_mw), **options)


def by_hour(table, column, **key):
    ((name, value),) = key.items()
    return table.loc[table[name] == value, column].tolist()
