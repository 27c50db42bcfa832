"""The least shedding after each outage, on a model built once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gridils.arrays import Floats
from gridils.findings import Check
from gridils.grid.outage import Outage
from gridils.powerflow.solve import PowerFlow
from gridils.security.contingency import Contingency
from gridils.security.rules import NETWORK_KINDS
from gridils.shedding.answer import Answer
from gridils.shedding.attempt import Attempt, start_for_outages
from gridils.shedding.feasibility_certificates import needs_no_shedding
from gridils.shedding.feeder_report import opened_names
from gridils.shedding.limits import BindingLimit
from gridils.shedding.pricing import Pricing
from gridils.shedding.solve import solve_case
from gridils.shedding.study import SheddingStudy

_MOST_MOVES, _LEAST_MOVE, _LEAST_PRICE = 10, 0.05, 0.005
_OF_VOLTAGE = ("voltage", "voltage deviation", "reactive output")


class Cost(NamedTuple):
    """What optimal shedding makes of one outage. The numbers are NaN unless it is solved."""

    #: `solved`, `infeasible` or `failed`; or `not needed` or `skipped` where it was not run.
    status: str
    reason: str = ""
    shed_mw: float = math.nan
    cost_per_h: float = math.nan
    #: The highest price at any live bus, or of any load that is cut off.
    lsmp: float = math.nan
    lsmp_node: int | None = None
    binding_limit: str = ""
    #: Motors and wards that are cut off. They have no penalty, and are not in `shed_mw`.
    unpriced_mw: float = 0.0
    #: Load row, MW shed and penalty per hour, for each load that is shed.
    loads: Sequence[tuple[int, float, float]] = ()
    checks: Sequence[tuple[str, float, float, str]] = ()
    solver: str = ""
    #: With whole feeders: as in `Answer`, and those that are opened.
    bound_per_h: float = math.nan
    doubt_per_h: float = 0.0
    feeders: str = ""
    #: Load row and MW, for each load whose contract or bid is called. These are not in `shed_mw`.
    calls: Sequence[tuple[int, float]] = ()
    #: Row, value before and value after, for the units and the devices that move most.
    unit_moves: Sequence[tuple[int, float, float]] = ()
    device_moves: Sequence[tuple[int, float, float]] = ()
    #: Bus row and LSMP, where that is not zero. None if the prices are not kept.
    prices: Sequence[tuple[int, float]] | None = None

    @property
    def called_mw(self) -> float:
        return sum(mw for _, mw in self.calls) + 0.0 * self.shed_mw

    @property
    def serves_all_load(self) -> bool:
        return self.shed_mw == 0 and not self.calls

    def to_dict(self) -> dict[str, Any]:
        return self._asdict()

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "Cost":
        return cls(**values)


NOT_NEEDED = Cost("not needed", shed_mw=0.0, cost_per_h=0.0)
SKIPPED = Cost("skipped")


@dataclass(frozen=True)
class Coster:
    """Every outage starts from the intact optimum, so no result depends on the order of work."""

    study: SheddingStudy
    #: What is out before each contingency.
    trip: Outage
    intact: Attempt | None
    certifying_flows: list[PowerFlow]

    @classmethod
    def of(
        cls,
        study: SheddingStudy,
        trip: Outage,
        intact: Attempt | None,
        certifying_flows: list[PowerFlow],
    ) -> "Coster":
        return cls(
            study, trip, intact and start_for_outages(study.case(trip), intact), certifying_flows
        )

    def cost_of_secure(self, contingency: Contingency) -> Cost:
        """Secure means no worse than before, which alone does not show that nothing is shed."""
        if needs_no_shedding(self.study, self.certifying_flows, contingency.outage):
            return NOT_NEEDED
        return self.cost(contingency)

    def cost(self, contingency: Contingency) -> Cost:
        warm = None if contingency.outage.reshapes else self.intact
        return cost_of(solve_case(self.study.case(self.trip + contingency.outage), warm))


def cost_of(answer: Answer) -> Cost:
    done = answer.optimum
    if done is None or done.dispatch is None:
        blocking = answer.blocking[0].name if answer.blocking else ""
        return Cost(
            answer.status, answer.reason, binding_limit=blocking, bound_per_h=answer.bound_per_h
        )
    case, shed_mw = done.case, done.dispatch.forced_mw
    called_mw = done.dispatch.shed_mw - shed_mw
    penalty_per_h = case.study.load_offers.cost_per_h(shed_mw)
    before_mw, after_mw = case.study.before.unit_p_mw, done.dispatch.state.unit_p_mw
    moves = case.topology.unit_on | case.stopped
    cost = Cost(
        status="solved",
        shed_mw=float(shed_mw.sum()),
        cost_per_h=done.dispatch.cost_per_h,
        lsmp=0.0,
        unpriced_mw=float(case.grid.nodes.fixed_demand_mva.real[~case.topology.live].sum()),
        loads=[
            (row, float(shed_mw[row]), float(penalty_per_h[row]))
            for row in np.flatnonzero(shed_mw > 0).tolist()
        ],
        checks=[(c.name, c.worst_error, c.tolerance, c.unit) for c in answer.checks],
        solver=answer.solver,
        bound_per_h=answer.bound_per_h,
        doubt_per_h=answer.doubt_per_h,
        feeders=opened_names(answer),
        calls=[(row, float(called_mw[row])) for row in np.flatnonzero(called_mw > 0).tolist()],
        unit_moves=_largest_moves(before_mw, np.where(moves, after_mw, before_mw)),
        device_moves=_largest_moves(case.study.grid.devices.position, case.position),
        prices=(),
    )
    pricing = Pricing(answer.priced or done)
    # Where no limit has a price, only load that is cut off has one.
    is_free = not (
        pricing.optimum.row_price.any() or shed_mw[case.topology.load_on].any() or cost.calls
    )
    if is_free and cost.serves_all_load:
        return cost
    price = pricing.dead_price if is_free else pricing.lsmp
    lsmp = np.where(case.grid.nodes.is_bus, price, -np.inf)
    node = int(lsmp.round(3).argmax())
    causes = ["load cut off"] if shed_mw[~case.topology.load_on].any() else []
    causes += [] if is_free else _main_limit(pricing.binding)
    at_bus = price[case.grid.buses.node]
    priced = np.flatnonzero((np.abs(at_bus) >= _LEAST_PRICE) & case.grid.buses.in_service)
    return cost._replace(
        lsmp=float(lsmp[node]),
        lsmp_node=node,
        binding_limit=", ".join(causes),
        prices=list(zip(priced.tolist(), at_bus[priced].round(3).tolist(), strict=True)),
    )


def _largest_moves(before: Floats, after: Floats) -> list[tuple[int, float, float]]:
    size = np.abs(after - before)
    rows = np.argsort(-size.round(3), kind="stable")[:_MOST_MOVES].tolist()
    return [
        (row, float(before[row]), float(after[row])) for row in rows if size[row] >= _LEAST_MOVE
    ]


def checks_of(costs: Sequence[Cost]) -> list[Check]:
    return [Check(*check) for cost in costs for check in cost.checks]


def _main_limit(binding: list[BindingLimit]) -> list[str]:
    """The limit that would save most if eased by a percent, or else the lack of supply."""
    network = [limit for limit in binding if limit.kind in (*NETWORK_KINDS, "reactive output")]
    if any(limit.kind == "voltage deviation" for limit in network):
        # The voltages that units then hold at their tops are a remedy, not the cause.
        network = [limit for limit in network if limit.kind != "voltage" or limit.side == "min"]
    at_top = [limit for limit in binding if limit.kind == "output" and limit.side != "min"]

    def worth(limit: BindingLimit) -> float:
        if limit.kind == "voltage deviation":
            return 0.1 * limit.price
        # A percent of the voltage is a tenth of its band, so it counts for less.
        return limit.price * abs(limit.limit) * (0.1 if limit.kind == "voltage" else 1)

    main = max(network, key=worth, default=None)
    short_of_supply = at_top and all(limit.kind in _OF_VOLTAGE for limit in network)
    if short_of_supply and (main is None or sum(map(worth, at_top)) > worth(main)):
        return ["generation available"]
    return [] if main is None else [main.name]
