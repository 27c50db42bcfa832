"""A scheduling problem as plain arrays. Hourly ones have the shape (elements, hours).

Throughout this package an hour stands for one period, of `period_h`: times count periods and
ramps are per period. Energy, prices and `min_cost_per_h` keep their true units.
"""

from dataclasses import dataclass

import numpy as np

from gridils.arrays import Floats, Ints, Mask
from gridils.scheduling.model.ac_limits import AcLimits

# A load or a store with binaries makes as much work as this many buses.
_SWITCH_WEIGHT = 10

#: Longer than any minimum time.
LONG_AGO_H = 1_000_000


@dataclass(frozen=True)
class Members:
    """Elements in service, of one kind."""

    #: As the user can name it, such as `gen:1`.
    id: list[str]
    name: list[str]
    bus: list[str]
    node: Ints

    def __len__(self) -> int:
        return len(self.id)


@dataclass(frozen=True)
class Thermal(Members):
    """Units that are committed. Output is the minimum plus what the blocks hold."""

    min_mw: Floats
    max_mw: Floats
    min_cost_per_h: Floats
    #: (units, blocks), by rising price.
    block_mw: Floats
    block_per_mwh: Floats
    ramp_up_mw: Floats
    ramp_down_mw: Floats
    #: The most output in the first and in the last hour of a run.
    start_mw: Floats
    stop_mw: Floats
    #: The most output plus reserve in the last hour of a run.
    stop_with_reserve_mw: Floats
    reserve_mw: Floats
    reserve_down_mw: Floats
    reserve_per_mwh: Floats
    reserve_down_per_mwh: Floats
    #: Hourly: the most output plus reserve, at most `max_mw`. Below `min_mw` the unit cannot run.
    ceiling_mw: Floats
    #: Hourly: the output that must be taken, or minus infinity.
    floor_mw: Floats
    #: Hourly: added to the price of all its output.
    surcharge_per_mwh: Floats
    #: These need not be whole. A run lasts until the end of the hour in which they are over.
    min_up_h: Floats
    min_down_h: Floats
    #: Hours on before the first hour; negative for hours off.
    initial_h: Floats
    #: NaN where it is not known, so that no ramp limit applies to the first hour.
    initial_mw: Floats
    must_run: Mask
    #: (units, tiers): a start after at least this long off costs that much. Padded with infinity.
    start_after_h: Floats
    start_cost: Floats
    stop_cost: Floats

    @property
    def span_mw(self) -> Floats:
        return self.max_mw - self.min_mw

    @property
    def ceiling_span_mw(self) -> Floats:
        return np.maximum(self.ceiling_mw - self.min_mw[:, None], 0)

    @property
    def floor_span_mw(self) -> Floats:
        return np.maximum(self.floor_mw - self.min_mw[:, None], 0)


@dataclass(frozen=True)
class SchedulePlants(Members):
    """Wind, PV and whatever else follows a profile and can be curtailed."""

    kind: list[str]
    capacity_mw: Floats
    forecast_mw: Floats
    #: Hourly: what must be taken, as far as it is available.
    min_mw: Floats
    #: Hourly.
    price_per_mwh: Floats
    #: The standard deviation of the forecast error, as a share of the forecast.
    error: Floats


@dataclass(frozen=True)
class Stores(Members):
    min_charge_mw: Floats
    max_charge_mw: Floats
    min_discharge_mw: Floats
    max_discharge_mw: Floats
    min_mwh: Floats
    max_mwh: Floats
    initial_mwh: Floats
    final_mwh: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    reserve_per_mwh: Floats

    @property
    def has_modes(self) -> Mask:
        """Where charging and discharging at once, or at a trickle, would not be harmless."""
        lossy = self.charge_efficiency * self.discharge_efficiency < 1
        return lossy | (self.min_charge_mw > 0) | (self.min_discharge_mw > 0)


