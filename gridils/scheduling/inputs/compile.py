"""Compiles a net, its profiles and the user's options into a `ScheduleCase`."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from pandapower import pandapowerNet

from gridils.arrays import Ints, Mask
from gridils.errors import Problem, bad_input, listed
from gridils.grid.cells import Cells
from gridils.grid.compile import compile_grid
from gridils.grid.model import Grid
from gridils.grid.monitoring import unheld_interfaces
from gridils.grid.profiles import region_nodes
from gridils.io.frames import sharing_tables
from gridils.io.matpower.costs import COPIED_STOP_COSTS
from gridils.io.periods import Clock
from gridils.io.profiles import Profiles
from gridils.market.book import Book
from gridils.market.contracts import Menu
from gridils.market.demand import Contracts
from gridils.market.offers import Offers
from gridils.market.penalties import DEFAULT_PENALTY_PER_MWH
from gridils.market.remarks import idle_terms, menu_note
from gridils.market.unit_costs import cost_cautions
from gridils.powerflow.dc import dc_branches
from gridils.scheduling.inputs.demand import blank_penalty, compile_loads
from gridils.scheduling.inputs.interruptions import compile_interruptions
from gridils.scheduling.inputs.profiles import day_profiles, unused_profiles
from gridils.scheduling.inputs.reserves import compile_reserves
from gridils.scheduling.inputs.supply import (
    compile_plants,
    compile_stores,
    compile_thermal,
    has_commitment_data,
    resources,
)
from gridils.scheduling.model.case import (
    Interruptions,
    Penalties,
    ScheduleCase,
    ScheduleLinks,
    ScheduleLoads,
    ScheduleNetwork,
    Thermal,
)
from gridils.scheduling.settings import ModelSettings
from gridils.sources import TableSource

_IMBALANCE_OVER_LOST_LOAD = 10
# Cautions about these bear neither on DC flows nor on plants that follow profiles.
_NOT_ITS_TOPICS = ("voltage_limit", "admittance", "weather")


@dataclass(frozen=True)
class ScheduleStudy:
    """A case, with the net and grid that it came from, if any."""

    case: ScheduleCase
    settings: ModelSettings
    cautions: tuple[Problem, ...] = ()
    notes: tuple[str, ...] = ()
    net: pandapowerNet | None = None
    grid: Grid | None = None
    clock: Clock | None = None
    #: The loads of each area and zone.
    regions: dict[str, Mask] = field(default_factory=dict)
    #: By row of the grid's loads. `contracts` is None unless they are called.
    contracts: Contracts | None = None
    penalties: Offers | None = None


def compile_study(
    net: pandapowerNet,
    profiles: TableSource | Sequence[TableSource] | None,
    settings: ModelSettings,
) -> ScheduleStudy:
    """`net` is left unchanged."""
    grid = compile_grid(net)
    if settings.include or settings.exclude:
        net = _with_resources(net, grid, settings)
        grid = compile_grid(net)
    units, (hourly, clock) = grid.units, day_profiles(net, profiles, settings)
    nodes = region_nodes(net, grid)
    regions = {key: at[grid.loads.node[grid.loads.in_service]] for key, at in nodes.items()}
    unread = ("weather",) if settings.ac_secure else _NOT_ITS_TOPICS
    cautions = [each for each in grid.cautions if each.topic not in unread]
    cautions += [*(() if settings.ac_secure else unheld_interfaces(grid)), *clock.cautions]
    if not any(key.startswith("load") or key in regions for key in hourly):
        fault = "the loads have no profile, so every hour is alike"
        cautions.append(Problem("--profiles", fault, "Give a table with hour and load_mw"))
    book = Book(net, grid, blank_penalty(net, settings))
    loads, found = compile_loads(book, hourly, settings, clock, regions)
    cautions += found
    contracts, interruptions = None, Interruptions.none(len(loads), clock.count)
    if settings.contracts:
        contracts = book.contracts(Menu.of(settings.k1, settings.k2), settings.marginal_type)
        interruptions, found = compile_interruptions(
            book, contracts, loads.forecast_mw, clock, settings.blocks
        )
        cautions += found
    else:
        cautions += idle_terms(settings.k1, settings.k2, settings.marginal_type)

    offers = book.energy
    thermal_rows, plant_rows, store_rows, fixed_rows = _roles(net, grid, hourly, offers, clock)
    priced = offers.price_per_mwh.any() or offers.quadratic_per_mw2h.any() or len(offers.step_row)
    if not len(thermal_rows) or not priced:
        raise bad_input(
            grid.name,
            "no unit that can be committed has a cost",
            "Give gens in service a cost_per_mwh with --gens, or poly_cost or pwl_cost rows",
        )
    plants, found = compile_plants(net, grid, plant_rows, offers, hourly, clock.count)
    cautions += found + cost_cautions(net, units, may_be_free=np.r_[plant_rows, store_rows])
    cautions += _unscheduled(grid, fixed_rows, store_rows, offers.price_per_mwh != 0)
    scheduled = [*loads.id, *plants.id, *map(units.id, thermal_rows)]
    cautions += unused_profiles(net, hourly, scheduled, loads, regions, settings)
    cautions += _uncommitted(net, grid, plant_rows, offers, clock)
    stores, network = compile_stores(book, store_rows), _network(grid, fixed_rows, settings)
    limits_mw = np.abs(np.r_[units.max_p_mw, units.min_p_mw, network.fixed_mw])
    hourly_mw = np.abs(np.r_[loads.forecast_mw, plants.forecast_mw]).max(axis=1)
    system_mw = 3 * hourly_mw.sum() + limits_mw[np.isfinite(limits_mw)].sum()
    thermal = compile_thermal(book, thermal_rows, settings.blocks, system_mw, hourly, clock)
    case = ScheduleCase(
        name=grid.name,
        hours=clock.count,
        units=thermal,
        plants=plants,
        stores=stores,
        loads=loads,
        interruptions=interruptions,
        links=_links(grid, system_mw),
        network=network,
        reserves=compile_reserves(settings, hourly, loads, units.max_p_mw[thermal_rows], nodes),
        penalties=_penalties(loads, settings),
        period_h=clock.period_h,
        times=clock.times,
    )
    cautions += _cheap_shedding(thermal, loads)
    if COPIED_STOP_COSTS in net.get("import_notes", ()) and "stop_cost" not in net.gen:
        fault = "stops are free here, as the file's SHUTDOWN only repeats its STARTUP"
        cautions.append(Problem(grid.name, fault, "If they do cost that, give stop_cost in --gens"))
    notes = _assumptions(Cells(net, units, thermal_rows))
    if shared := [key for key in hourly if key in regions]:
        notes.append(f"The load of {listed(shared)} is shared in proportion to p_mw.")
    if contracts and contracts.signed.any() and None in (settings.k1, settings.k2):
        notes.append(menu_note(contracts.menu))
    study = ScheduleStudy(case, settings, tuple(cautions), tuple(notes), net, grid, clock, regions)
    return replace(study, contracts=contracts, penalties=book.penalties)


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


def _roles(
    net: pandapowerNet, grid: Grid, profiles: Profiles, offers: Offers, clock: Clock
) -> tuple[Ints, Ints, Ints, Ints]:
    """The rows of the units that are committed, follow a profile, store, or stay as they are."""
    units, rows = grid.units, _generating_rows(grid)
    rows = rows[units.in_service[rows]]
    cells, moves = Cells(net, units, rows), units.is_source[rows]
    storing = units.table[rows] == "storage"
    follows = np.array(resources(cells), dtype=bool)
    follows |= np.isin(cells.ids, list(profiles)) & ~_is_thermal(cells, grid, offers, clock)
    follows |= np.isin([f"{key} max_mw" for key in cells.ids], list(profiles)) & ~moves
    follows &= ~storing
    thermal = moves & ~follows & ~storing
    return rows[thermal], rows[follows], rows[storing & moves], rows[~moves & ~follows]


def _is_thermal(cells: Cells, grid: Grid, offers: Offers, clock: Clock) -> Mask:
    """A unit that is held at its set-point has no least output of its own."""
    units, rows = grid.units, cells.rows
    held = (cells.numbers("controllable", 1) == 0) & ~units.is_slack[rows]
    least_mw = units.min_p_mw[rows] * ~held
    return units.is_source[rows] & has_commitment_data(cells, offers, least_mw, clock.period_h)


def _uncommitted(
    net: pandapowerNet, grid: Grid, plant_rows: Ints, offers: Offers, clock: Clock
) -> list[Problem]:
    cells = Cells(net, grid.units, plant_rows)
    if not (lost := _is_thermal(cells, grid, offers, clock)).any():
        return []
    fault = (
        "as wind, PV or the like it has no least output, ramp, reserve, start or fixed cost here"
    )
    return [Problem(cells.listed(lost), fault, "Clear its resource and type to have it committed")]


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


def _network(grid: Grid, fixed_rows: Ints, settings: ModelSettings) -> ScheduleNetwork:
    branches, buses, units = grid.branches, grid.buses, grid.units
    circuits = np.maximum(branches.circuits, 1)
    dc = dc_branches(grid, branches.in_service / circuits)
    rows = dc.row
    drawn_mw = grid.lossless_fixed_mw()
    drawn_mw -= grid.sum_at_nodes(units.node[fixed_rows], units.p_mw[fixed_rows])
    can_trip = np.isin(branches.table[rows], ("line", "trafo", "impedance")) & settings.n_minus_1
    return ScheduleNetwork(
        fixed_mw=drawn_mw * grid.nodes.in_service,
        bus_name=[buses.name[row] for row in np.flatnonzero(buses.in_service)],
        bus_index=buses.index[buses.in_service],
        bus_node=buses.node[buses.in_service],
        row=rows,
        id=[branches.id(row) for row in rows],
        label=[grid.branch_label(row) for row in rows],
        node=branches.node[:, rows],
        circuits=circuits[rows],
        mw_per_rad=dc.mw_per_rad,
        shift_rad=dc.shift_rad,
        min_mw=dc.min_mw,
        max_mw=dc.max_mw,
        emergency_mw=dc.emergency_mw,
        contingencies=np.flatnonzero(can_trip),
    )


def _links(grid: Grid, system_mw: float) -> ScheduleLinks:
    units, links = grid.units, grid.links
    on = units.in_service[links.sending]
    sending = links.sending[on]
    least_mw = np.where(links.efficiency[on] == 1, -system_mw, 0)
    return ScheduleLinks(
        id=[units.id(row) for row in sending],
        node=np.stack([units.node[sending], units.node[links.receiving[on]]]),
        min_mw=np.maximum(-units.max_p_mw[sending], least_mw),
        max_mw=np.clip(-units.min_p_mw[sending], least_mw, system_mw),
        efficiency=links.efficiency[on],
        fixed_loss_mw=links.fixed_loss_mw[on],
    )


def _penalties(loads: ScheduleLoads, settings: ModelSettings) -> Penalties:
    lost_load = float(loads.shed_per_mwh.max(initial=0))
    lost_load = lost_load or settings.penalty or DEFAULT_PENALTY_PER_MWH
    given = settings.reserve_penalty
    return Penalties(
        reserve_shortfall=lost_load / 2 if given is None else given,
        overgeneration=lost_load,
        imbalance=_IMBALANCE_OVER_LOST_LOAD * lost_load,
    )


def _cheap_shedding(units: Thermal, loads: ScheduleLoads) -> list[Problem]:
    dearest = (units.block_per_mwh.max(axis=1) + units.surcharge_per_mwh.max(axis=1)).max()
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
