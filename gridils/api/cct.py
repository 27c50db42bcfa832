"""`gridils.cct`."""

from gridils import report
from gridils.options import data, running, security, stability
from gridils.options.study_function import study_function


@study_function
def cct(
    net: data.Net,
    *,
    fault: stability.Fault = None,
    trip: stability.Opened = (),
    faults: stability.Faults = None,
    horizon: stability.Horizon = 3.0,
    frequency: stability.Frequency = None,
    devices: security.Devices = "regulate",
    balance: security.BalanceBefore = None,
    loads: data.Loads = None,
    gens: data.Gens = None,
    dispatch: data.Dispatch = None,
    hour: data.Hour = None,
    load_scale: data.PositiveLoadScale = 1.0,
    clearing_time: stability.ClearingTime = None,
    confirm: stability.Confirm = 0,
    jobs: running.Jobs = None,
    scheduler: running.Scheduler = None,
) -> "report.cct.CctResult":
    """How long a three-phase fault may last before the machines lose step.

    Each `gen` and `ext_grid` needs `sn_mva`, `inertia_s` and `xd_transient_pu`, or `infinite_bus`.
    With neither `fault` nor `faults`, a fault at each end of each branch is ranked.

    Returns:
        A result whose `status` is `solved`, or else `infeasible` or `failed` with a `reason`.
    """
    from gridils.api.call import Call, names
    from gridils.grid.compile import compile_grid
    from gridils.report.cct import CctResult
    from gridils.report.progress import progress_line
    from gridils.solvers.executor import open_executor
    from gridils.stability.swing.assessment import Demands, checked_clearing_time_s
    from gridils.stability.swing.dynamics import compile_dynamics
    from gridils.stability.swing.faults import choose_faults
    from gridils.stability.swing.machines import compile_machines
    from gridils.stability.swing.study import study_clearing
    from gridils.stability.swing.system import flow_before_fault

    call = Call(cct, locals())
    horizon_s, net = float(horizon), call.read_net()
    grid = compile_grid(net).with_load_scale(load_scale)
    machines = compile_machines(net, grid, frequency)
    demands = Demands(
        checked_clearing_time_s(clearing_time, horizon_s),
        confirm,
        compile_dynamics(net, grid, machines, gens) if confirm else None,
    )
    solution = flow_before_fault(grid, devices, balance)
    # A verdict on every fault must cover those that split the grid.
    gives_verdict = clearing_time is not None
    chosen, notes = choose_faults(solution.topology, fault, names(trip), faults, gives_verdict)
    with open_executor(jobs, scheduler) as executor, progress_line() as progress:
        findings = study_clearing(
            grid, solution, machines, chosen, horizon_s, executor, progress, notes, demands
        )
    return call.result(CctResult, findings)
