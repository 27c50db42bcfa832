"""The reserve study: clear the auction, alone or with energy, settle it, and test delivery."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from gridils.arrays import Floats
from gridils.errors import bad_input, listed
from gridils.findings import Check, Findings, check_table
from gridils.grid.compile import compile_grid
from gridils.grid.model import Grid
from gridils.market.price_parts import lossless_parts
from gridils.market.prices import nodal_prices
from gridils.market.remarks import uncalled_demand
from gridils.market.settlement import settle
from gridils.market.statement import no_statement
from gridils.options.choices import AuctionMethod, DeviceRule, FlowKind, Model
from gridils.reserves import auction, tables
from gridils.reserves.ac_rounds import clear_for_delivery
from gridils.reserves.auction import ShortageError, SiteLimits
from gridils.reserves.bids import PRODUCTS, Bids
from gridils.reserves.delivery import DeliveryNetwork, flow_limit
from gridils.reserves.joint import compile_market
from gridils.reserves.joint_checks import joint_checks
from gridils.reserves.remarks import (
    forgone_warnings,
    joint_shortage_reason,
    overload_warnings,
    shortage_reason,
    site_warnings,
)
from gridils.reserves.sites import Sites, find_sites
from gridils.reserves.statement import EnergyAccounts, energy_accounts, reserve_statement
from gridils.solvers.optimum import Optimum
from gridils.solvers.outer_approximation import NoSolutionError

_TOLERANCE_MW = 1e-5


@dataclass(frozen=True)
class ReserveSettings:
    """The options of `gridils.reserve` that name no file."""

    method: AuctionMethod
    call_probability: float
    model: Model
    limit: FlowKind
    devices: DeviceRule


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ReserveFindings(Findings):
    #: The premiums: each award at its product's clearing price.
    cost_per_h: float = np.nan
    #: The strike payments if every award is called, times the probability of a call.
    expected_exercise_per_h: float = np.nan
    #: With a network: how much gets through when all awards are called in step.
    deliverable_mw: float = np.nan
    #: With `energy`: the cost of generation, and the penalties of the load that is not served.
    energy_cost_per_h: float = np.nan
    prices: pd.DataFrame = field(default_factory=pd.DataFrame)
    awards: pd.DataFrame = field(default_factory=pd.DataFrame)
    payments: pd.DataFrame = field(default_factory=pd.DataFrame)
    statement: pd.DataFrame = field(default_factory=no_statement)
    #: With a network: each supplier's whole award, called alone.
    delivery: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: With a network: how much of its bids each supplier's units or loads can give.
    suppliers: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: With `energy`: the dispatch and the price of energy.
    units: pd.DataFrame = field(default_factory=pd.DataFrame)
    loads: pd.DataFrame = field(default_factory=pd.DataFrame)
    buses: pd.DataFrame = field(default_factory=pd.DataFrame)


def buy_reserve(bids: Bids, settings: ReserveSettings) -> ReserveFindings:
    """From the bids alone."""
    return _auction(bids, SiteLimits.none(bids), settings, Path(bids.place).name)[0]


def buy_at_schedule(net: pandapowerNet, bids: Bids, settings: ReserveSettings) -> ReserveFindings:
    """Within what the net's own dispatch leaves. The network tests the awards and changes none."""
    grid = compile_grid(net)
    network = DeliveryNetwork(flow_limit(grid, settings.model, settings.limit, settings.devices))
    if not network.start.converged:
        fault = "its power flow does not converge, so headroom and deliveries cannot be found"
        raise bad_input(grid.name, fault, "Give set-points that solve, or use --energy")
    sites, output_mw = find_sites(net, network.start.topology, bids), network.start.state.unit_p_mw
    bids, limits = _with_buses(grid, bids, sites), sites.limits_at(output_mw)
    suppliers = tables.supplier_table(grid, bids, sites, limits, output_mw)
    warnings = [*map(str, grid.cautions), *site_warnings(grid, bids, sites)]
    if cut := [
        f"{row.supplier} ({row.available_mw:,.1f} of {row.offered_mw:,.1f} MW: {row.limited_by})"
        for row in suppliers[suppliers["limited_by"] != ""].itertuples()
    ]:
        warnings.append(f"These bid more than their units or loads can give: {listed(cut)}.")
    found, awarded_mw = _auction(bids, limits, settings, grid.name)
    found = replace(found, suppliers=suppliers, warnings=(*found.warnings, *warnings))
    return found if awarded_mw is None else _delivered(found, network, bids, sites, awarded_mw)