@dataclass(frozen=True)
class ScheduleLoads(Members):
    """Response is positive when load is curtailed, and negative when it is shifted in."""

    forecast_mw: Floats
    error: Floats
    #: The part of the forecast that bids.
    responsive_mw: Floats
    min_curtail_mw: Floats
    max_curtail_mw: Floats
    max_shift_in_mw: Floats
    pickup_mw: Floats
    dropoff_mw: Floats
    min_curtail_h: Ints
    min_restore_h: Ints
    #: How long it has been curtailed as the day begins; negative for restored.
    curtailed_h: Floats
    max_curtail_mwh: Floats
    bid_per_mwh: Floats
    #: (loads, steps): past this much responsive consumption, the bid falls by that much.
    bid_step_mw: Floats
    bid_fall_per_mwh: Floats
    #: (loads, blocks): involuntary shedding, by rising price.
    shed_block_mw: Floats
    shed_per_mwh: Floats
    max_shed_share: Floats

    @property
    def responds(self) -> Mask:
        return np.asarray((self.max_curtail_mw > 0).any(axis=1))

    @property
    def has_states(self) -> Mask:
        """Where being curtailed is a yes-or-no decision."""
        timed = (self.min_curtail_h > 1) | (self.min_restore_h > 1)
        return self.responds & (timed | (self.min_curtail_mw > 0).any(axis=1))

    @property
    def held_states(self) -> tuple[Mask, Mask]:
        """The hours in which a minimum time from the day before keeps it curtailed, or restored."""
        was_curtailed = self.curtailed_h > 0
        least_h = np.where(was_curtailed, self.min_curtail_h, self.min_restore_h)
        left_h = (least_h - np.abs(self.curtailed_h)).round(6) * self.has_states
        held = np.arange(self.forecast_mw.shape[1]) < left_h[:, None]
        return held & was_curtailed[:, None], held & ~was_curtailed[:, None]


@dataclass(frozen=True)
class Interruptions:
    """The loads' interruption contracts. Limits are infinite where there is none."""

    #: Hourly; zero for a load with no contract.
    offered_mw: Floats
    #: (loads, blocks), by rising price.
    block_mw: Floats
    block_per_mwh: Floats
    #: The most that is called and shed together.
    cap_mw: Floats
    #: No call begins in the first so many hours.
    notice_h: Floats
    longest_h: Floats
    calls_left: Floats
    #: How long a call that is in force as the day begins has lasted.
    running_h: Floats

    @classmethod
    def none(cls, loads: int, hours: int) -> "Interruptions":
        zero, endless, blocks = np.zeros(loads), np.full(loads, np.inf), np.zeros((loads, 0))
        return cls(np.zeros((loads, hours)), blocks, blocks, endless, zero, endless, endless, zero)

    @property
    def has_states(self) -> Mask:
        """Where being called is a yes-or-no decision."""
        limited = np.isfinite(self.longest_h) | np.isfinite(self.calls_left)
        return self.offered_mw.any(axis=1) & (limited | (self.notice_h > 0) & (self.running_h > 0))


@dataclass(frozen=True)
class ScheduleLinks:
    """DC links: received = efficiency * sent - fixed loss."""

    id: list[str]
    #: (2, links): the sending node, then the receiving one.
    node: Ints
    min_mw: Floats
    max_mw: Floats
    efficiency: Floats
    fixed_loss_mw: Floats


@dataclass(frozen=True)
class ScheduleNetwork:
    """Susceptances and limits are those of one circuit."""

    #: Drawn at each node in every hour by what is not scheduled; negative for fixed infeed.
    fixed_mw: Floats
    bus_name: list[str]
    bus_index: Ints
    bus_node: Ints
    #: Each branch's row in the compiled grid.
    row: Ints
    id: list[str]
    label: list[str]
    node: Ints
    circuits: Ints
    mw_per_rad: Floats
    shift_rad: Floats
    min_mw: Floats
    max_mw: Floats
    emergency_mw: Floats
    #: The branches whose loss every hour must withstand.
    contingencies: Ints


@dataclass(frozen=True)
class Reserves:
    """Requirements, of which the first is the system's upward one.

    A MW that is held counts towards every requirement of its direction that covers its node.
    """

    #: `system`, or an area or zone, such as `area:1`.
    region: list[str]
    is_down: Mask
    #: (requirements, nodes)
    covers: Mask
    required_mw: Floats

    def counts(self, node: Ints, down: bool = False) -> Mask:
        """Of shape (elements, requirements)."""
        return (self.covers[:, node] & (self.is_down == down)[:, None]).T

    def wanted(self, node: Ints, down: bool = False) -> Mask:
        """The hours in which reserve at each of these nodes is of use."""
        return np.asarray(self.counts(node, down) @ (self.required_mw > 0))


