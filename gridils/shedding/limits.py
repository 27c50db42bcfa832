"""The limits of a solved case that bind or are broken, by name and in the user's units."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from gridils.arrays import Floats, Ints, Mask, Row
from gridils.powerflow.flows import limited_as
from gridils.security.limits import limits_from
from gridils.security.rules import Kind as GridKind
from gridils.shedding.attempt import Attempt
from gridils.shedding.reactive_limits import limited_units, varying_limits
from gridils.shedding.study import Dispatch

Kind = GridKind | Literal["shedding"]

_BROKEN_PU = 1e-6
_AT_LIMIT_PU = 1e-4


@dataclass(frozen=True)
class BindingLimit:
    """`price` is the cost saved per hour if the limit were eased by one `unit`."""

    kind: Kind
    element: str
    #: The element's row among the grid's branches, interfaces, nodes, units or loads, by `kind`.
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
        if self.kind == "voltage deviation":
            return (
                f"limit on the voltage {'drop' if self.side == 'min' else 'rise'} of {self.element}"
            )
        side = {"min": "minimum", "max": "maximum", "held": "held"}[self.side]
        return f"{side} {'flow' if self.kind == 'interface' else self.kind} of {self.element}"


@dataclass(frozen=True)
class _Block:
    """One kind of limit, in the user's units. `per_pu` of them make one per unit."""

    kind: Kind
    label: Callable[[Row], str]
    #: The element of each entry.
    rows: Ints
    value: Floats
    low: Floats
    high: Floats
    unit: str
    per_pu: Floats | float
    #: Positions among the rows, followed by the variables.
    at: Ints
    applies: Mask
    #: A priced entry counts if it is this near its limit.
    reach_pu: float = _AT_LIMIT_PU


def limits_of(
    done: Attempt, prices: Floats, price_noise: float, changes: Floats | None = None
) -> list[BindingLimit]:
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
        may_change = set(np.flatnonzero(changes[block.at].any(axis=1)).tolist())
        # The two ends of a branch share one rating, so they are one limit with one price.
        by_element: dict[str, list[int]] = {}
        for k in np.flatnonzero((priced | broken) & block.applies).tolist():
            by_element.setdefault(block.label(block.rows[k]), []).append(k)
        for element, ks in by_element.items():
            k = max(ks, key=excess.__getitem__)
            at_top = above[k] > below[k]
            unique = may_change.isdisjoint(ks) or bool(
                np.abs(np.sign(price[ks]) @ changes[block.at[ks]]).max() < 1e-6
            )
            found.append(
                BindingLimit(
                    kind=block.kind,
                    element=element,
                    row=int(block.rows[k]),
                    side="held" if block.low[k] == block.high[k] else "max" if at_top else "min",
                    value=float(block.value[k]),
                    limit=float(block.high[k] if at_top else block.low[k]),
                    unit=block.unit,
                    price=float(sum(abs(price[each]) for each in ks) / per_pu[k]),
                    excess=float(excess[k]) if broken[k] else 0.0,
                    price_is_unique=unique,
                )
            )
    return found


def _blocks(done: Attempt, dispatch: Dispatch, prices: Floats) -> Iterator[_Block]:
    case, program, watched = done.case, done.program, done.watched
    grid, topology, rules = case.grid, case.topology, case.settings.rules
    point, varies = case.point(dispatch), varying_limits(grid.units)
    rows, stated = program.constraints, limits_from(grid, rules, case.vm_before_pu)
    columns = {name: at + len(program.row_lower) for name, at in program.variables.items()}

    def block(kind: GridKind, at: Ints, chosen: Ints | Mask | slice = slice(None)) -> _Block:
        limit = stated[kind]
        low, high = limit.bounds(point)[:, chosen]
        return _Block(
            kind=kind,
            label=limit.element,
            rows=limit.rows[chosen],
            value=limit.values(point)[chosen],
            low=low,
            high=high,
            unit=limit.unit,
            per_pu=limit.per_pu,
            at=at,
            applies=limit.energised(topology)[chosen],
        )

    flows = block("flow", rows["flow_limit"], watched.ends.ravel())
    in_mw = limited_as(grid.branches, rules.limit, "mw")[flows.rows]
    yield replace(flows, applies=flows.applies & ~in_mw)
    yield replace(flows, applies=flows.applies & in_mw, unit="MW")
    yield block("angle", rows["angle_limit"], watched.angles)
    if "interface_limit" in rows:
        yield block("interface", rows["interface_limit"])
    if "deviation_limit" in rows:
        yield block("voltage deviation", rows["deviation_limit"])
    if rules.model == "ac":
        # The optimiser keeps to these even where they are not monitored.
        low, high = grid.nodes.min_vm_pu, grid.nodes.max_vm_pu
        yield replace(block("voltage", columns["vm"]), low=low, high=high)
        yield block("reactive output", columns["unit_q"][~varies], ~varies)
    if "reactive_limit" in rows:
        unit = limited_units(case)
        vm_pu = np.where(topology.live, dispatch.state.vm_pu, 1.0)[grid.units.node[unit]]
        yield replace(
            block("reactive output", rows["reactive_limit"], unit),
            per_pu=grid.base_mva * vm_pu ** grid.units.q_exponent[unit],
            # A rounded corner binds a little inside its curve.
            reach_pu=np.inf,
        )
    # The rule of redispatch narrows the units' own ranges.
    yield replace(block("output", columns["unit_p"]), low=case.min_p_mw, high=case.max_p_mw)
    # That a load is served in full is no limit. That it is firm is one only if shedding would pay.
    would_pay = prices[columns["shed"]] < 0
    yield _Block(
        kind="shedding",
        label=grid.load_label,
        rows=np.arange(len(grid.loads)),
        value=dispatch.shed_mw,
        low=np.where(case.min_shed_mw > 0, case.min_shed_mw, -np.inf),
        high=case.max_shed_mw,
        unit="MW",
        per_pu=grid.base_mva,
        at=columns["shed"],
        applies=topology.load_on & (grid.loads.p_mw > 0) & (would_pay | (case.min_shed_mw > 0)),
    )
