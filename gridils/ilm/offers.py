"""Compiles what the units and the customers offer, from the net's columns and the options."""

import numpy as np
from pandapower import pandapowerNet

from gridils.arrays import Floats, Mask
from gridils.errors import Problem, bad_input, listed
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.grid.topology import Topology
from gridils.grid.unit_columns import unit_amounts
from gridils.ilm.study import Controls, Customers, IlmSettings
from gridils.market.book import Book
from gridils.market.contracts import Menu
from gridils.market.offers import Blocks, Offers
from gridils.powerflow.solution import Solution
from gridils.shedding import compile as shedding
from gridils.shedding.shed import find_shedding
from gridils.shedding.study import Settings as SheddingSettings

_THESIS_PRICE_PER_MWH = 10.0
# A unit that moved for nothing could as well be moved both ways at once.
_LEAST_PRICE_PER_MWH = 1e-6


def compile_customers(
    book: Book,
    intact: Topology,
    settings: IlmSettings,
    menu: Menu,
    cautions: list[Problem],
    notes: list[str],
) -> Customers:
    """Each load's type, the contract that suits it, and the MW that it offers."""
    grid = intact.grid
    marginal_type = settings.marginal_type
    contracts = book.contracts(
        menu,
        menu.marginal_type(_supply_cost_per_mwh(book.net, grid, settings))
        if marginal_type == "nodal"
        else float(marginal_type),
        settings.load_type,
        settings.interruptible,
    )
    true_type, most_mw = contracts.true_type, book.sheddable_mw[1] * intact.load_on
    offered_mw = contracts.volunteered_mw(grid.loads.p_mw * intact.load_on)
    if settings.means == "reschedule":
        offered_mw[:] = 0
    elif np.isnan(true_type).all():
        fault = "no load has a load_type, so none has an interruption contract"
        cautions.append(Problem("loads", fault, "Give types with --loads, or one with --load-type"))
    elif (untyped := np.isnan(true_type) & (offered_mw > 0)).any():
        names = listed(map(grid.loads.id, np.flatnonzero(untyped)))
        notes.append(f"Loads with no load_type have no contract: {names}.")
        if settings.backstop is not None:
            notes[-1] += (
                " Give load_type 0 to one that has declined it, or shedding pays it to decline."
            )
    offered_mw[np.isnan(true_type)] = 0

    marginal = contracts.marginal_type
    signed = np.where(offered_mw == 0, np.nan, contracts.signed_type)
    if (between := np.flatnonzero(signed < true_type - 1e-9)).size:
        names = listed(map(grid.loads.id, between))
        notes.append(f"Types that the menu lacks sign for the next lower one: {names}.")
    if offered_mw.any() and np.isnan(signed).all():
        fault = "every load's type is below the lowest contract, so none is interruptible"
        cautions.append(Problem("--marginal-type", fault, "Lower it"))
    backstop = _backstop(book, settings, most_mw)
    customers = Customers(true_type, marginal, signed, offered_mw, most_mw, backstop)
    cautions += _cheap_backstop_cautions(grid, menu, customers)
    return customers


def _backstop(book: Book, settings: IlmSettings, most_mw: Floats) -> Blocks:
    """A load's own penalty holds, and `--backstop` fills the blanks."""
    if settings.backstop is None:
        return Offers.free(0).blocks()
    blocks = book.penalties.blocks()
    return blocks.only(blocks.sizes_mw(most_mw) > 0)


def _cheap_backstop_cautions(grid: Grid, menu: Menu, customers: Customers) -> list[Problem]:
    cheap = [
        grid.loads.id(row)
        for row in np.flatnonzero(customers.interruptible_mw).tolist()
        if customers.backstop_undercuts(menu, row)
    ]
    fault = "shedding it can be cheaper than calling its contract, so a lie may pay"
    mend = "Raise --backstop or its penalty_per_mwh, or see `gridils contracts`"
    return [Problem(listed(cheap), fault, mend)] if cheap else []


def compile_controls(
    book: Book,
    base: Solution,
    settings: IlmSettings,
    menu: Menu,
    customers: Customers,
    cautions: list[Problem],
    notes: list[str],
) -> Controls:
    """Units first, then a contract for each load that has a type, then the backstop."""
    grid, table = base.topology.grid, book.loads
    demand_mw, signed = grid.loads.p_mw, ~np.isnan(customers.signed_type)
    price = np.zeros(len(table))
    price[signed] = [
        menu.dispatch_price_per_mwh(customers.signed_type[row], customers.marginal_type[row])
        for row in np.flatnonzero(signed)
    ]
    contracted_mw = customers.interruptible_mw * signed
    backstop = customers.backstop
    rest_mw = backstop.sizes_mw(customers.sheddable_mw - contracted_mw)
    corrective_mw = table.amounts("corrective_mw", settings.capability * demand_mw.clip(0))
    parts = [
        _unit_controls(book, base, settings, cautions, notes),
        _part(customers.interruptible_mw > 0, 0, contracted_mw, corrective_mw, price),
        np.array(np.broadcast_arrays(backstop.row, 0, rest_mw, np.inf, backstop.price_per_mwh)),
    ]
    rows, lower_mw, upper_mw, corrective_mw, price = np.concatenate(parts, axis=1)
    row, kind = rows.astype(np.int64), np.repeat(np.arange(3), [part.shape[1] for part in parts])
    units, loads = row[kind == 0], row[kind > 0]
    balances_alone = base.slack & (base.rules.balance == "slack")
    return Controls(
        row=row,
        is_unit=kind == 0,
        is_contract=kind == 1,
        lower_mw=lower_mw,
        upper_mw=upper_mw,
        corrective_mw=corrective_mw,
        price_per_mwh=np.maximum(price, _LEAST_PRICE_PER_MWH),
        quadratic_per_mw2h=np.r_[
            menu.k1_per_mw2h * (kind[kind < 2] == 1), backstop.quadratic_per_mw2h
        ],
        is_slack=np.r_[balances_alone[units], np.zeros(len(loads), dtype=bool)],
    )