def buy_with_energy(net: pandapowerNet, bids: Bids, settings: ReserveSettings) -> ReserveFindings:
    """The dispatch and the awards of least combined cost, such that any call can be delivered."""
    market = compile_market(net, bids, settings.limit)
    grid, sites, topology = market.case.grid, market.sites, market.case.topology
    bids = _with_buses(grid, bids, sites)
    cautions = (*map(str, market.cautions), *site_warnings(grid, bids, sites))
    unsolved = ReserveFindings(status="infeasible", network=grid.name, warnings=cautions)
    widest = sites.limits(sites.unit_reach_mw(market.case.min_p_mw))
    if reason := shortage_reason(
        bids.required_mw.cumsum(), auction.most_available_mw(bids, widest), widest
    ):
        return replace(unsolved, reason=reason)
    try:
        clearing, network, ac_warnings = clear_for_delivery(
            market, settings.model, settings.limit, settings.devices
        )
    except ShortageError as error:
        return replace(unsolved, reason=joint_shortage_reason(error.short_mw))
    except NoSolutionError as error:
        return replace(unsolved, status="failed", reason=f"{error}.")

    dispatch, awarded_mw = clearing.dispatch, clearing.awarded_mw
    output_mw = dispatch.state.unit_p_mw
    limits = sites.limits(sites.unit_reach_mw(output_mw), dispatch.shed_mw * topology.load_on)
    optimum = Optimum(clearing.optimum.program, clearing.optimum.solution)
    prices = nodal_prices(clearing.case.topology, optimum)
    price = np.where(topology.live, prices.price, np.nan)
    units, loads = tables.unit_table(sites, clearing, price), tables.load_table(clearing, price)
    premiums_per_h = auction.clearing_prices(bids, awarded_mw)[bids.product] * awarded_mw
    checks = joint_checks(market, clearing, float(premiums_per_h.sum()))
    payments = tables.energy_payments(grid, units, loads)
    energy = energy_accounts(market, clearing, np.nan_to_num(price), payments)
    found = _settled(bids, limits, awarded_mw, settings, grid.name, checks, energy)
    warnings = [*found.warnings, *cautions, *ac_warnings, *overload_warnings(network)]
    warnings += forgone_warnings(bids, sites, units["forgone_per_h"].to_numpy(), premiums_per_h)
    if len(shed := np.flatnonzero(dispatch.shed_mw > _TOLERANCE_MW)):
        warnings.append(
            f"{dispatch.shed_mw.sum():,.6g} MW of load is not served, as it is cut off or energy "
            f"costs more than its penalty: {listed(map(grid.load_label, shed))}."
        )
        mend = "`gridils shed --costs --contracts` calls it, without reserve"
        warnings += uncalled_demand(net, f"{dispatch.shed_mw.sum():,.6g} MW", mend=mend)
    node = grid.buses.node
    buses = {"name": grid.buses.name, "price_per_mwh": price[node]}
    for name, ends in (("lowest", prices.low), ("highest", prices.high)):
        buses[f"{name}_price_per_mwh"] = np.where(topology.live, ends, np.nan)[node]
    parts = lossless_parts(price, topology.island, market.demand_mw).columns("lmp")
    buses |= {name: part[node] for name, part in parts.items()}
    found = replace(
        found,
        warnings=tuple(warnings),
        energy_cost_per_h=dispatch.cost_per_h,
        suppliers=tables.supplier_table(grid, bids, sites, limits, output_mw),
        units=units,
        loads=loads,
        buses=pd.DataFrame(buses, index=pd.Index(grid.buses.index, name="index")),
    )
    return _delivered(found, network, bids, sites, awarded_mw)


def _auction(
    bids: Bids, limits: SiteLimits, settings: ReserveSettings, name: str
) -> tuple[ReserveFindings, Floats | None]:
    """The findings, and each bid's award if there are any."""

    def infeasible(reason: str) -> tuple[ReserveFindings, None]:
        return ReserveFindings(status="infeasible", reason=reason, network=name), None

    if reason := shortage_reason(
        bids.required_mw.cumsum(), auction.most_available_mw(bids, limits), limits
    ):
        return infeasible(reason)
    if settings.method == "sequential":
        awarded_mw = auction.clear_sequentially(bids, limits)
        if reason := shortage_reason(
            bids.required_mw, auction.bought_mw(bids, awarded_mw), limits, with_faster=False
        ):
            return infeasible(f"{reason} Try the rational buyer: it lets faster products stand in.")
        return _settled(bids, limits, awarded_mw, settings, name, [], EnergyAccounts()), awarded_mw
    try:
        awarded_mw, bound_per_h = auction.clear_rationally(bids, limits)
    except ShortageError as error:
        return infeasible(f"Together, the requirements are {error.short_mw:,.6g} MW too high.")
    except NoSolutionError as error:
        return ReserveFindings(status="failed", reason=f"{error}.", network=name), None
    cost_per_h = float(auction.clearing_prices(bids, awarded_mw)[bids.product] @ awarded_mw)
    gap_per_h = abs(cost_per_h - bound_per_h)
    check = Check("cost equals its proven bound", gap_per_h, 1e-6 * (1 + cost_per_h), "per h")
    return _settled(bids, limits, awarded_mw, settings, name, [check], EnergyAccounts()), awarded_mw


