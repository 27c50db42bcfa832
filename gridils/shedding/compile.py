"""Compiles a net and the user's options into a `SheddingStudy`."""

from dataclasses import replace

import numpy as np
from pandapower import pandapowerNet

from gridils.arrays import Floats
from gridils.errors import Problem, Topic, bad_input, listed
from gridils.grid.columns import Table
from gridils.grid.compile import compile_grid
from gridils.grid.model import UNIT_TABLES, Grid
from gridils.grid.outage import Outage
from gridils.grid.topology import Topology, apply_outage, slack_units
from gridils.market.book import Book
from gridils.market.contracts import Menu
from gridils.market.demand import VoluntaryDemand
from gridils.market.network_use import NetworkUse
from gridils.market.offers import Offers
from gridils.market.penalties import penalty_cautions
from gridils.market.remarks import idle_terms, voluntary_cautions
from gridils.market.unit_costs import cost_cautions
from gridils.options.choices import Redispatch
from gridils.powerflow.dc import lossless_flows_mw, lossless_state
from gridils.powerflow.flows import branch_flows
from gridils.powerflow.remarks import flow_warnings
from gridils.powerflow.rules import FlowRules, chosen_balance
from gridils.powerflow.solution import Solution
from gridils.powerflow.solve import intact_flow
from gridils.powerflow.state import State
from gridils.security.limits import voltages_before_pu
from gridils.shedding.feeders import read_feeders
from gridils.shedding.study import Settings, SheddingStudy, output_range_mw
from gridils.sources import TableSource

_SLACK_MW = 1e-3


def compile_study(
    net: pandapowerNet, settings: Settings, feeders: TableSource | None = None
) -> SheddingStudy:
    """Read everything that does not depend on the outage. `net` is left unchanged."""
    grid = compile_grid(net).with_load_scale(settings.load_scale)
    grid = grid.with_emergency_limits() if settings.emergency else grid
    book = Book(net, grid, settings.penalty, "leave out --costs")
    (min_shed_mw, max_shed_mw), offers = book.sheddable_mw, book.penalties
    whole, unpriced_mw = None, grid.loads.p_mw
    if feeders is not None:
        whole = read_feeders(net, feeders, offers)
        unpriced_mw = np.where(whole.price_wholly(len(grid.loads)), 0.0, unpriced_mw)
    cautions = [*grid.cautions, *penalty_cautions(book.loads, unpriced_mw, settings.penalty)]
    p_offers = q_offers = Offers.free(len(grid.units))
    if settings.costs:
        cautions += cost_cautions(net, grid.units)
        p_offers, q_offers = book.energy, book.reactive if settings.model == "ac" else q_offers
    voluntary = _voluntary(book, settings, feeders is not None) if settings.contracts else None
    if voluntary is not None:
        cautions += voluntary_cautions(book, voluntary)
    else:
        cautions += idle_terms(settings.k1, settings.k2, settings.marginal_type)

    flow = _flow_before_trip(grid, settings, cautions)
    intact = flow.topology if flow.converged else apply_outage(grid, Outage())
    before = flow.state if flow.converged else lossless_state(intact)
    entering_mw: Floats
    if flow.converged:
        entering_mw = branch_flows(intact, before, settings.model, "none").power_mva.real
    else:
        entering_mw = lossless_flows_mw(intact, before)
    cautions += _beyond_limits(intact, before, settings.redispatch)
    reserve_mw = _reserve_mw(net, grid) if settings.redispatch == "reserve" else 0.0
    min_p_mw, max_p_mw = output_range_mw(grid, before.unit_p_mw, settings.redispatch, reserve_mw)
    return SheddingStudy(
        grid=intact.grid,
        given_position=grid.devices.position,
        settings=settings,
        before=before,
        use_before=NetworkUse.of(intact, before.vm_pu, entering_mw),
        unit_node_before=grid.units.node,
        min_p_mw=min_p_mw,
        max_p_mw=max_p_mw,
        min_shed_mw=min_shed_mw,
        max_shed_mw=max_shed_mw,
        load_offers=offers,
        p_offers=p_offers,
        q_offers=q_offers,
        vm_before_pu=_deviation_origin_pu(grid, flow, cautions),
        cautions=tuple(cautions),
        feeders=whole,
        reserve_mw=reserve_mw,
        shed_cap_mw=book.shed_caps_mw,
        voluntary=voluntary,
        before_remarks=tuple(f"Before the trip: {text}" for text in flow_warnings(flow, grid)),
    )


