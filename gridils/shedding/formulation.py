"""Optimal load shedding as a program: equations 1 to 8 of Tikdari et al., with redispatch."""

from statistics import median

import numpy as np

from gridils.arrays import Floats, Mask
from gridils.market.offers import add_offers
from gridils.powerflow.equations import add_network, add_voltage_dependence, patch_network
from gridils.powerflow.state import State
from gridils.powerflow.watched_limits import Watched
from gridils.security.limits import PlainPoint
from gridils.shedding.reactive_limits import add_reactive_limits, have_same_curves, varying_limits
from gridils.shedding.study import Dispatch, Moves, SheddingCase
from gridils.solvers.patch import OtherStructureError, Patch
from gridils.solvers.program import Program, Solution

# An interior-point solver stops a hair inside its bounds.
_AT_BOUND_PU = 1e-7


def build_program(
    case: SheddingCase, watched: Watched, start: State, backward: Mask | bool = False
) -> Program:
    """The least cost of shedding, and of generation if asked, within all limits.

    `backward` marks the DC links that are to run against their set-points.
    """
    program, settings = Program(), case.settings
    travel = case.moves.travel if case.moves else None
    add_network(program, case.topology, settings.model, settings.limit, watched, start, travel)
    _units(program, case, start)
    _constraint_voltage_deviation(program, case, start)
    _loads(program, case)
    _constraint_link_losses(program, case, backward)
    _objective_of_loads(program, case)
    _objective_of_units(program, case)
    program.price_scale = price_scale(case)
    if case.moves:
        _objective_of_moves(program, case, case.moves)
    return program


def patch_program(
    program: Program, watched: Watched, old: SheddingCase, case: SheddingCase
) -> Program | None:
    """The program of `case` from that of `old`, with only the blocks that differ stated again.

    None if the two differ in more than their outages, offers and ranges.
    """
    before, after, start = old.topology, case.topology, case.study.before
    if (
        case.grid is not old.grid
        or (case.settings.model, old.settings.model) != ("ac", "ac")
        or case.settings.limit != old.settings.limit
        or case.moves
        or old.moves
        or (after.circuit_share > before.circuit_share).any()
        or not have_same_curves(old, case)
        or len(case.voluntary.load) != len(old.voluntary.load)
    ):
        return None

    def differ(one: object, other: object, *names: str) -> bool:
        pairs = ((getattr(one, name), getattr(other, name)) for name in names)
        return not all(this is that or np.array_equal(this, that) for this, that in pairs)

    patch, is_other_study = Patch(program), case.study is not old.study
    try:
        patch_network(patch, before, after, watched, start)
        if (
            is_other_study
            or len(case.grid.links.sending)
            or differ(before, after, "unit_on")
            or differ(old, case, "min_p_mw", "max_p_mw")
        ):
            _units(patch, case, start)
            _constraint_link_losses(patch, case, backward=False)
            _objective_of_units(patch, case)
        _constraint_voltage_deviation(patch, case, start)
        if (
            is_other_study
            or differ(before, after, "load_on")
            or differ(old, case, "min_shed_mw", "max_shed_mw")
        ):
            _loads(patch, case)
            _objective_of_loads(patch, case)
    except OtherStructureError:
        return None
    if is_other_study:
        patch.price_scale = price_scale(case)
    return patch.program()


def read_dispatch(case: SheddingCase, program: Program, solution: Solution) -> Dispatch:
    """The solution in MW, Mvar and currency."""
    study, live, base_mva = case.study, case.topology.live, case.grid.base_mva

    def block(name: str, low: Floats, high: Floats) -> Floats:
        value = solution.x[program.variables[name]] * base_mva
        for bound in (low, high):
            value = np.where(np.abs(value - bound) < _AT_BOUND_PU * base_mva, bound, value)
        return value

    ac, units = case.settings.model == "ac", case.grid.units
    p_mw = block("unit_p", case.min_p_mw, case.max_p_mw)
    q_mvar = block("unit_q", units.min_q_mvar, units.max_q_mvar) if ac else np.zeros(len(p_mw))
    forced_mw, offers = block("shed", *case.forced_range_mw), case.voluntary
    block_mw = offers.size_mw
    if len(block_mw):
        block_mw = block("called", offers.filled_mw(case.min_shed_mw), offers.size_mw)
    called_mw = offers.by_load(block_mw)
    vm_pu = solution.x[program.variables["vm"]] * live if ac else live * 1.0
    unit_costs = study.p_offers.cost_per_h(p_mw) + study.q_offers.cost_per_h(q_mvar)
    return Dispatch(
        state=State(vm_pu, solution.x[program.variables["va"]], p_mw),
        unit_q_mvar=q_mvar,
        shed_mw=forced_mw + called_mw,
        block_mw=block_mw,
        called_mw=called_mw,
        called_cost_per_h=float(offers.cost_per_h(block_mw).sum()),
        penalty_per_h=float(study.load_offers.cost_per_h(forced_mw).sum()),
        generation_cost_per_h=float(unit_costs[case.topology.unit_on].sum()),
    )


