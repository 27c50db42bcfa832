"""Compiles a net and the user's options into an `IlmStudy`."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
from pandapower import pandapowerNet

from gridils.errors import Problem, bad_input, counted, listed
from gridils.grid.compile import compile_grid
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.grid.topology import Topology
from gridils.ilm import network_limits
from gridils.ilm.aftermath import aftermaths
from gridils.ilm.limit import SecurityLimit
from gridils.ilm.offers import compile_controls, compile_customers
from gridils.ilm.set_points import find_set_points
from gridils.ilm.stability_limits import Solvability
from gridils.ilm.study import Controls, IlmSettings, IlmStudy
from gridils.market.book import Book
from gridils.market.contracts import Menu
from gridils.market.remarks import menu_note
from gridils.powerflow.rules import chosen_balance
from gridils.powerflow.solve import PowerFlow
from gridils.security.contingencies import ContingencyList, SubsystemSource, list_contingencies
from gridils.security.contingency import Contingency
from gridils.security.rules import Rules
from gridils.sources import OutageSource, TableSource

# With no weight at all, any action after the outage would be as good as the cheapest.
_LEAST_WEIGHT = 1e-6
# The search takes differences of power flows, and so needs more digits than a verdict does.
_FLOW_TOLERANCE_PU = 1e-10


def compile_study(
    net: pandapowerNet,
    settings: IlmSettings,
    contingencies: OutageSource = "branches",
    types: TableSource | None = None,
    subsystems: SubsystemSource = None,
) -> IlmStudy:
    """Read everything but the extra limits; `with_limits` adds those. `net` is left unchanged."""
    _check(settings, types)
    if settings.full_security:
        settings = replace(settings, means="all")
        contingencies = "n-1" if _kind(contingencies) == "branches" else contingencies
    if settings.means == "all":
        settings = replace(settings, voltage_limits=True)
    grid = compile_grid(net).with_load_scale(settings.load_scale)
    rules = Rules(
        q_limits=settings.q_limits,
        devices=settings.devices,
        balance=chosen_balance(
            grid, settings.balance, "headroom" if settings.full_security else "slack"
        ),
        limit="current" if settings.limit == "series-current" else settings.limit,
    )
    flow, rules = _schedule(grid, rules)
    set_points = None
    if settings.means == "all" and flow.base.converged:
        set_points = find_set_points(flow.base, rules.moves_devices)
        if len(set_points.device):
            flow.rules = rules = replace(rules, devices="locked")
            flow = flow.with_injections(flow.base.topology.grid)
    intact = flow.base.topology
    cautions, notes = [*grid.cautions, *_dead_load_cautions(intact)], list[str]()
    if not np.isfinite(grid.branches.emergency_limit_mva[:, grid.branches.in_service]).any():
        fault = "nothing is rated, so no flow is limited or checked"
        cautions.append(Problem("branches", fault, "Give rating_mva with --branches"))
    menu = Menu.of(settings.k1, settings.k2, types)
    menu = replace(menu, kind=settings.menu, aim=settings.aim, fee=settings.fee)
    book = Book(net, intact.grid, settings.backstop)
    customers = compile_customers(book, intact, settings, menu, cautions, notes)
    controls = compile_controls(book, flow.base, settings, menu, customers, cautions, notes)
    controls = controls.with_set_points(set_points)
    if set_points is not None:
        notes.append("With set-points to move, the optimum is local: others may cost less.")
    if set_points is not None and len(set_points.device):
        notes.append(
            f"{counted(len(set_points.device), 'regulating device')} taken off automatic control: "
            "each stays where it settles in the schedule, unless the plan moves it."
        )
    if controls.is_contract.any() and (settings.k1 is None or settings.k2 is None):
        notes.append(menu_note(menu))
    if settings.aim == "payment":
        notes.append("With --aim payment, shadow prices and values count the rent to be expected.")
    listing = _listing(net, flow.grid, contingencies, subsystems)
    notes += listing.notes
    outages, set_aside = _outages(listing)
    given = np.array([outage.probability for outage in outages], dtype=float)
    if np.isnan(given).any() and settings.control != "preventive":
        notes.append(
            f"Outages with no probability of their own are given {settings.probability:g}. "
            "Set it with --probability, or as outage_probability with --branches."
        )
    weights = np.r_[settings.normal_weight, np.nan_to_num(given, nan=settings.probability)]
    offered = ~controls.is_contract
    return IlmStudy(
        settings=settings,
        rules=rules,
        flow=flow,
        given_mw=grid.units.p_mw,
        given_position=grid.devices.position,
        states=(Contingency("intact", Outage()), *outages),
        weights=np.maximum(weights, _LEAST_WEIGHT),
        aftermaths=aftermaths(flow, [state.outage for state in outages]),
        set_aside=tuple(set_aside),
        limits=_network_limits(flow, rules, settings, controls),
        controls=controls,
        menu=menu,
        customers=customers,
        mvar_per_mw=np.zeros(len(grid.loads)) if settings.keep_mvar else grid.loads.mvar_per_mw,
        top_price_per_mwh=float(controls.price_per_mwh[offered].max(initial=_top_bid(menu, grid))),
        cautions=tuple(cautions),
        notes=tuple(notes),
        listing=listing,
    )


def with_limits(study: IlmStudy, limits: SecurityLimit | Iterable[SecurityLimit]) -> IlmStudy:
    """The study with more limits to meet."""
    more = tuple(limits) if isinstance(limits, Iterable) else (limits,)
    for limit in more:
        if not isinstance(limit, SecurityLimit):
            fault = f"a {type(limit).__name__} is not a limit"
            raise bad_input("limits", fault, "Give instances of a subclass of SecurityLimit")
        missing = [name for name in ("name", "unit", "tolerance") if not hasattr(limit, name)]
        if missing or not 0 < limit.tolerance < np.inf:
            fault = f"it has no {listed(missing)}" if missing else "its tolerance is not above zero"
            raise bad_input(type(limit).__name__, fault, "Set name, unit and tolerance")
    return replace(study, limits=study.limits + more)


def _schedule(grid: Grid, rules: Rules) -> tuple[PowerFlow, Rules]:
    """A unit is rescheduled from what it gives, so a shared imbalance joins the set-points.

    From there on `capacity` shares what actions change too, which leaves the slack no special part.
    """
    flow = PowerFlow(grid, rules, _FLOW_TOLERANCE_PU)
    if rules.balance not in ("weights", "capacity") or not flow.base.converged:
        return flow, rules
    p_mw = np.where(flow.base.topology.unit_on, flow.base.state.unit_p_mw, grid.units.p_mw)
    flow.rules = rules = replace(rules, shares_intact=rules.balance == "capacity")
    return flow.with_injections(replace(grid, units=replace(grid.units, p_mw=p_mw))), rules


def _check(settings: IlmSettings, types: TableSource | None) -> None:
    """Refuses options that contradict each other."""

    def refuse(option: str, fault: str, mend: str) -> None:
        value = getattr(settings, option)
        raise bad_input(f"--{option.replace('_', '-')}", f"{value!r} {fault}", mend)

    if settings.full_security:
        if settings.means in ("reschedule", "curtail"):
            refuse("means", "leaves out means that --full-security uses", "Give only one of them")
        if settings.limit == "none":
            refuse("limit", "leaves out limits that --full-security holds", "Give only one of them")
        if not settings.q_limits:
            raise bad_input("--no-q-limits", "--full-security holds them", "Give only one of them")
    if settings.short_term is not None and settings.control == "preventive":
        refuse("short_term", "has no effect without corrective action", "Add --control both")
    if settings.menu == "continuous" and settings.fee == "thesis":
        refuse("fee", "is defined for discrete menus only", "Leave out --menu continuous")
    if settings.menu == "continuous" and types is not None:
        refuse("menu", "offers every type, all taken as equally common", "Leave out --types")


def _top_bid(menu: Menu, grid: Grid) -> float:
    last_mw_per_mwh = 2 * menu.k1_per_mw2h * grid.loads.p_mw.max(initial=0)
    return menu.k2_per_mwh * (2 if menu.aim == "payment" else 1) + last_mw_per_mwh


def _dead_load_cautions(intact: Topology) -> list[Problem]:
    grid = intact.grid
    dead = np.flatnonzero(grid.loads.in_service & ~intact.load_on & (grid.loads.p_mw != 0))
    if not len(dead):
        return []
    fault = "no source reaches it even before any outage, so it is left out"
    return [Problem(listed(map(grid.load_label, dead)), fault, "Connect it, or switch it off")]


def _network_limits(
    flow: PowerFlow, rules: Rules, settings: IlmSettings, controls: Controls
) -> tuple[SecurityLimit, ...]:
    grid, limits, every = flow.grid, list[SecurityLimit](), settings.means == "all"

    def both_ways(kind: Callable[..., SecurityLimit], *more: bool) -> None:
        limits.extend(kind(grid, rules, floor, *more) for floor in (False, True))

    limits.append(Solvability(rules))
    if settings.limit != "none":
        limits.append(network_limits.FlowLimit(grid, rules, settings.limit))
    if settings.control != "preventive":
        limits += short_term_limits(grid, rules, settings)
    if settings.full_security and settings.limit == "current":
        # `screen` takes a rating for MVA unless told otherwise, and must agree with such a plan.
        limits.append(network_limits.FlowLimit(grid, replace(rules, limit="mva"), "mva"))
        limits[-1].name = "apparent power"
    moved_in = np.isin(np.arange(len(grid.units)), controls.row[controls.is_unit]) & every
    limits += [
        network_limits.OutputLimit(flow.base, rules, floor, moved_in) for floor in (False, True)
    ]
    if settings.voltage_limits:
        both_ways(network_limits.VoltageLimit, every)
    if len(grid.interfaces):
        both_ways(network_limits.InterfaceLimit)
    if grid.nodes.limit_deviation:
        both_ways(network_limits.DeviationLimit)
    if every and np.isfinite([grid.branches.min_angle_rad, grid.branches.max_angle_rad]).any():
        both_ways(network_limits.AngleLimit)
    if every and settings.q_limits:
        both_ways(network_limits.ReactiveLimit)
    return tuple(limits)


def short_term_limits(grid: Grid, rules: Rules, settings: IlmSettings) -> tuple[SecurityLimit, ...]:
    """What must hold from an outage until its corrective action."""
    short_mva = network_limits.short_term_mva(grid, settings.short_term)
    if settings.limit == "none" or not np.isfinite(short_mva).any():
        return ()
    ratings = network_limits.ShortTermLimit(grid, rules, settings.limit, short_mva)
    return ratings, Solvability(rules, corrective=False)


def _kind(which: OutageSource) -> str | None:
    return which.strip().lower() if isinstance(which, str) else None


def _listing(
    net: pandapowerNet, grid: Grid, which: OutageSource, subsystems: SubsystemSource
) -> ContingencyList:
    kind = _kind(which)
    if kind == "none":
        return ContingencyList(())
    if kind == "n-2":
        fault = "every pair of outages is too many to secure at once"
        raise bad_input("--contingencies n-2", fault, "List the pairs that matter in a file")
    return list_contingencies(net, grid, which, subsystems)


def _outages(found: ContingencyList) -> tuple[list[Contingency], list[tuple[Contingency, str]]]:
    """Those to secure, and those set aside with the reason."""
    if any(contingency.id == "intact" for contingency in found.contingencies):
        fault = "'intact' is the name of the grid before any outage"
        raise bad_input("contingencies", fault, "Give the outage another name")
    reason = "it switches, closes or changes something, which only screen and shed study"
    return (
        [each for each in found.contingencies if not each.outage.events],
        [(each, reason) for each in found.contingencies if each.outage.events],
    )
