"""The limits of a solved case that bind or are broken, by name and in the user's units."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from gridils.arrays import Floats, Ints, Mask, Row
from gridils.powerflow.flows import branch_flows, limited_as, limits_mva
from gridils.shedding.attempt import Attempt
from gridils.shedding.reactive_limits import limited_units, varying_limits
from gridils.shedding.study import Dispatch

Kind = Literal["flow", "angle", "voltage", "reactive output", "output", "shedding"]

_BROKEN_PU = 1e-6
_AT_LIMIT_PU = 1e-4


@dataclass(frozen=True)
class Limit:
    """`price` is the cost saved per hour if the limit were eased by one `unit`."""

    kind: Kind
    element: str
    #: The element's row among the grid's branches, nodes, units or loads, as `kind` says.
    row: int
    side: Literal["min", "max", "held"]
    value: float
    limit: float
    unit: str
    price: float
    #: By how much it is broken; zero in a solved case.
    excess: float
    #: False where limits bind together, so that their prices can be shared otherwise.
    price_is_unique: bool = True

    @property
    def name(self) -> str:
        """Such as `flow limit of line:7 (8-9)`."""
        if self.kind in ("flow", "angle"):
            return f"{self.kind} limit of {self.element}"
        side = {"min": "minimum", "max": "maximum", "held": "held"}[self.side]
        return f"{side} {self.kind} of {self.element}"


@dataclass(frozen=True)
class _Block:
    """One kind of limit, in the user's units. `per_pu` of them make one per unit."""

    kind: Kind
    label: Callable[[Row], str]
    value: Floats
    low: Floats
    high: Floats
    unit: str
    per_pu: Floats | float
    #: Positions among the rows, followed by the variables.
    at: Ints
    applies: Mask | bool = True
    #: The element of each entry, where that is not the entry's own position.
    rows: Ints | None = None
    #: A priced entry counts if it is this near its limit.
    reach_pu: float = _AT_LIMIT_PU


def limits_of(
    done: Attempt, prices: Floats, price_noise: float, changes: Floats | None = None
) -> list[Limit]:
    """Limits that carry a price or are broken.

    `prices` holds the rows', then the variables'. Each column of `changes` is a way in which they
    could differ at the same optimum.
    """
    assert done.dispatch is not None
    changes = np.zeros((len(prices), 0)) if changes is None else changes
    found = []
    for block in _blocks(done, done.dispatch, prices):
        price, per_pu = prices[block.at], np.full(len(block.at), block.per_pu)
        above, below = block.value - block.high, block.low - block.value
        excess = np.maximum(above, below)
        priced = (np.abs(price) > price_noise) & (excess > -block.reach_pu * per_pu)
        broken = excess > _BROKEN_PU * per_pu
        # The two ends of a branch share one rating, so they are one limit with one price.
        by_element: dict[str, list[Row]] = {}
        for k in np.flatnonzero((priced | broken) & block.applies):
            by_element.setdefault(block.label(k), []).append(k)
        for element, members in by_element.items():
            ks = np.array(members)
            k = ks[excess[ks].argmax()]
            at_top = above[k] > below[k]
            change = np.sign(price[ks]) @ changes[block.at[ks]]
            found.append(
                Limit(
                    kind=block.kind,
                    element=element,
                    row=int(k if block.rows is None else block.rows[k]),
                    side="held" if block.low[k] == block.high[k] else "max" if at_top else "min",
                    value=float(block.value[k]),
                    limit=float(block.high[k] if at_top else block.low[k]),
                    unit=block.unit,
                    price=float(np.abs(price[ks]).sum() / per_pu[k]),
                    excess=float(excess[k]) if broken[k] else 0.0,
                    price_is_unique=bool(np.abs(change).max(initial=0) < 1e-6),
                )
            )
    return found


def _blocks(done: Attempt, dispatch: Dispatch, prices: Floats) -> Iterator[_Block]:
    case, program, state = done.case, done.program, dispatch.state
    grid, topology, settings = case.grid, case.topology, case.settings
    branches, nodes, units, base_mva = grid.branches, grid.nodes, grid.units, grid.base_mva
    columns = {name: at + len(program.row_lower) for name, at in program.variables.items()}

    ends = done.watched.ends
    branch = np.nonzero(ends)[1]
    in_mw = limited_as(branches, settings.limit, "mw")[branch] | (settings.model == "dc")
    flows = _Block(
        "flow",
        lambda k: grid.branch_label(branch[k]),
        branch_flows(topology, state, settings.model, settings.limit).measure_mva[ends],
        np.full(len(branch), -np.inf),
        limits_mva(topology, settings.limit)[ends],
        "MVA",
        base_mva,
        program.constraints["flow_limit"],
        rows=branch,
    )
    yield replace(flows, applies=~in_mw)
    yield replace(flows, applies=in_mw, unit="MW")
    angled = np.flatnonzero(done.watched.angles)
    yield _Block(
        "angle",
        lambda k: grid.branch_label(angled[k]),
        np.degrees(np.subtract(*state.va_rad[branches.node[:, angled]])),
        np.degrees(branches.min_angle_rad[angled]),
        np.degrees(branches.max_angle_rad[angled]),
        "degree",
        np.degrees(1),
        program.constraints["angle_limit"],
        topology.circuit_share[angled] > 0,
        rows=angled,
    )
    if settings.model == "ac":
        yield _Block(
            "voltage",
            lambda k: f"{'bus' if nodes.is_bus[k] else 'the point'} {nodes.name[k]}",
            state.vm_pu,
            nodes.min_vm_pu,
            nodes.max_vm_pu,
            "pu",
            1.0,
            columns["vm"],
            topology.live,
        )
        yield _Block(
            "reactive output",
            grid.unit_label,
            dispatch.unit_q_mvar,
            units.min_q_mvar,
            units.max_q_mvar,
            "Mvar",
            base_mva,
            columns["unit_q"],
            topology.unit_on & ~varying_limits(units),
        )
    if "reactive_limit" in program.constraints:
        unit = limited_units(case)
        least_mvar, most_mvar = units.q_limits_mvar(state.unit_p_mw, state.vm_pu)[:, unit]
        vm_pu = np.where(topology.live, state.vm_pu, 1.0)[units.node[unit]]
        yield _Block(
            "reactive output",
            lambda k: grid.unit_label(unit[k]),
            dispatch.unit_q_mvar[unit],
            least_mvar,
            most_mvar,
            "Mvar",
            base_mva * vm_pu ** units.q_exponent[unit],
            program.constraints["reactive_limit"],
            topology.unit_on[unit],
            rows=unit,
            # A rounded corner binds a little inside its curve.
            reach_pu=np.inf,
        )
    yield _Block(
        "output",
        grid.unit_label,
        state.unit_p_mw,
        case.min_p_mw,
        case.max_p_mw,
        "MW",
        base_mva,
        columns["unit_p"],
        topology.unit_on,
    )
    # That a load is served in full is no limit. That it is firm is one only if shedding would pay.
    would_pay = prices[columns["shed"]] < 0
    yield _Block(
        "shedding",
        grid.load_label,
        dispatch.shed_mw,
        np.where(case.min_shed_mw > 0, case.min_shed_mw, -np.inf),
        case.max_shed_mw,
        "MW",
        base_mva,
        columns["shed"],
        topology.load_on & (grid.loads.p_mw > 0) & (would_pay | (case.min_shed_mw > 0)),
    )
