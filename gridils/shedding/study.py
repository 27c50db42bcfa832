"""A shedding study, compiled once, and the case it becomes under an outage."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gridils.arrays import Floats, Ints, Mask
from gridils.errors import Problem, bad_input, listed
from gridils.grid.events import after_events
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.grid.topology import Topology, apply_outage
from gridils.market.contracts import MARGINAL_TYPE
from gridils.market.demand import VoluntaryBlocks, VoluntaryDemand
from gridils.market.network_use import NetworkUse
from gridils.market.offers import Offers
from gridils.options.choices import Balance, DeviceRule, LimitKind, Model, Redispatch
from gridils.powerflow.device_equations import Travel
from gridils.powerflow.state import State
from gridils.security.limits import DeviationLimit, PlainPoint
from gridils.security.rules import Rules
from gridils.shedding.feeders import Feeders


@dataclass(frozen=True)
class Settings:
    """The options of `gridils.shed` that do not name a file or an element."""

    penalty: float | None = None
    load_scale: float = 1.0
    model: Model = "ac"
    redispatch: Redispatch = "full"
    limit: LimitKind = "mva"
    costs: bool = False
    emergency: bool = False
    devices: DeviceRule = "regulate"
    stop_units: bool = False
    #: Who takes up the imbalance before the trip; None for the net's own rule.
    balance: Balance | None = None
    #: Whether contracts and bids are called, and the terms of the contracts.
    contracts: bool = False
    k1: float | None = None
    k2: float | None = None
    marginal_type: float = MARGINAL_TYPE

    @property
    def rules(self) -> Rules:
        """For reading limits. Under `emergency`, the study's grid has those as its normal ones."""
        return Rules(model=self.model, devices=self.devices, limit=self.limit)