def _voluntary(book: Book, settings: Settings, has_feeders: bool) -> VoluntaryDemand:
    if has_feeders:
        fault = "a contract or a bid is called in any amount, and cannot be laid on whole feeders"
        raise bad_input("--contracts with --feeders", fault, "Leave out one of the two")
    return book.voluntary(Menu.of(settings.k1, settings.k2), settings.marginal_type)


def _flow_before_trip(grid: Grid, settings: Settings, cautions: list[Problem]) -> Solution:
    rules = FlowRules(
        model=settings.model,
        q_limits=grid.has_controls,
        devices=settings.devices,
        balance=chosen_balance(grid, settings.balance, "slack"),
    )
    flow = intact_flow(grid, rules)
    if not flow.converged and rules.q_limits:
        flow = intact_flow(grid, replace(rules, q_limits=False))
        if flow.converged:
            fault = "it converges only without reactive limits, so its losses are taken from that"
            mend = "Give set-points that solve at this load"
            topic = _start_topic(settings.redispatch)
            cautions.append(Problem("power flow before the trip", fault, mend, topic))
    if flow.converged:
        return flow
    if settings.redispatch != "full":
        raise bad_input(
            f"--redispatch {settings.redispatch}",
            "it starts from the power flow before the trip, which does not converge",
            "Give set-points that solve at this load, or use --redispatch full",
        )
    cautions.append(
        Problem(
            "power flow before the trip",
            "it does not converge, so the settlement starts from the set-points, without losses; "
            "shedding and prices are not affected",
            "Give set-points that solve at this load",
            "settlement",
        )
    )
    return flow


def _start_topic(redispatch: Redispatch) -> Topic:
    """Outputs before the trip bound the answer only where units are not free to move."""
    return "settlement" if redispatch == "full" else "other"


def _deviation_origin_pu(grid: Grid, flow: Solution, cautions: list[Problem]) -> Floats | None:
    """The voltages that `flow` and `screen` find before any outage, if deviations are limited."""
    rules = flow.rules
    if rules.model == "dc" or not grid.nodes.limit_deviation:
        return None
    if not rules.q_limits:
        limited = intact_flow(grid, replace(rules, q_limits=True))
        flow = limited if limited.converged else flow
    if not flow.converged:
        fault = "it does not converge, so voltage deviations are not limited where it fails"
        mend = "Give set-points that solve at this load"
        cautions.append(Problem("power flow before the trip", fault, mend))
    return voltages_before_pu(flow)


def _beyond_limits(intact: Topology, before: State, redispatch: Redispatch) -> list[Problem]:
    grid, p_mw = intact.grid, before.unit_p_mw
    units = grid.units
    outside = (p_mw > units.max_p_mw + _SLACK_MW) | (p_mw < units.min_p_mw - _SLACK_MW)
    rows = np.flatnonzero(outside & intact.unit_on)
    if not len(rows):
        return []
    places = (
        f"{grid.unit_label(row)} at {p_mw[row]:,.1f} MW for "
        f"{units.min_p_mw[row]:,.1f} to {units.max_p_mw[row]:,.1f}"
        for row in rows
    )
    use = "is held there" if redispatch == "none" else "starts from there"
    return [
        Problem(
            listed(places, 3),
            f"before the trip its output is outside its limits, and it {use}",
            "Give the other units set-points (p_mw) that meet this load"
            if slack_units(intact)[rows].any()
            else "Correct its p_mw or its limits",
            _start_topic(redispatch),
        )
    ]


def _reserve_mw(net: pandapowerNet, grid: Grid) -> Floats:
    reserve_mw = np.full(len(grid.units), np.nan)
    for name in UNIT_TABLES:
        table = Table(net, name)
        given_mw = table.numbers("reserve_mw")
        table.refuse(given_mw < 0, "reserve_mw is negative", "Give zero or more")
        reserve_mw[grid.units.table == name] = given_mw
    if np.isnan(reserve_mw).all():
        raise bad_input(
            "--redispatch reserve",
            "no unit has a reserve_mw",
            "Give it with --gens, or as a column of net.gen and net.ext_grid",
        )
    return np.where(np.isnan(reserve_mw), 0, reserve_mw)
