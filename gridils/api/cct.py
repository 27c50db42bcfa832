"""`gridils.cct`."""

from collections.abc import Iterable

from gridils.api.call import Call, NetSource, names
from gridils.io.tables import TableSource
from gridils.powerflow.rules import Balance, DeviceRule
from gridils.report.cct import CctResult
from gridils.report.progress import progress_line
from gridils.solvers.executor import open_executor
from gridils.stability.remarks import scaled_grid
from gridils.stability.swing.assessment import Demands, checked_clearing_time_s, checked_count
from gridils.stability.swing.clearing import checked_horizon_s
from gridils.stability.swing.dynamics import compile_dynamics
from gridils.stability.swing.faults import choose_faults
from gridils.stability.swing.machines import compile_machines
from gridils.stability.swing.study import study_clearing
from gridils.stability.swing.system import flow_before_fault


def cct(
    net: NetSource,
    *,
    fault: str | int | None = None,
    trip: str | Iterable[str] = (),
    faults: TableSource | None = None,
    horizon: float = 3.0,
    frequency: float | None = None,
    devices: DeviceRule = "regulate",
    balance: Balance | None = None,
    loads: TableSource | None = None,
    gens: TableSource | None = None,
    load_scale: float = 1.0,
    clearing_time: float | None = None,
    confirm: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> CctResult:
    """How long a three-phase fault may last before the machines lose step.

    With neither `fault` nor `faults`, a fault at each end of each branch is ranked.

    Args:
        net: A pandapower net, which is left unchanged; or a file or built-in name. Each `gen` and
            `ext_grid` needs `sn_mva`, `inertia_s` and `xd_transient_pu`, or `infinite_bus`.
        fault: The name of the bus that has the fault.
        trip: Elements that open to clear it: `line:7`, `branch@FROM-TO`, `gen@BUS`.
        faults: A table of faults to rank, with the columns `bus` and `trip`.
        horizon: The seconds to simulate, from the start of the fault.
        frequency: In Hz, in place of the net's `f_hz`. Most MATPOWER files need it.
        devices: Whether regulating taps, phase shifters and switched shunts move in the power
            flow before the fault (`regulate`), or stay as given (`locked`).
        balance: With `weights`, units balance that power flow by their `slack_weight`; with any
            other rule the slack does. By default `weights` if the net has a distributed slack.
        loads: A CSV or Excel file, or a DataFrame, that sets study columns of the loads.
        gens: The same for the units, such as their machine data.
        load_scale: Multiplies the P and Q of every load; the slack makes up the difference.
        clearing_time: The seconds that the protection takes. Each fault passes or fails.
        confirm: Simulate this many of the worst faults again with the DYR file's full models.
            It needs the extra `gridils[andes]`.
        jobs: Local worker processes for the faults; by default all cores, if that is worth it.
        scheduler: The address of a Dask cluster to run the faults on.

    Returns:
        A result whose `status` is `solved`, or else `infeasible` or `failed` with a `reason`.

    Raises:
        InputError: The net, a table or an option cannot be used, or machine data are missing.
    """
    call = Call(locals())
    horizon_s, read = checked_horizon_s(horizon), call.read_net(net, loads, gens)
    grid = scaled_grid(read, load_scale)
    machines = compile_machines(read, grid, frequency)
    demands = Demands(
        checked_clearing_time_s(clearing_time, horizon_s),
        checked_count(confirm),
        compile_dynamics(read, grid, machines, gens) if confirm else None,
    )
    solution = flow_before_fault(grid, devices, balance)
    # A verdict on every fault must cover those that split the grid.
    judges = clearing_time is not None
    chosen, notes = choose_faults(solution.topology, fault, names(trip), faults, judges)
    with open_executor(jobs, scheduler) as executor, progress_line() as tell:
        findings = study_clearing(
            grid, solution, machines, chosen, horizon_s, executor, tell, notes, demands
        )
    return call.result(CctResult, findings)