@dataclass(frozen=True)
class SheddingStudy:
    """Plain arrays, so that it is cheap to send to a worker."""

    #: With its devices where the power flow before any trip leaves them.
    grid: Grid
    #: Where the net has them.
    given_position: Floats
    settings: Settings
    #: The power flow before any trip.
    before: State
    #: Its flows and demand, and where its units stand, for the statement.
    use_before: NetworkUse
    unit_node_before: Ints
    min_p_mw: Floats
    max_p_mw: Floats
    min_shed_mw: Floats
    max_shed_mw: Floats
    load_offers: Offers
    p_offers: Offers
    q_offers: Offers
    cautions: tuple[Problem, ...]
    #: What the power flow before any trip has to tell.
    before_remarks: tuple[str, ...] = ()
    #: By node: what the deviation after an outage is counted from. None to leave it unlimited.
    vm_before_pu: Floats | None = None
    #: The most that each load may be shed, however an event changes its size.
    shed_cap_mw: Floats | float = np.inf
    #: How far each unit may rise under the rule `reserve`.
    reserve_mw: Floats | float = 0.0
    #: Whether the bus-block solver is tried before Ipopt. `with_solver` decides.
    by_blocks: bool = False
    #: None unless contracts and bids are called. Their MW follow the grid's demand.
    voluntary: VoluntaryDemand | None = None
    #: None if loads can be shed in any amounts.
    feeders: Feeders | None = None

    def voluntary_blocks(self, served: Mask) -> VoluntaryBlocks:
        """A load that is cut off has nothing to offer."""
        if self.voluntary is None:
            return VoluntaryBlocks.none(len(served))
        return self.voluntary.blocks(self.grid.loads.p_mw * served)

    def starting_from(self, unit_p_mw: Floats) -> "SheddingStudy":
        """With the rule of redispatch counted from these outputs."""
        low, high = output_range_mw(self.grid, unit_p_mw, self.settings.redispatch, self.reserve_mw)
        before = replace(self.before, unit_p_mw=unit_p_mw)
        return replace(self, before=before, min_p_mw=low, max_p_mw=high)

    def with_free_units(self) -> "SheddingStudy":
        units, settings = self.grid.units, replace(self.settings, redispatch="full")
        return replace(self, settings=settings, min_p_mw=units.min_p_mw, max_p_mw=units.max_p_mw)

    def after_events(self, outage: Outage) -> "SheddingStudy":
        """The study of the grid that the outage's events leave, with its trips still to come."""
        before, old = self.before, self.grid
        if (grid := after_events(old, outage.events, before.unit_p_mw)) is old:
            return self
        units, p_mw = grid.units, grid.units.p_mw
        closed = units.in_service & ~old.units.in_service
        if self.settings.costs and closed.any():
            place, fault = listed(map(units.id, np.flatnonzero(closed))), "its cost is not read"
            raise bad_input(place, f"it is out of service, so {fault}", "Leave out --costs")
        # A unit that an event moves may be where that puts it, whatever the rule of redispatch.
        moved = p_mw != (old.units.p_mw if old.events else before.unit_p_mw)
        moved |= (units.min_p_mw != old.units.min_p_mw) | (units.max_p_mw != old.units.max_p_mw)
        low, high = np.minimum(self.min_p_mw, p_mw), np.maximum(self.max_p_mw, p_mw)
        if (rule := self.settings.redispatch) == "full":
            low, high = units.min_p_mw, units.max_p_mw
        elif rule == "none":
            low = high = p_mw
        low, high = np.clip([low, high], units.min_p_mw, units.max_p_mw)
        most_mw = np.minimum(self.shed_cap_mw, np.maximum(grid.loads.p_mw, 0))
        origin = grid.nodes.origins(len(before.vm_pu))
        return replace(
            self,
            grid=grid,
            before=State(before.vm_pu[origin], before.va_rad[origin], before.unit_p_mw),
            min_p_mw=np.where(moved, low, self.min_p_mw),
            max_p_mw=np.where(moved, high, self.max_p_mw),
            min_shed_mw=np.minimum(self.min_shed_mw, most_mw),
            max_shed_mw=most_mw,
            vm_before_pu=None if self.vm_before_pu is None else self.vm_before_pu[origin],
        )

    def case(self, outage: Outage, ceiling_mw: Floats | None = None) -> "SheddingCase":
        """The study after `outage`, with the units' outputs capped at `ceiling_mw` if given."""
        if (changed := self.after_events(outage)) is not self:
            return changed.case(outage, ceiling_mw)
        max_p_mw = self.max_p_mw if ceiling_mw is None else np.minimum(self.max_p_mw, ceiling_mw)
        case = self.case_on(apply_outage(self.grid, outage, self.max_p_mw > 0), max_p_mw)
        return case if ceiling_mw is None else replace(case, vm_before_pu=self.vm_before_pu)

    def case_on(self, topology: Topology, max_p_mw: Floats) -> "SheddingCase":
        """The study on a topology that is already known."""
        on, served = topology.unit_on, topology.load_on
        cut_off_mw, most_mw = np.maximum(self.grid.loads.p_mw, 0), self.max_shed_mw
        if self.voluntary is not None:
            # A bid is the load's own wish, so being firm does not bar it.
            blocks = self.voluntary_blocks(served)
            bid_mw = blocks.by_load(blocks.size_mw * ~blocks.is_contract)
            most_mw = np.minimum(most_mw + bid_mw, cut_off_mw)
        return SheddingCase(
            study=self,
            topology=topology,
            min_p_mw=np.where(on, np.minimum(self.min_p_mw, max_p_mw), 0),
            max_p_mw=np.where(on, max_p_mw, 0),
            min_shed_mw=np.where(served, self.min_shed_mw, cut_off_mw),
            max_shed_mw=np.where(served, most_mw, cut_off_mw),
            vm_before_pu=None if topology.outage == Outage() else self.vm_before_pu,
        )


def output_range_mw(
    grid: Grid, before_mw: Floats, redispatch: Redispatch, reserve_mw: Floats | float
) -> tuple[Floats, Floats]:
    units = grid.units
    if redispatch == "full":
        return units.min_p_mw, units.max_p_mw
    low, high = before_mw.copy(), before_mw.copy()
    if redispatch != "none":
        raised_mw = before_mw + reserve_mw
        moves = units.table != "dcline"
        high[moves] = np.minimum(raised_mw, units.max_p_mw)[moves]
        low[moves] = np.minimum(units.min_p_mw, before_mw)[moves]
    # What a link delivers follows from what it is sent.
    low[grid.links.receiving], high[grid.links.receiving] = -np.inf, np.inf
    return low, high


