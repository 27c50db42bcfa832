"""`gridils.margin`."""

from collections.abc import Iterable
from dataclasses import replace
from typing import get_args

import numpy as np

from gridils.api.call import Call, FileSource, NetSource, names
from gridils.arrays import Mask
from gridils.errors import bad_input, nearest, require_choice
from gridils.grid.events import after_events
from gridils.grid.model import Grid
from gridils.grid.numbering import Numbering
from gridils.grid.outage import parse_outage
from gridils.io.names import name_text
from gridils.io.tables import TableSource
from gridils.powerflow.flows import LimitKind
from gridils.powerflow.rules import Balance, DeviceRule, chosen_balance
from gridils.report.margin import MarginResult
from gridils.report.progress import progress_line
from gridils.report.qv import QvResult
from gridils.report.transfer import TransferResult
from gridils.security.contingencies import (
    ContingencyList,
    OutageSource,
    SubsystemSource,
    list_contingencies,
)
from gridils.security.subsystems import Subsystems
from gridils.solvers.executor import open_executor
from gridils.stability.remarks import scaled_grid
from gridils.stability.transfer.shift import Region, ShiftKind
from gridils.stability.transfer.study import study_transfer
from gridils.stability.voltage.growth import Direction, MarginRule, Pickup, compile_rule
from gridils.stability.voltage.qv_study import study_qv
from gridils.stability.voltage.study import study_margin


def margin(
    net: NetSource,
    *,
    trip: str | Iterable[str] = (),
    direction: Direction = "proportional",
    pickup: Pickup = "slack",
    no_q_limits: bool = False,
    no_slack_q_limit: bool = False,
    devices: DeviceRule = "regulate",
    balance: Balance | None = None,
    starts: int = 8,
    contingencies: OutageSource | None = None,
    loads: TableSource | None = None,
    gens: TableSource | None = None,
    load_scale: float = 1.0,
    subsystems: SubsystemSource = None,
    source: str | None = None,
    sink: str | None = None,
    shift: ShiftKind = "generation",
    qv: str | int | Iterable[str | int] = (),
    branches: TableSource | None = None,
    buses: TableSource | None = None,
    monitor: FileSource = None,
    limit: LimitKind = "mva",
    jobs: int | None = None,
    scheduler: str | None = None,
) -> MarginResult | TransferResult | QvResult:
    """How far the load can grow before the voltage collapses, and what would widen that margin.

    With `source` and `sink` it finds the largest transfer instead, and with `qv` the QV curves.

    Args:
        net: A pandapower net, which is left unchanged; or a file or built-in name.
        trip: Elements that trip first: `line:7`, `gen:NAME`, `gen@BUS`, `branch@FROM-TO`.
        direction: `proportional` scales every load; `closest` seeks the growth that collapses
            soonest; `given` follows the loads' `growth_mw` and `growth_mvar`.
        pickup: Who supplies the growth: the `slack`, every unit `pro-rata`, or units by their
            `given` `pickup_share`. The slack always takes the added losses.
        no_q_limits: Let units hold their voltage past their reactive limits.
        no_slack_q_limit: Let only the slack do so. At its limit it still balances active power.
        devices: Whether regulating taps, phase shifters and switched shunts move as the load
            grows (`regulate`), or stay as given (`locked`).
        balance: Who makes up tripped output: `slack`, `headroom`, `capacity` or `weights`. By
            default the net's own distributed slack; else the slack, or `headroom` in a transfer.
        starts: How many directions the closest search starts from.
        contingencies: Also rank these outages, each on top of `trip`: `n-1`, `n-2`, `branches`,
            `gens`, a table, a .con file, a change table, or a mapping from names to elements.
        loads: A CSV or Excel file, or a DataFrame, that sets study columns of the loads.
        gens: The same for the units.
        load_scale: Multiplies the P and Q of every load first.
        subsystems: The .sub file that defines the subsystems named here or in a .con file.
        source: The part that sends a transfer: `area 1`, `zone 2`, `bus 3`, or a subsystem.
        sink: The part that takes it.
        shift: Whether the sink's `generation` falls, or its `load` grows.
        qv: Where to trace QV curves: names of buses, parts as for `source`, or `all`.
        branches: A table of branch data, such as ratings, for a transfer and for verdicts.
        buses: The same for voltage limits.
        monitor: A .mon file of the branches, interfaces and voltages that are checked.
        limit: What a rating limits.
        jobs: Local worker processes for the outages; by default all cores, if that is worth it.
        scheduler: The address of a Dask cluster to run the outages on.

    Returns:
        A result whose `status` is `solved`, or else `infeasible` or `failed` with a `reason`.

    Raises:
        InputError: The net, a table or an option cannot be used.
    """
    call = Call(locals())
    places = [name_text(place) for place in names(qv)]  # type: ignore[arg-type]
    _check_study(source, sink, shift, places, direction, pickup)
    read = call.read_net(net, loads, gens, branches, buses)
    grid = scaled_grid(read, load_scale)
    rule = compile_rule(
        read,
        grid,
        direction,
        pickup,
        not no_q_limits,
        not no_slack_q_limit,
        starts,
        devices,
        chosen_balance(grid, balance, "slack" if source is None else "headroom"),
    )
    rule = replace(rule, flow=replace(rule.flow, limit=limit))
    tripped = parse_outage(grid, names(trip))
    listing = (
        ContingencyList(())
        if contingencies is None
        else list_contingencies(read, after_events(grid, tripped.events), contingencies, subsystems)
    )
    outages = [(one.id, one.outage) for one in listing.contingencies]
    if source is None and not places:
        with open_executor(jobs, scheduler) as executor, progress_line() as tell:
            findings = study_margin(grid, tripped, rule, outages, executor, tell, listing.notes)
        return call.result(MarginResult, listing.reported_in(findings))

    parts = Subsystems(Numbering(read), subsystems)
    call.notes += listing.notes
    with open_executor(jobs, scheduler) as executor, progress_line() as tell:
        if source is not None and sink is not None:
            ends = _region(parts, source, "--source", rule), _region(parts, sink, "--sink", rule)
            listing = replace(listing, warnings=(*listing.warnings, *parts.warnings))
            transfer = study_transfer(grid, tripped, rule, ends, shift, outages, executor, tell)
            return call.result(TransferResult, listing.reported_in(transfer))
        chosen = np.any([_qv_buses(grid, parts, place) for place in places], axis=0)
        listing = replace(listing, warnings=(*listing.warnings, *parts.warnings))
        curves = study_qv(grid, tripped, rule, chosen, outages, executor, tell)
        return call.result(QvResult, listing.reported_in(curves))


