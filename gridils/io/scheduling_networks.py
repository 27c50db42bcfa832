"""The built-in systems for scheduling, `bus6` and `bus118`. See networks/README.md."""

from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from gridils.io.profiles import OWN_PROFILES
from gridils.io.schedule_columns import UNIT_COLUMNS
from gridils.io.study_columns import with_study_tables
from gridils.io.tables import Column, read_table

#: Where a net keeps the value of lost load that scheduling uses if no other is given.
OWN_PENALTY = "schedule_penalty_per_mwh"
_OUTAGES = {"outage_rate_per_year": 8760 / 23.6, "repair_time_h": 0.4}
_ELEMENT_COLUMNS = (
    *(Column(name, "text") for name in ("name", "bus")),
    *(Column(name, "flag") for name in ("in_service", "controllable")),
    *(Column(name) for name in ("min_p_mw", "max_p_mw", "max_e_mwh")),
    *UNIT_COLUMNS,
)


def with_day(net: pandapowerNet, folder: Path) -> pandapowerNet:
    """The net with the folder's wind, PV, storage, branch data and profiles."""
    bus_named = dict(zip(net.bus["name"].astype(str), net.bus.index, strict=True))
    for table, create in (("sgen", pp.create_sgen), ("storage", pp.create_storage)):
        for row in read_table(folder / f"{table}.csv", _ELEMENT_COLUMNS, table).rows:
            create(net, **row.values | {"bus": bus_named[row.values["bus"]]}, p_mw=0.0)
    columns = [Column("hour", "integer"), Column("load_mw"), *map(Column, net.sgen["name"])]
    hours = read_table(folder / "profiles.csv", columns, "profiles").rows
    net[OWN_PROFILES] = pd.DataFrame([row.values for row in hours])
    branches = folder / "branches.csv"
    return with_study_tables(net, branches=branches if branches.exists() else None)


def bus118(folder: Path) -> pandapowerNet:
    """pandapower's case118, with scheduling data that follow from each element's size."""
    import pandapower.networks  # slow to import

    net = pandapower.networks.case118()
    net.name = folder.name
    for units in (net.gen, net.ext_grid):
        size_mw = units["max_p_mw"]
        units["min_p_mw"] = 0.3 * size_mw
        units["ramp_up_mw_per_h"] = units["ramp_down_mw_per_h"] = 0.5 * size_mw
        units["reserve_mw"] = 0.2 * size_mw
        units["no_load_cost_per_h"], units["start_cost"] = 1.0 * size_mw, 10.0 * size_mw
        hours = np.select([size_mw >= 300, size_mw > 110], [8, 4], 2)
        units["min_up_h"] = units["min_down_h"] = hours
        units["initial_h"] = np.where(size_mw >= 300, hours, -hours)
    net.poly_cost[["cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"]] *= 0.5
    for branches, ends in ((net.line, ["from_bus", "to_bus"]), (net.trafo, ["hv_bus", "lv_bus"])):
        backbone = branches[ends].isin(net.bus.index[net.bus["vn_kv"] == 345].tolist()).any(axis=1)
        branches["rating_mva"] = np.where(backbone, 500.0, 175.0)
    for table in ("gen", "ext_grid", "line", "trafo"):
        net[table] = net[table].assign(**_OUTAGES)
    net = with_day(net, folder)
    net[OWN_PROFILES]["reserve_mw"] = max(net.gen["max_p_mw"].max(), net.ext_grid["max_p_mw"].max())
    peak_mw = net.load["p_mw"] * net[OWN_PROFILES]["load_mw"].max() / net.load["p_mw"].sum()
    net.load = net.load.assign(
        participation=0.2,
        bid_per_mwh=20.0,
        min_curtail_percent=5.0,
        min_curtail_h=3,
        min_restore_h=3,
        pickup_mw_per_h=0.25 * peak_mw,
        dropoff_mw_per_h=0.25 * peak_mw,
    )
    net[OWN_PENALTY] = 100.0
    return net