@dataclass(frozen=True)
class Moves:
    """Lets devices stand anywhere within `travel`, in search of their best positions."""

    travel: Travel
    #: The positions from which a move is counted.
    origin: Floats
    #: Charged for moving one device over its whole travel.
    price_per_h: float


@dataclass(frozen=True)
class SheddingCase:
    """What each unit and load may do after one outage."""

    study: SheddingStudy
    topology: Topology
    min_p_mw: Floats
    max_p_mw: Floats
    #: Of all that is taken off each load, voluntarily or not.
    min_shed_mw: Floats
    max_shed_mw: Floats
    #: The units that are stopped as a remedy. They are in the topology's outage too.
    stops: tuple[int, ...] = ()
    #: None if the devices are fixed where the grid has them.
    moves: Moves | None = None
    #: Keeps them there though the settings let them move.
    holds_devices: bool = False
    #: As the study's, but None if nothing has been lost.
    vm_before_pu: Floats | None = None

    @property
    def grid(self) -> Grid:
        return self.topology.grid

    @property
    def settings(self) -> Settings:
        return self.study.settings

    @property
    def position(self) -> Floats:
        return self.grid.devices.position

    @property
    def stopped(self) -> Mask:
        return self.grid.units.marking(self.stops)

    @cached_property
    def voluntary(self) -> VoluntaryBlocks:
        return self.study.voluntary_blocks(self.topology.load_on)

    @cached_property
    def forced_range_mw(self) -> tuple[Floats, Floats]:
        """The least and the most that each load is shed beyond its voluntary offers."""
        offered_mw = self.voluntary.by_load(self.voluntary.size_mw)
        return (self.min_shed_mw - offered_mw).clip(0), (self.max_shed_mw - offered_mw).clip(0)

    @property
    def least_penalty_per_h(self) -> float:
        """For the shedding that nothing can avoid, such as that of loads cut off."""
        return float(self.study.load_offers.cost_per_h(self.forced_range_mw[0]).sum())

    @property
    def deviation_limit(self) -> DeviationLimit:
        return DeviationLimit(self.grid, self.settings.rules, self.vm_before_pu)

    def point(self, dispatch: "Dispatch") -> PlainPoint:
        return PlainPoint(self.topology, dispatch.state, dispatch.unit_q_mvar)

    def at_positions(self, position: Floats) -> "SheddingCase":
        return replace(self, topology=self.topology.at_positions(position))

    def with_stops(self, units: Mask) -> "SheddingCase":
        """The case with these units off. An island that has no other source goes dark."""
        study, rows = self.study, tuple(np.flatnonzero(units).tolist())
        outage = self.topology.outage + Outage(units=rows)
        topology = apply_outage(self.grid, outage, study.max_p_mw > 0, self.topology.island)
        stopped = study.case_on(topology, self.max_p_mw)
        return replace(
            stopped,
            stops=self.stops + rows,
            holds_devices=self.holds_devices,
            vm_before_pu=self.vm_before_pu,
        )


@dataclass(frozen=True)
class Dispatch:
    """An answer to a case."""

    state: State
    unit_q_mvar: Floats
    #: All that is taken off each load: `called_mw` and `forced_mw`.
    shed_mw: Floats
    #: For `forced_mw`.
    penalty_per_h: float
    generation_cost_per_h: float
    #: What is called of each of the case's voluntary blocks, and its sum for each load.
    block_mw: Floats = field(default_factory=lambda: np.zeros(0))
    called_mw: Floats | float = 0.0
    #: What the calls cost the customers, without any rent.
    called_cost_per_h: float = 0.0

    @property
    def forced_mw(self) -> Floats:
        """What each load is shed against its will."""
        return self.shed_mw - self.called_mw

    @property
    def cost_per_h(self) -> float:
        return self.penalty_per_h + self.generation_cost_per_h + self.called_cost_per_h
