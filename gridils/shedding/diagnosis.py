"""Why a case has no solution: the limits that must give way, and those that force them to."""

import numpy as np

from gridils.arrays import Floats, Ints
from gridils.errors import listed
from gridils.shedding.attempt import Attempt, near
from gridils.shedding.formulation import build_program
from gridils.shedding.limits import BindingLimit, limits_of
from gridils.shedding.study import SheddingCase
from gridils.solvers.rays import cheapening_ray

# In the elastic program a broken limit has a price near one.
_OPPOSING_PRICE = 1e-3


def blocking_limits(relaxed: Attempt) -> list[BindingLimit]:
    """The broken limits of an elastic solution, then the ones that oppose; empty if none breaks."""
    prices = np.r_[relaxed.solution.row_price, relaxed.solution.bound_price]
    limits = limits_of(relaxed, prices, _OPPOSING_PRICE)
    if not any(limit.excess for limit in limits):
        return []
    # The price on a common scale: per unit of the base power, of voltage or of a radian.
    base_mva = relaxed.case.grid.base_mva
    per_pu = {"pu": 0.1, "degree": 0.1 * np.degrees(1)}
    return sorted(
        limits,
        key=lambda lim: (-lim.excess * lim.price, -lim.price * per_pu.get(lim.unit, base_mva)),
    )


def explain(case: SheddingCase, blocking: list[BindingLimit]) -> str:
    """The reason in a few sentences."""
    broken = [
        f"{lim.name} ({lim.limit:,.4g} {lim.unit}) by {lim.excess:,.4g} {lim.unit}"
        for lim in blocking
        if lim.excess
    ]
    opposing = [f"{lim.name} ({lim.limit:,.4g} {lim.unit})" for lim in blocking if not lim.excess]
    sentences = [
        "No dispatch meets every limit."
        if case.settings.model == "dc"
        else "No dispatch was found that meets every limit.",
        *_imbalances(case, blocking),
        f"The least change that gives one breaks the {listed(broken, 4)}.",
    ]
    if opposing:
        sentences.append(f"Against that stand the {listed(opposing, 4)}.")
    return " ".join(sentences)


def unbounded_reason(case: SheddingCase) -> str:
    """Names the blank limits that let the cost fall without end; empty if none do."""
    grid, units, offers = case.grid, case.grid.units, case.study.q_offers
    blank = np.isinf(case.min_p_mw) | np.isinf(case.max_p_mw)
    if offers.price_per_mwh.any() or len(offers.step_row):
        blank |= np.isinf(units.min_q_mvar) | np.isinf(units.max_q_mvar)
    if not case.settings.costs or np.count_nonzero(blank & case.topology.unit_on) < 2:
        return ""
    start = case.study.before
    program = build_program(case, near(case, start, -1), start)
    if (ray := cheapening_ray(program)) is None:
        return ""
    limits = []
    for block, quantity in (("unit_p", "p_mw"), ("unit_q", "q_mvar")):
        change = ray[program.variables.get(block, [])]
        for row in np.flatnonzero(np.abs(change) > 1e-6 * np.abs(ray).max()):
            if row not in grid.links.receiving or block == "unit_q":
                # pandapower counts the power of these as drawn from the grid.
                drawn = units.table[row] == "storage" or row in grid.links.sending
                side = "max" if (change[row] > 0) != drawn else "min"
                limits.append(f"{side}_{quantity} of {grid.unit_label(row)}")
    return (
        "The cost is unbounded: ever more power can be traded at a profit, since these limits are "
        f"blank: {listed(limits, 6)}. Give them, or leave out --costs."
    )


def island_totals_mw(case: SheddingCase) -> tuple[Floats, Floats, Floats]:
    """By island and before losses: the demand, the least surplus, and the least shortage."""
    grid, topology = case.grid, case.topology

    def by_island(nodes: Ints, values: Floats) -> Floats:
        return np.bincount(topology.island, grid.sum_at_nodes(nodes, values)).astype(float)

    shunt_mw = topology.shunt_pu.real * grid.base_mva
    demand_mw = np.bincount(topology.island, topology.demand_mva.real + shunt_mw)
    least_shed_mw, most_shed_mw = (
        by_island(grid.loads.node, mw * topology.load_on)
        for mw in (case.min_shed_mw, case.max_shed_mw)
    )
    surplus_mw = by_island(grid.units.node, case.min_p_mw) - demand_mw + least_shed_mw
    short_mw = demand_mw - most_shed_mw - by_island(grid.units.node, case.max_p_mw)
    return demand_mw.astype(float), surplus_mw, short_mw


def _imbalances(case: SheddingCase, blocking: list[BindingLimit]) -> list[str]:
    """Islands whose totals cannot match."""
    grid, topology = case.grid, case.topology
    demand_mw, surplus_mw, short_mw = island_totals_mw(case)
    # In the AC model losses may take up a small surplus, which is then not the cause.
    lowered_mw = sum(lim.excess for lim in blocking if lim.kind == "output")
    sentences = []
    for node in topology.reference:
        island = topology.island[node]
        several = len(topology.reference) > 1
        where = f" in the island of bus {grid.nodes.name[node]}" if several else ""
        is_the_cause = (
            case.settings.model == "dc"
            or surplus_mw[island] > 0.1 * demand_mw[island]
            or 0.5 * lowered_mw < surplus_mw[island] < 4 * lowered_mw
        )
        if surplus_mw[island] > 1e-6 and is_the_cause:
            sentences.append(
                f"Minimum generation exceeds demand{where} by {surplus_mw[island]:,.6g} MW "
                "before losses, a surplus that shedding cannot cure."
            )
        if short_mw[island] > 1e-6:
            sentences.append(
                f"Demand that cannot be shed exceeds generation{where} "
                f"by {short_mw[island]:,.6g} MW before losses."
            )
    return sentences
