"""What a reader of a shedding answer should know beside its numbers."""

import numpy as np

from gridils.arrays import Mask
from gridils.errors import counted, listed
from gridils.market.remarks import menu_note
from gridils.powerflow.flows import branch_flows, limits_mva
from gridils.security.ratings import RatingDoubt, as_rated_warning, rating_warnings
from gridils.security.unmonitored import deviation_warnings, unmonitored_warnings
from gridils.shedding.attempt import Attempt
from gridils.shedding.pricing import Pricing
from gridils.shedding.reactive_limits import room_elsewhere_mvar
from gridils.shedding.study import SheddingCase, SheddingStudy
from gridils.shedding.tables import drawn_mw

# Of the cost: what a dent in a capability curve must be worth to be mentioned.
_MATERIAL_SHARE = 1e-4


def study_remarks(study: SheddingStudy) -> tuple[list[str], list[str]]:
    """Warnings and notes. The state before the trip matters unless units move freely."""
    cautions, before = list(map(str, study.cautions)), list(study.before_remarks)
    cautions += deviation_warnings(study.grid, study.settings.rules)
    settings, notes = study.settings, []
    if (
        study.voluntary
        and study.voluntary.contracts.signed.any()
        and None in (settings.k1, settings.k2)
    ):
        notes.append(menu_note(study.voluntary.contracts.menu))
    if settings.redispatch == "full":
        return cautions, before + notes
    return cautions + before, notes


def stop_warnings(case: SheddingCase) -> list[str]:
    if not case.stops:
        return []
    grid, least_mw = case.grid, case.study.min_p_mw
    units = listed(
        f"{grid.unit_label(row)} with {least_mw[row]:,.6g} MW" for row in sorted(case.stops)
    )
    count = counted(len(case.stops), "unit")
    return [f"Minimum outputs leave no solution, so {count} must stop: {units}."]


def island_warnings(case: SheddingCase) -> list[str]:
    """Demand lost in a dead island that is not a penalty, or should not have been lost."""
    grid, topology, loads = case.grid, case.topology, case.grid.loads
    warnings = []
    barred = ~topology.load_on & (case.study.max_shed_mw < loads.p_mw)
    if barred.any():
        warnings.append(
            f"{listed(map(grid.load_label, np.flatnonzero(barred)))}: cut off, and so shed whole "
            "at its penalty, although it is firm or has a max_shed_mw."
        )
    lost_mw = grid.nodes.fixed_demand_mva.real * ~topology.live
    if lost_mw.any():
        warnings.append(
            f"{lost_mw.sum():,.6g} MW of motors and wards at {_buses(case, lost_mw != 0)} is cut "
            "off. It has no penalty, so it is in neither the shed total nor the cost."
        )
    return warnings


def island_notes(case: SheddingCase) -> list[str]:
    grid, topology = case.grid, case.topology
    notes = []
    if len(topology.reference) > 1:
        notes.append(f"The grid runs as {len(topology.reference)} islands, each balanced alone.")
    dead = ~topology.live & grid.nodes.in_service & grid.nodes.is_bus
    has_source = topology.island_has_source[topology.island]
    if (dead & ~has_source).any():
        lost_mw = case.max_shed_mw[~topology.load_on].sum()
        notes.append(
            f"No source reaches {_buses(case, dead & ~has_source)}"
            + (
                f": {lost_mw:,.6g} MW is shed whole, and the price there is the dearest penalty."
                if lost_mw
                else ", where there is no load."
            )
        )
    if (dead & has_source).any():
        notes.append(f"The units at {_buses(case, dead & has_source)} reach no load, and stop.")
    return notes


def price_warnings(done: Attempt, pricing: Pricing) -> list[str]:
    case, prices = done.case, pricing.nodal
    warnings = []
    if done.solution.status == "acceptable":
        warnings.append(
            "Ipopt met only its looser tolerance. The state passes every check, "
            "but the prices have fewer exact digits."
        )
    endless, open_range = np.isinf(prices.high), ~prices.unique
    if (open_range & ~endless).any():
        warnings.append(
            f"The price is not unique at {_buses(case, open_range & ~endless)}: the answer sits "
            "on a breakpoint. lsmp is the cost of the next MW lost, and lsmp_low the saving "
            "from one MW more."
        )
    if endless.any():
        warnings.append(
            f"The price is not unique at {_buses(case, endless)}: no further MW can be lost there "
            "within the limits. lsmp is the saving from one MW more, where that is finite."
        )
    return warnings


def limit_warnings(done: Attempt, pricing: Pricing) -> list[str]:
    assert done.dispatch is not None
    case = done.case
    warnings = _rating_warnings(done, pricing) + _curve_warnings(done, pricing)
    warnings += unmonitored_warnings(case.point(done.dispatch), case.settings.rules)
    voltages = (limit for limit in pricing.binding if limit.kind == "voltage")
    if held := [limit.element for limit in voltages if not case.grid.nodes.monitored[limit.row]]:
        warnings.append(
            f"The net's own voltage limits bind at {listed(held)}. They are not monitored there, "
            "but the optimiser sets voltages, and needs a range. Widen it with --buses."
        )
    return warnings


