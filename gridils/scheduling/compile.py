"""Compiles a net, its profiles and the user's options into a `Case`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from gridils.arrays import Floats, Ints, Mask
from gridils.errors import Problem, bad_input, listed
from gridils.grid.compile import compile_grid
from gridils.grid.model import Grid
from gridils.grid.monitoring import unheld_interfaces
from gridils.io.frames import sharing_tables
from gridils.io.profiles import OWN_PROFILES, Profiles, read_profiles
from gridils.io.tables import TableSource
from gridils.market.penalties import DEFAULT_PENALTY_PER_MWH
from gridils.market.unit_costs import cost_cautions, unit_offers
from gridils.scheduling.case import Case, Links, Loads, Network, Penalties, Thermal
from gridils.scheduling.cells import Cells
from gridils.scheduling.compile_demand import compile_loads
from gridils.scheduling.compile_supply import (
    compile_plants,
    compile_stores,
    compile_thermal,
    resources,
)
from gridils.scheduling.settings import ModelSettings

_IMBALANCE_OVER_LOST_LOAD = 10
# Cautions about these bear neither on DC flows nor on plants that follow profiles.
_NOT_ITS_TOPICS = ("voltage_limit", "admittance", "weather")


@dataclass(frozen=True)
class Study:
    """A case, with the net and grid that it came from, if any."""

    case: Case
    settings: ModelSettings
    cautions: tuple[Problem, ...] = ()
    notes: tuple[str, ...] = ()
    net: pandapowerNet | None = None
    grid: Grid | None = None


def compile_study(
    net: pandapowerNet, profiles: TableSource | None, settings: ModelSettings
) -> Study:
    """`net` is left unchanged."""
    grid = compile_grid(net)
    if settings.include or settings.exclude:
        net = _with_resources(net, grid, settings)
        grid = compile_grid(net)
    units, hourly = grid.units, _profiles(net, profiles, settings.hours)
    cautions = [each for each in grid.cautions if each.topic not in _NOT_ITS_TOPICS]
    cautions += unheld_interfaces(grid)
    if not any(key.startswith("load") for key in hourly):
        fault = "the loads have no profile, so every hour is alike"
        cautions.append(Problem("--profiles", fault, "Give a table with hour and load_mw"))
    loads, found = compile_loads(net, grid, hourly, settings)
    cautions += found

    thermal_rows, plant_rows, store_rows, fixed_rows = _roles(net, grid, hourly)
    offers = unit_offers(net, units, "p")
    priced = offers.price_per_mwh.any() or offers.quadratic_per_mw2h.any() or len(offers.step_row)
    if not len(thermal_rows) or not priced:
        raise bad_input(
            grid.name,
            "no unit that can be committed has a cost",
            "Give gens in service a cost_per_mwh with --gens, or poly_cost or pwl_cost rows",
        )
    plants, found = compile_plants(net, grid, plant_rows, offers, hourly, settings.hours)
    cautions += found + cost_cautions(net, units, may_be_free=np.r_[plant_rows, store_rows])
    cautions += _unscheduled(grid, fixed_rows, store_rows, offers.price_per_mwh != 0)
    stores, network = compile_stores(net, grid, store_rows), _network(grid, fixed_rows, settings)
    limits_mw = np.abs(np.r_[units.max_p_mw, units.min_p_mw, network.fixed_mw])
    hourly_mw = np.abs(np.r_[loads.forecast_mw, plants.forecast_mw]).max(axis=1)
    system_mw = 3 * hourly_mw.sum() + limits_mw[np.isfinite(limits_mw)].sum()
    thermal = compile_thermal(net, grid, thermal_rows, offers, settings.blocks, system_mw)
    case = Case(
        name=grid.name,
        hours=settings.hours,
        units=thermal,
        plants=plants,
        stores=stores,
        loads=loads,
        links=_links(grid, system_mw),
        network=network,
        reserve_mw=_reserve_mw(settings, hourly, loads, units.max_p_mw[thermal_rows]),
        penalties=_penalties(loads, settings),
    )
    cautions += _cheap_shedding(thermal, loads)
    notes = _assumptions(Cells(net, units, thermal_rows))
    return Study(case, settings, tuple(cautions), tuple(notes), net, grid)


def _generating_rows(grid: Grid) -> Ints:
    return np.flatnonzero(np.isin(grid.units.table, ("gen", "sgen", "ext_grid", "storage")))


def _with_resources(net: pandapowerNet, grid: Grid, settings: ModelSettings) -> pandapowerNet:
    units, rows = grid.units, _generating_rows(grid)
    kind = np.where(units.table[rows] == "storage", "storage", resources(Cells(net, units, rows)))
    changed = sharing_tables(net)
    for name in (*settings.include, *settings.exclude):
        if name in settings.include and name not in kind:
            raise bad_input("--include", f"the net has no {name}", "Add some, or leave it out")
        for row in rows[kind == name]:
            table = changed[units.table[row]] = changed[units.table[row]].copy()
            table.loc[units.index[row], "in_service"] = name in settings.include
    return changed


def _profiles(net: pandapowerNet, source: TableSource | None, hours: int) -> Profiles:
    """The given profiles, and those of the net that they do not replace."""
    given = {} if source is None else read_profiles(net, source, hours)
    table = net.get(OWN_PROFILES)
    if not isinstance(table, pd.DataFrame):
        return given
    own = read_profiles(net, table, len(table))
    if "load_mw" in given or "load_factor" in given:
        own = {key: values for key, values in own.items() if key not in ("load_mw", "load_factor")}
    own = {key: values for key, values in own.items() if key not in given and _is_used(net, key)}
    if own and len(table) != hours:
        raise bad_input(
            f"net.{OWN_PROFILES}",
            f"it has {len(table)} hours and the study has {hours}",
            f"Set --hours {len(table)}, or give {listed(own)} in --profiles",
        )
    return own | given


def _is_used(net: pandapowerNet, key: str) -> bool:
    table, _, index = key.partition(":")
    return not index or bool(net[table].at[int(index), "in_service"])


def _roles(net: pandapowerNet, grid: Grid, profiles: Profiles) -> tuple[Ints, Ints, Ints, Ints]:
    """The rows of the units that are committed, follow a profile, store, or stay as they are."""
    units, rows = grid.units, _generating_rows(grid)
    rows = rows[units.in_service[rows]]
    cells, moves = Cells(net, units, rows), units.is_source[rows]
    storing = units.table[rows] == "storage"
    named = zip(cells.ids, resources(cells), strict=True)
    follows = (
        np.array([bool(kind) or key in profiles for key, kind in named], dtype=bool) & ~storing
    )
    thermal = moves & ~follows & ~storing
    return rows[thermal], rows[follows], rows[storing & moves], rows[~moves & ~follows]


def _unscheduled(grid: Grid, fixed_rows: Ints, store_rows: Ints, priced: Mask) -> list[Problem]:
    units, cautions = grid.units, []
    held = fixed_rows[units.table[fixed_rows] == "storage"]
    if len(held):
        fault = "it is not controllable, so it keeps its p_mw in every hour, whatever its charge"
        cautions.append(Problem(listed(map(units.id, held)), fault, "Set controllable to True"))
    sending = grid.links.sending
    if len(one_way := sending[(grid.links.efficiency != 1) & (units.max_p_mw[sending] > 0)]):
        fault = "it has losses, so the schedule keeps it in the direction of its set-point"
        mend = "Set its loss_percent to 0 to let it reverse"
        cautions.append(Problem(listed(map(units.id, one_way)), fault, mend))
    unpriced = np.r_[fixed_rows, store_rows, np.flatnonzero(units.table == "dcline")]
    if priced[unpriced].any():
        place = listed(map(units.id, unpriced[priced[unpriced]]))
        cautions.append(Problem(place, "its cost is left out of the schedule", "Remove it"))
    return cautions


def _network(grid: Grid, fixed_rows: Ints, settings: ModelSettings) -> Network:
    branches, buses, units = grid.branches, grid.buses, grid.units
    rows = np.flatnonzero(branches.in_service)
    circuits = np.maximum(branches.circuits[rows], 1)
    mw_per_rad = branches.dc_susceptance_pu[rows] * grid.base_mva / circuits
    if not np.isfinite(mw_per_rad).all():
        place = listed(map(branches.id, rows[~np.isfinite(mw_per_rad)]))
        raise bad_input(place, "it has no reactance, which the DC model needs", "Give it one")
    limit_mw = branches.limit_mva.min(axis=0)[rows] / circuits
    angles_rad = np.stack([branches.min_angle_rad, branches.max_angle_rad])[:, rows]
    by_angle_mw = np.sort(mw_per_rad * (angles_rad - branches.shift_rad[rows]), axis=0)
    shunt_pu = grid.nodes.fixed_shunt_pu + grid.sum_at_nodes(
        grid.shunts.node, grid.shunts.admittance_pu
    )
    drawn_mw = grid.nodes.fixed_demand_mva.real + shunt_pu.real * grid.base_mva
    drawn_mw -= grid.sum_at_nodes(units.node[fixed_rows], units.p_mw[fixed_rows])
    can_trip = np.isin(branches.table[rows], ("line", "trafo", "impedance")) & settings.n_minus_1
    return Network(
        fixed_mw=drawn_mw * grid.nodes.in_service,
        bus_name=[buses.name[row] for row in np.flatnonzero(buses.in_service)],
        bus_index=buses.index[buses.in_service],
        bus_node=buses.node[buses.in_service],
        row=rows,
        id=[branches.id(row) for row in rows],
        label=[grid.branch_label(row) for row in rows],
        node=branches.node[:, rows],
        circuits=circuits,
        mw_per_rad=mw_per_rad,
        shift_rad=branches.shift_rad[rows],
        min_mw=np.maximum(-limit_mw, by_angle_mw[0]),
        max_mw=np.minimum(limit_mw, by_angle_mw[1]),
        emergency_mw=branches.emergency_limit_mva.min(axis=0)[rows] / circuits,
        contingencies=np.flatnonzero(can_trip),
    )


def _links(grid: Grid, system_mw: float) -> Links:
    units, links = grid.units, grid.links
    on = units.in_service[links.sending]
    sending = links.sending[on]
    least_mw = np.where(links.efficiency[on] == 1, -system_mw, 0)
    return Links(
        id=[units.id(row) for row in sending],
        node=np.stack([units.node[sending], units.node[links.receiving[on]]]),
        min_mw=np.maximum(-units.max_p_mw[sending], least_mw),
        max_mw=np.clip(-units.min_p_mw[sending], least_mw, system_mw),
        efficiency=links.efficiency[on],
        fixed_loss_mw=links.fixed_loss_mw[on],
    )


def _reserve_mw(
    settings: ModelSettings, profiles: Profiles, loads: Loads, unit_size_mw: Floats
) -> Floats:
    if settings.reserve is None:
        return profiles.get("reserve_mw", np.zeros(settings.hours))
    text = str(settings.reserve).strip().lower()
    try:
        amount = float(unit_size_mw.max() if text == "largest" else text.removesuffix("%"))
    except ValueError:
        amount = np.nan
    if not 0 <= amount < np.inf:
        fault = "a unit has no max_p_mw" if text == "largest" else f"'{text}' is not a requirement"
        raise bad_input("--reserve", fault, "Give MW (50), a share of load (5%), or largest")
    if text.endswith("%"):
        return np.maximum(loads.forecast_mw.sum(axis=0), 0) * amount / 100
    return np.full(settings.hours, amount)


def _penalties(loads: Loads, settings: ModelSettings) -> Penalties:
    lost_load = float(loads.shed_per_mwh.max(initial=0))
    lost_load = lost_load or settings.penalty or DEFAULT_PENALTY_PER_MWH
    given = settings.reserve_penalty
    return Penalties(
        reserve_shortfall=lost_load / 2 if given is None else given,
        overgeneration=lost_load,
        imbalance=_IMBALANCE_OVER_LOST_LOAD * lost_load,
    )


def _cheap_shedding(units: Thermal, loads: Loads) -> list[Problem]:
    dearest = units.block_per_mwh.max()
    cheap = np.flatnonzero((loads.shed_per_mwh[:, 0] < dearest) & (loads.shed_block_mw[:, 0] > 0))
    if not len(cheap):
        return []
    fault = (
        f"its penalty is below the dearest unit's {dearest:,.2f} per MWh, so it may be shed first"
    )
    return [Problem(listed(loads.id[at] for at in cheap), fault, "Raise it if that is not meant")]


def _assumptions(cells: Cells) -> list[str]:
    notes = []
    if (blank := np.isnan(cells.numbers("initial_h", least=-np.inf))).any():
        notes.append(f"Taken as on before hour 1, for want of initial_h: {cells.listed(blank)}.")
    columns = ("start_cost", "min_up_h", "min_down_h", "ramp_up_mw_per_h", "ramp_down_mw_per_h")
    if all(np.isinf(cells.numbers(column, np.inf)).all() for column in columns):
        notes.append("No unit has a start cost, a minimum time or a ramp limit; --gens sets them.")
    return notes
