"""`gridils.margin`."""

from collections.abc import Iterable

from gridils.api.call import Call, NetSource, names
from gridils.grid.events import after_events
from gridils.grid.outage import parse_outage
from gridils.io.tables import TableSource
from gridils.powerflow.rules import Balance, DeviceRule
from gridils.report.margin import MarginResult
from gridils.report.progress import progress_line
from gridils.security.contingencies import (
    ContingencyList,
    OutageSource,
    SubsystemSource,
    list_contingencies,
)
from gridils.solvers.executor import open_executor
from gridils.stability.remarks import scaled_grid
from gridils.stability.voltage.growth import Direction, Pickup, compile_rule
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
    jobs: int | None = None,
    scheduler: str | None = None,
) -> MarginResult:
    """How far the load can grow before the voltage collapses, and what would widen that margin.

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
            default the slack, or the net's own distributed slack.
        starts: How many directions the closest search starts from.
        contingencies: Also rank these outages, each on top of `trip`: `n-1`, `n-2`, `branches`,
            `gens`, a table, a .con file, a change table, or a mapping from names to elements.
        loads: A CSV or Excel file, or a DataFrame, that sets study columns of the loads.
        gens: The same for the units.
        load_scale: Multiplies the P and Q of every load first.
        subsystems: The .sub file that defines the subsystems which a .con file names.
        jobs: Local worker processes for the outages; by default all cores, if that is worth it.
        scheduler: The address of a Dask cluster to run the outages on.

    Returns:
        A result whose `status` is `solved`, or else `infeasible` or `failed` with a `reason`.

    Raises:
        InputError: The net, a table or an option cannot be used.
    """
    call = Call(locals())
    read = call.read_net(net, loads, gens)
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
        balance,
    )
    tripped = parse_outage(grid, names(trip))
    listing = (
        ContingencyList(())
        if contingencies is None
        else list_contingencies(read, after_events(grid, tripped.events), contingencies, subsystems)
    )
    outages = [(one.id, one.outage) for one in listing.contingencies]
    with open_executor(jobs, scheduler) as executor, progress_line() as tell:
        findings = study_margin(grid, tripped, rule, outages, executor, tell, listing.notes)
    return call.result(MarginResult, listing.reported_in(findings))