def _units(program: Program, case: SheddingCase, start: State) -> None:
    _variable_active_output(program, case, start)
    if case.settings.model == "ac":
        _variable_reactive_output(program, case)
        add_reactive_limits(program, case)


def _loads(program: Program, case: SheddingCase) -> None:
    _variable_shedding(program, case)
    _variable_calls(program, case)


def _tie_break_weight(low_pu: Floats, high_pu: Floats) -> Floats:
    """Inverse to the range, so that units share a move in proportion to their size."""
    return 1 / np.clip(high_pu - low_pu, 1e-2, 1e2)


def _variable_active_output(program: Program, case: SheddingCase, start: State) -> None:
    grid = case.grid
    low, high = case.min_p_mw / grid.base_mva, case.max_p_mw / grid.base_mva
    columns = program.add_variables(
        "unit_p", low, high, start.unit_p_mw / grid.base_mva, _tie_break_weight(low, high)
    )
    program.reference_value[columns] = np.clip(
        case.study.before.unit_p_mw / grid.base_mva, low, high
    )
    program.add_linear(program.constraints["p_balance"][grid.units.node], columns, 1.0)


def _variable_reactive_output(program: Program, case: SheddingCase) -> None:
    grid, units, on = case.grid, case.grid.units, case.topology.unit_on
    low = np.where(on, units.min_q_mvar, 0) / grid.base_mva
    high = np.where(on, units.max_q_mvar, 0) / grid.base_mva
    start, weight = np.clip(units.q_mvar / grid.base_mva, low, high), _tie_break_weight(low, high)
    in_rows = varying_limits(units) & on
    low[in_rows], high[in_rows] = -np.inf, np.inf
    columns = program.add_variables("unit_q", low, high, start, weight / 10)
    program.add_linear(program.constraints["q_balance"][units.node], columns, 1.0)


def _variable_shedding(program: Program, case: SheddingCase) -> None:
    grid, loads = case.grid, case.grid.loads
    low, high = (mw / grid.base_mva for mw in case.forced_range_mw)
    # Shedding that costs nothing is still the last resort.
    offers = case.study.load_offers
    free = (offers.price_per_mwh == 0) & (offers.quadratic_per_mw2h == 0)
    columns = program.add_variables("shed", low, high, low, 1e3 * free)
    program.reference_value[columns] -= 2.0 * free
    program.add_linear(program.constraints["p_balance"][loads.node], columns, 1.0)
    if case.settings.model == "ac":
        program.add_linear(program.constraints["q_balance"][loads.node], columns, loads.mvar_per_mw)
        add_voltage_dependence(program, case.topology, columns)


def _variable_calls(program: Program, case: SheddingCase) -> None:
    grid, blocks = case.grid, case.voluntary
    if not len(blocks.load):
        return
    low, high = blocks.filled_mw(case.min_shed_mw) / grid.base_mva, blocks.size_mw / grid.base_mva
    free = blocks.price_per_mwh == 0
    columns = program.add_variables("called", low, high, low, 1e3 * free)
    program.reference_value[columns] -= 1.0 * free
    program.cost[columns] = blocks.price_per_mwh * grid.base_mva
    program.curvature[columns] = 2 * blocks.quadratic_per_mw2h * grid.base_mva**2
    node, mvar_per_mw = grid.loads.node[blocks.load], grid.loads.mvar_per_mw[blocks.load]
    program.add_linear(program.constraints["p_balance"][node], columns, 1.0)
    if case.settings.model == "ac":
        program.add_linear(program.constraints["q_balance"][node], columns, mvar_per_mw)
        add_voltage_dependence(program, case.topology, columns, blocks.load)