def _settled(
    bids: Bids,
    limits: SiteLimits,
    awarded_mw: Floats,
    settings: ReserveSettings,
    name: str,
    checks: list[Check],
    energy: EnergyAccounts,
) -> ReserveFindings:
    prices, bought_mw = (
        auction.clearing_prices(bids, awarded_mw),
        auction.bought_mw(bids, awarded_mw),
    )
    awards, probability = tables.award_table(bids, awarded_mw, prices), settings.call_probability
    outlay_per_h = prices @ bought_mw + probability * np.nansum(bids.strike_per_mwh * awarded_mw)
    statement = reserve_statement(awards, probability, float(outlay_per_h), energy)
    table = check_table([*_feasibility(bids, limits, awarded_mw), *checks, statement.check])
    unpriced = awards["supplier"][awards["strike_per_mwh"].isna()].unique()
    warning = f"No strike_per_mwh is given for {listed(unpriced)}, so calling them is not costed."
    passed = table["passed"].all()
    return ReserveFindings(
        status="solved" if passed else "failed",
        reason="" if passed else "The awards do not pass their checks.",
        network=name,
        warnings=(warning,) if probability and len(unpriced) else (),
        checks=table,
        cost_per_h=float(prices @ bought_mw),
        expected_exercise_per_h=float(probability * awards["exercise_per_h"].sum()),
        prices=pd.DataFrame(
            {
                "product": PRODUCTS,
                "required_mw": bids.required_mw,
                "bought_mw": bought_mw,
                "price_per_mwh": np.where(bought_mw > 0, prices, np.nan),
                "cost_per_h": prices * bought_mw,
            }
        ),
        awards=awards,
        payments=settle([*tables.option_payments(awards, probability), *energy.payments]),
        statement=statement.table,
    )


def _feasibility(bids: Bids, limits: SiteLimits, awarded_mw: Floats) -> list[Check]:
    errors = {
        "requirements": (bids.required_mw - auction.bought_mw(bids, awarded_mw)).cumsum(),
        "bid sizes": np.r_[awarded_mw - bids.mw, -awarded_mw],
        "joint caps": np.bincount(bids.supplier, awarded_mw) - bids.suppliers.cap_mw,
    }
    checks = [Check(name, mw.max(initial=0), _TOLERANCE_MW, "MW") for name, mw in errors.items()]
    if np.isfinite(limits.most_mw).any():
        beyond_mw = limits.at_sites(auction.with_faster_mw(bids, awarded_mw)) - limits.most_mw
        checks.append(Check("plant limits", beyond_mw.max(initial=0), 1e-3, "MW"))
    return checks


def _with_buses(grid: Grid, bids: Bids, sites: Sites) -> Bids:
    """A supplier that names only its element gets that element's bus."""
    found = map(grid.bus_name, sites.bus[sites.of_supplier])
    buses = [given or name for given, name in zip(bids.suppliers.bus, found, strict=True)]
    return replace(bids, suppliers=replace(bids.suppliers, bus=buses))


def _delivered(
    found: ReserveFindings, network: DeliveryNetwork, bids: Bids, sites: Sites, awarded_mw: Floats
) -> ReserveFindings:
    total_mw, warnings = np.bincount(bids.supplier, awarded_mw).astype(float), list(found.warnings)
    delivery = tables.delivery_table(network, bids, sites, total_mw)
    if blocked := [
        f"{row.supplier} ({row.deliverable_mw:,.1f} of {row.awarded_mw:,.1f} MW)"
        for row in delivery[delivery["limited_by"] != ""].itertuples()
    ]:
        warnings.append(
            f"Called alone, these can deliver only part of their award: {listed(blocked)}."
        )
    node = network.limit.grid.buses.node[sites.bus[sites.of_supplier]]
    share, obstacle = network.deliverable_share(node, total_mw)
    if obstacle:
        warnings.append(
            f"Called in step, the awards meet a limit at {share * total_mw.sum():,.1f} of "
            f"{total_mw.sum():,.1f} MW: {obstacle}."
            + (" --energy buys only what the network can deliver." if found.units.empty else "")
        )
    if (islands := len(set(network.start.topology.island[node[total_mw > 0]]))) > 1:
        warnings.append(f"The awards lie in {islands} islands, and each can serve only its own.")
    deliverable_mw = float(share * total_mw.sum())
    return replace(
        found, warnings=tuple(warnings), delivery=delivery, deliverable_mw=deliverable_mw
    )