def _part(chosen: Mask, *columns: Floats | float) -> Floats:
    """The chosen rows' numbers, then their lower and upper limits, corrective reach and price."""
    return np.array(np.broadcast_arrays(np.arange(len(chosen)), *columns), dtype=float)[:, chosen]


def _unit_controls(
    book: Book,
    base: Solution,
    settings: IlmSettings,
    cautions: list[Problem],
    notes: list[str],
) -> Floats:
    net, intact, slack = book.net, base.topology, base.slack
    grid, units = intact.grid, intact.grid.units
    most_mw = unit_amounts(net, grid, "max_reschedule_mw", np.inf)
    range_mw = units.max_p_mw - units.min_p_mw
    moves = intact.unit_on & units.is_source & (range_mw > 0) & (most_mw > 0)
    moves &= settings.means != "curtail"
    if base.rules.balance == "weights" and (held := moves & _tied_external_grids(intact)).any():
        moves &= ~held
        notes.append(
            "External grids have no set-point, so under slack_weight these are not rescheduled: "
            f"{listed(map(grid.unit_label, np.flatnonzero(held)))}."
        )
    down_mw, up_mw = units.min_p_mw - units.p_mw, units.max_p_mw - units.p_mw
    outside = intact.unit_on & ~slack & ((down_mw > 1e-3) | (up_mw < -1e-3))
    if (outside := outside & ~(moves & (settings.means == "all"))).any():
        fault = "its set-point is outside its limits, and may stay there"
        places = listed(map(grid.unit_label, np.flatnonzero(outside)))
        cautions.append(Problem(places, fault, "Correct its p_mw or its limits"))
    # A slack's output is limited where the power flow finds it.
    slack = slack & (not base.rules.shares_intact)
    lower_mw = np.maximum(np.where(slack, -np.inf, np.minimum(down_mw, 0)), -most_mw)
    upper_mw = np.minimum(np.where(slack, np.inf, np.maximum(up_mw, 0)), most_mw)
    share_mw = settings.capability * range_mw if settings.capability else 0.0
    price = book.reschedule_per_mwh.copy()
    blank = settings.reschedule_price
    if blank is None and np.isnan(price[moves]).any():
        notes.append(
            f"Units with no price of their own are paid {_THESIS_PRICE_PER_MWH:g} per MWh moved. "
            "Set it with --reschedule-price, or as reschedule_price_per_mwh with --gens."
        )
    price[np.isnan(price)] = _THESIS_PRICE_PER_MWH if blank is None else blank
    return _part(
        moves, lower_mw, upper_mw, unit_amounts(net, grid, "corrective_mw", share_mw), price
    )


def _tied_external_grids(intact: Topology) -> Mask:
    """The other units' set-points can move an external grid only if no other has a weight."""
    units = intact.grid.units
    external, island = intact.unit_on & (units.table == "ext_grid"), intact.island[units.node]
    weighted = external & (units.slack_weight > 0)
    return external & (~weighted | (np.bincount(island, weighted)[island] > 1))


def _supply_cost_per_mwh(net: pandapowerNet, grid: Grid, settings: IlmSettings) -> Floats:
    """The price at each load in the intact grid's AC optimal power flow."""
    if not (len(net["poly_cost"]) or len(net["pwl_cost"])):
        fault = "the units have no costs from which to find the cost of supply"
        raise bad_input("--marginal-type nodal", fault, "Give a number, or cost_per_mwh in --gens")
    limit = "current" if settings.limit == "series-current" else settings.limit
    options = SheddingSettings(
        load_scale=settings.load_scale, limit=limit, costs=True, devices=settings.devices
    )
    found = find_shedding(shedding.compile_study(net, options), Outage())
    if found.status != "solved":
        fault = f"the optimal power flow that prices supply has no answer ({found.reason})"
        raise bad_input("--marginal-type nodal", fault, "Give a number")
    return np.nan_to_num(found.buses["lsmp"].to_numpy()[grid.loads.bus])