@dataclass(frozen=True)
class Penalties:
    """Per MWh. An infinite one forbids what it prices."""

    reserve_shortfall: float
    overgeneration: float
    #: Power that a node lacks, or cannot be rid of, after every offer there is used up.
    imbalance: float


@dataclass(frozen=True)
class Scenario:
    name: str
    probability: float
    load_mw: Floats
    available_mw: Floats
    unit_up: Mask
    circuits_up: Ints


@dataclass(frozen=True)
class ScheduleCase:
    name: str
    hours: int
    units: Thermal
    plants: SchedulePlants
    stores: Stores
    loads: ScheduleLoads
    interruptions: Interruptions
    links: ScheduleLinks
    network: ScheduleNetwork
    reserves: Reserves
    penalties: Penalties
    #: PGLib-UC counts reserve against ramp and start limits, and bars early hot starts.
    pglib_rules: bool = False
    period_h: float = 1.0
    #: When each period begins, if the profiles say so.
    times: tuple[str, ...] = ()
    #: Only for the forecast, and only in the route through HiGHS.
    ac: AcLimits | None = None

    @property
    def loss_mw(self) -> Floats | float:
        """Drawn at each node in each hour."""
        return 0.0 if self.ac is None else self.ac.loss_mw

    @property
    def switch_count(self) -> int:
        """The loads and stores that take yes-or-no decisions in each scenario."""
        switched = self.loads.has_states, self.interruptions.has_states, self.stores.has_modes
        return int(sum(each.sum() for each in switched))

    def size(self, scenario_count: int, switched: bool = True) -> int:
        """A rough measure of the work that these scenarios make in one program."""
        switches = _SWITCH_WEIGHT * self.switch_count * switched
        return (
            (len(self.network.fixed_mw) + len(self.units) + switches) * self.hours * scenario_count
        )

    def forecast(self) -> Scenario:
        """The day with no forecast error and no outage."""
        return Scenario(
            name="forecast",
            probability=1.0,
            load_mw=self.loads.forecast_mw,
            available_mw=self.plants.forecast_mw,
            unit_up=np.ones((len(self.units), self.hours), dtype=bool),
            circuits_up=np.repeat(self.network.circuits[:, None], self.hours, axis=1),
        )


@dataclass(frozen=True)
class ScheduleSwitches:
    """The yes-or-no decisions of one scenario. They mean nothing without states or modes."""

    curtailed: Mask
    charging: Mask
    discharging: Mask
    #: Where a call of a contract is in force.
    interrupted: Mask


@dataclass(frozen=True)
class DayDispatch:
    """What happens in one scenario under a commitment."""

    #: The whole day's cost, without starts and stops.
    cost: float
    switches: ScheduleSwitches
    unit_mw: Floats
    overgeneration_mw: Floats
    unit_reserve_mw: Floats
    unit_reserve_down_mw: Floats
    plant_mw: Floats
    charge_mw: Floats
    discharge_mw: Floats
    stored_mwh: Floats
    store_reserve_mw: Floats
    response_mw: Floats
    #: Under interruption contracts.
    called_mw: Floats
    shed_mw: Floats
    link_mw: Floats
    #: At each node; positive where power is lacking.
    imbalance_mw: Floats
    #: Of each requirement, as is `reserve_price`.
    reserve_shortfall_mw: Floats
    angle_rad: Floats
    flow_mw: Floats
    #: At each node; NaN in an island where nothing is drawn or produced.
    lmp: Floats
    reserve_price: Floats
    #: The flow limits that bind, numbered as in `HourlyDcNetwork`, and the rise in cost per MWh by
    #: which each one's bound on a circuit is raised.
    limits: Ints
    limit_price: Floats
    #: Of each of the case's AC limits: by how much it is passed, and its shadow price per MWh.
    ac_excess_mw: Floats
    ac_price: Floats