def _check_study(
    source: str | None, sink: str | None, shift: str, qv: list[str], direction: str, pickup: str
) -> None:
    """Refuses an option that the chosen study would ignore."""
    require_choice("shift", shift, get_args(ShiftKind))
    if (source is None) != (sink is None) or (source is None and shift != "generation"):
        place = "--shift" if source is sink else "--sink" if source is None else "--source"
        raise bad_input(place, "a transfer has two ends", "Give both --source and --sink")
    if source is not None and qv:
        raise bad_input("--qv", "a transfer is asked for too", "Run the two studies apart")
    if source is not None or qv:
        study = "QV curves" if qv else "a transfer"
        for option, value, usable in (
            ("--direction", direction, ["proportional"]),
            ("--pickup", pickup, ["slack"] if qv else ["slack", "given"]),
        ):
            if value not in usable:
                raise bad_input(option, f"'{value}' has no meaning for {study}", "Leave it out")


def _region(parts: Subsystems, text: str, option: str, rule: MarginRule) -> Region:
    region = Region(text, parts.chosen(text, option))
    if parts.has_shares(text) and rule.pickup != "given":
        parts.warnings.append(
            f"The PARTICIPATE block of subsystem '{text}' is not used. Give those shares as the "
            "units' pickup_share, with --pickup given."
        )
    return region


def _qv_buses(grid: Grid, parts: Subsystems, place: str) -> Mask:
    if rows := grid.buses.named(place):
        return np.isin(np.arange(len(grid.buses)), rows)
    if parts.path is None and " " not in place and place.lower() != "all":
        raise bad_input("--qv", f"no bus is named '{place}'", nearest(place, grid.buses.name))
    return parts.chosen(place, "--qv")