def _rating_warnings(done: Attempt, pricing: Pricing) -> list[str]:
    """Where `--limit as-rated` finds an overload, or at these prices would save all shedding."""
    assert done.dispatch is not None
    case, dispatch = done.case, done.dispatch
    if overloads := rating_warnings(case.point(dispatch), case.settings.rules):
        return overloads
    avoidable_per_h = dispatch.penalty_per_h + dispatch.called_cost_per_h - case.least_penalty_per_h
    flows = [limit for limit in pricing.binding if limit.kind == "flow"]
    if (case.settings.model, case.settings.limit) != ("ac", "mva") or avoidable_per_h <= 0:
        return []
    as_rated_mva = branch_flows(case.topology, dispatch.state, "ac", "as-rated").measure_mva
    used = (as_rated_mva / limits_mva(case.topology, "as-rated")).max(axis=0)
    savings_per_h = [limit.price * limit.limit * (1 - used[limit.row]) for limit in flows]
    if sum(savings_per_h) < avoidable_per_h:
        return []
    row = flows[int(np.argmax(savings_per_h))].row
    return [as_rated_warning(case.grid, RatingDoubt(row, 100.0, 100 * used[row]))]


def _curve_warnings(done: Attempt, pricing: Pricing) -> list[str]:
    """A capability curve that is not convex may give more reactive power at another output."""
    assert done.dispatch is not None
    case, p_mw, worth_per_h = done.case, done.dispatch.state.unit_p_mw, {}
    for limit in pricing.binding:
        if limit.kind == "reactive output" and limit.row in case.grid.units.curves:
            sign = -1 if limit.side == "min" else 1
            if room_mvar := room_elsewhere_mvar(case, limit.row, sign, p_mw[limit.row]):
                worth_per_h[limit.element] = room_mvar * limit.price
    cost_per_h = done.dispatch.cost_per_h
    total_per_h = min(sum(worth_per_h.values()), abs(cost_per_h - case.least_penalty_per_h))
    if total_per_h <= _MATERIAL_SHARE * abs(cost_per_h):
        return []
    return [
        f"{listed(worth_per_h)}: its capability curve binds and is not convex. The answer keeps to "
        "the curve, but at these prices another part of it might save up to "
        f"{total_per_h:,.4g} per h."
    ]


def load_notes(done: Attempt) -> list[str]:
    assert done.dispatch is not None
    case, loads, notes = done.case, done.case.grid.loads, []
    if case.settings.model == "ac" and loads.vary_with_voltage:
        left_mw = (loads.p_mw - done.dispatch.shed_mw).sum()
        notes.append(
            "Loads vary with the voltage. load_mw, shed_mw and the penalties are as at 1 pu; the "
            f"{left_mw:,.6g} MW left draws {drawn_mw(case, done.dispatch).sum():,.6g} MW at these "
            "voltages (drawn_mw). LSMP is per MW of generation."
        )
    return notes


def answer_notes(done: Attempt, pricing: Pricing) -> list[str]:
    case, settings = done.case, done.case.settings
    assert done.dispatch is not None
    shed_mw, notes = done.dispatch.forced_mw, []
    if settings.limit != "none" and not any(limit.kind == "flow" for limit in pricing.binding):
        rated = np.isfinite(limits_mva(case.topology, settings.limit)).any()
        which = "" if case.grid.branches.monitored.all() else "monitored "
        notes.append("No branch limit binds." if rated else f"No {which}branch has a rating.")
    if not settings.costs and (case.max_p_mw > case.min_p_mw).any():
        notes.append(
            "Generation has no cost here: of the dispatches that shed at least cost, "
            "this one stays nearest the outputs before the trip."
        )
    if settings.model == "dc":
        node = case.grid.loads.node
        penalty = case.study.load_offers.marginal_per_mwh(shed_mw)
        flat = case.study.load_offers.quadratic_per_mw2h == 0
        tied = (
            np.isclose(penalty, pricing.lsmp[node]) & flat & (case.max_shed_mw > case.min_shed_mw)
        )
        peers = [tied & (penalty == price) for price in set(penalty[tied & (shed_mw > 0)])]
        if any(
            (rows & (shed_mw < case.forced_range_mw[1])).any() and rows.sum() > 1 for rows in peers
        ):
            notes.append(
                "Loads tie on their penalty, so the shedding may be shared otherwise at this cost."
            )
    if (case.position != case.study.grid.devices.position).any():
        notes.append("The prices are those with the devices held at their final positions.")
    if pricing.parts is None:
        notes.append("The prices are not split, since the power-flow Jacobian is singular.")
    return notes


def _buses(case: SheddingCase, nodes: Mask) -> str:
    buses = case.grid.buses
    names = [buses.name[row] for row in np.flatnonzero(nodes[buses.node])]
    if not names:
        return "a point inside an element"
    return f"bus {names[0]}" if len(names) == 1 else f"buses {listed(names)}"