def _constraint_voltage_deviation(program: Program, case: SheddingCase, start: State) -> None:
    """Rows of their own, as they may contradict the bounds on the voltage."""
    if case.settings.model == "ac" and case.grid.nodes.limit_deviation:
        limit = case.deviation_limit
        point = PlainPoint(case.topology, start, case.grid.units.q_mvar)
        rows = program.add_constraints("deviation_limit", *limit.bounds(point) + limit.before_pu)
        program.add_linear(rows, program.variables["vm"][limit.rows], 1.0)


def reversed_links(case: SheddingCase, dispatch: Dispatch) -> Mask:
    """The lossy links that may run against their set-points, and do."""
    links = case.grid.links
    fed_mw = np.minimum(dispatch.state.unit_p_mw, case.max_p_mw)[links.sending]
    return (fed_mw > 10 * _AT_BOUND_PU * case.grid.base_mva) & (links.efficiency != 1)


def _constraint_link_losses(program: Program, case: SheddingCase, backward: Mask | bool) -> None:
    links, columns = case.grid.links, program.variables["unit_p"]
    on, loss_pu = case.topology.unit_on[links.sending], links.fixed_loss_mw / case.grid.base_mva
    rows = program.add_constraints(
        "link", np.where(on, -loss_pu, -np.inf), np.where(on, -loss_pu, np.inf)
    )
    program.add_linear(rows, columns[links.receiving], 1.0)
    sending = columns[links.sending]
    program.add_linear(rows, sending, links.efficiency ** np.where(backward, -1, 1))
    program.lower[sending] = np.maximum(program.lower[sending], np.where(backward, 0, -np.inf))


def _objective_of_loads(program: Program, case: SheddingCase) -> None:
    add_offers(program, "shed", case.study.load_offers, case.grid.base_mva)


def _objective_of_units(program: Program, case: SheddingCase) -> None:
    study, base_mva, on = case.study, case.grid.base_mva, case.topology.unit_on
    add_offers(program, "unit_p", study.p_offers.only(on), base_mva)
    if case.settings.model == "ac":
        add_offers(program, "unit_q", study.q_offers.only(on), base_mva)


def _objective_of_moves(program: Program, case: SheddingCase, moves: Moves) -> None:
    """A charge in proportion to each move keeps most devices where they are."""
    setting, origin = (
        program.variables["setting"],
        moves.travel.setting(case.grid.devices, moves.origin),
    )
    rows = program.add_constraints("move", origin, origin)
    program.add_linear(rows, setting, 1.0)
    for name, sign in (("rise", 1.0), ("fall", -1.0)):
        moved = sign * (program.start[setting] - origin)
        columns = program.add_variables(name, np.zeros(len(origin)), 2.0, moved)
        program.add_linear(rows, columns, -sign)
        program.cost[columns] = moves.price_per_h


def price_scale(case: SheddingCase) -> float:
    """What one per unit costs per hour, at a typical price."""
    return case.grid.base_mva * _typical_price_per_mwh(case)


def _typical_price_per_mwh(case: SheddingCase) -> float:
    """Between the units' prices and the penalties, but never so high as to drown the former."""
    study = case.study
    penalties = study.load_offers.marginal_per_mwh(study.max_shed_mw / 2)[study.max_shed_mw > 0]
    unit_prices = np.abs(study.p_offers.marginal_per_mwh(study.before.unit_p_mw))
    if not unit_prices.any():
        unit_prices = case.voluntary.price_per_mwh
    # Huge prices, such as stand for "never", must not drown the ordinary ones.
    typical = [
        float(min(median(prices[prices > 0].tolist()), spread * prices[prices > 0].min()))
        for prices, spread in ((unit_prices, np.inf), (penalties, 10))
        if (prices > 0).any()
    ]
    if len(typical) == 2:
        return min((typical[0] * typical[1]) ** 0.5, 30 * typical[0])
    return typical[0] if typical else 1.0
