"""`gridils.shed`."""

from collections.abc import Iterable
from dataclasses import replace

from gridils.api.call import Call, FileSource, NetSource, names
from gridils.grid.outage import parse_outage
from gridils.io.tables import TableSource
from gridils.market.remarks import uncalled_demand
from gridils.powerflow.flows import LimitKind, Model
from gridils.powerflow.rules import Balance, DeviceRule
from gridils.report.shed import ShedResult
from gridils.shedding.compile import compile_study
from gridils.shedding.shed import find_shedding
from gridils.shedding.solver_choice import Solver, with_solver
from gridils.shedding.study import Redispatch, Settings


def shed(
    net: NetSource,
    *,
    trip: str | Iterable[str] = (),
    penalty: float | None = None,
    loads: TableSource | None = None,
    gens: TableSource | None = None,
    branches: TableSource | None = None,
    buses: TableSource | None = None,
    monitor: FileSource = None,
    subsystems: FileSource = None,
    load_scale: float = 1.0,
    model: Model = "ac",
    redispatch: Redispatch = "full",
    limit: LimitKind = "mva",
    costs: bool = False,
    emergency: bool = False,
    devices: DeviceRule = "regulate",
    balance: Balance | None = None,
    stop_units: bool = False,
    feeders: TableSource | None = None,
    solver: Solver = "auto",
) -> ShedResult:
    """The cheapest shedding that meets every limit after an outage, and its price at each bus.

    Args:
        net: A pandapower net, which is left unchanged; or a file or built-in name.
        trip: Elements that trip together: `line:7`, `gen:NAME`, `gen@BUS`, `branch@FROM-TO`.
        penalty: The penalty per MWh of loads that have no `penalty_per_mwh`; 1000 if not given.
        loads: A CSV or Excel file, or a DataFrame, that sets study columns of the loads.
        gens: The same for the units.
        branches: The same for the branches.
        buses: The same for the buses: their voltage limits.
        monitor: A PSS/E .mon file: the branches, interfaces and voltages that are checked.
        subsystems: The .sub file that defines the subsystems which it names.
        load_scale: Multiplies the P and Q of every load, before the trip as well as after.
        model: `ac`, or the lossless `dc`.
        redispatch: `full` moves units between their limits; `reserve` raises each by at most its
            `reserve_mw`; `down` only lowers; `none` holds the outputs from before the trip.
        limit: What a branch rating limits: `mva`, `mw`, `current`, `none`, or `as-rated` for
            whichever it is stated in.
        costs: Add the generation cost to the objective, so that the prices are LMPs.
        emergency: Use the emergency ratings and voltage limits, where the net has them.
        devices: `regulate` moves the taps, phase shifters and switched shunts that the net marks
            as regulating; `locked` holds them as given.
        balance: Who takes up the imbalance of the set-points before the trip: `weights` shares it
            by `slack_weight`, and the other rules leave it to the slack. By default, the net's own.
        stop_units: Let units stop where their minimum outputs leave no solution.
        feeders: A table of each load's feeders, with their `mw` and an optional `penalty_per_mwh`.
            Those loads are then shed in whole feeders.
        solver: For the AC model: `auto` tries the bus-block solver first, unless the case is
            small, and `ipopt` keeps to Ipopt.

    Returns:
        A result whose `status` is `solved`, or else `infeasible` or `failed` with a `reason`.

    Raises:
        InputError: The net, a table or an option cannot be used.
    """
    call = Call(locals())
    settings = Settings(
        penalty=penalty,
        load_scale=load_scale,
        model=model,
        redispatch=redispatch,
        limit=limit,
        costs=costs,
        emergency=emergency,
        devices=devices,
        balance=balance,
        stop_units=stop_units,
    )
    net = call.read_net(net, loads, gens, branches, buses)
    study = compile_study(net, settings, feeders)
    study = with_solver(study, solver)
    found = find_shedding(study, parse_outage(study.grid, names(trip)))
    if found.shed_mw > 1e-3 and not settings.contracts:
        uncalled = uncalled_demand(net, f"{found.shed_mw:,.6g} MW")
        found = replace(found, warnings=(*found.warnings, *uncalled))
    return call.result(ShedResult, found)
