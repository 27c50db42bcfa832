"""`gridils.screen`."""

from dataclasses import asdict
from pathlib import Path

from gridils import report
from gridils.options import data, running, security, shedding, voluntary
from gridils.options.study_function import study_function

# A checkpoint's fingerprint covers every other argument, so a new option needs no change here.
_HASHED_BY_CONTENT = (
    "net",
    "loads",
    "gens",
    "branches",
    "buses",
    "dispatch",
    "hour",
    "monitor",
    "contingencies",
    "trip",
)
_NOT_HASHED = (*_HASHED_BY_CONTENT, "subsystems", "solver", "strict", "jobs", "scheduler", "out")


@study_function
def screen(
    net: data.Net,
    *,
    contingencies: security.ScreenedOutages = "n-1",
    no_shed: shedding.NoShed = False,
    no_q_limits: security.NoQLimits = False,
    no_filter: security.NoFilter = False,
    trip: security.Trip = (),
    penalty: shedding.Penalty = None,
    loads: data.Loads = None,
    gens: data.Gens = None,
    branches: data.Branches = None,
    buses: data.Buses = None,
    dispatch: data.Dispatch = None,
    hour: data.Hour = None,
    monitor: security.Monitor = None,
    load_scale: data.LoadScale = 1.0,
    model: security.Model = "ac",
    redispatch: shedding.Redispatch = "full",
    limit: security.Limit = "mva",
    costs: shedding.Costs = False,
    devices: security.Devices = "regulate",
    balance: security.Balance = None,
    stop_units: shedding.StopUnits = False,
    feeders: shedding.Feeders = None,
    contracts: voluntary.Contracts = False,
    k1: voluntary.K1 = None,
    k2: voluntary.K2 = None,
    marginal_type: voluntary.MarginalType = 0.4,
    subsystems: data.Subsystems = None,
    solver: shedding.Solver = "auto",
    strict: security.Strict = False,
    jobs: running.Jobs = None,
    scheduler: running.Scheduler = None,
    out: running.ResumableOut = None,
) -> "report.screen.ScreenResult":
    """Every outage of a list, ranked by the load that must be shed and its cost."""
    from gridils.api.call import Call, names
    from gridils.api.out_folder import check_out
    from gridils.grid.outage_texts import parse_outage
    from gridils.io.checkpoints import remove_checkpoint
    from gridils.report.progress import progress_bars
    from gridils.report.screen import ScreenResult
    from gridils.screening.screen import ScreeningPlan, screen_study
    from gridils.shedding.compile import compile_study
    from gridils.shedding.study import Settings
    from gridils.solvers.executor import open_executor

    call = Call(screen, locals())
    if out is not None:
        check_out(out, screen, call.arguments)
    net = call.read_net()
    settings = call.settings(Settings)
    study = compile_study(net, settings, feeders)
    outage = parse_outage(study.grid, names(trip))
    options = {name: value for name, value in call.arguments.items() if name not in _NOT_HASHED}
    options["feeders"] = study.feeders and asdict(study.feeders)
    plan = ScreeningPlan(
        trip=outage,
        outages=contingencies,
        shed=not no_shed,
        q_limits=not no_q_limits,
        pair_filter=not no_filter,
        options=options,
        subsystems=subsystems,
        solver=solver,
    )
    folder = None if out is None else Path(out)
    with open_executor(jobs, scheduler) as executor, progress_bars() as progress:
        findings = screen_study(net, study, plan, executor, folder, progress)
    result = call.result(ScreenResult, findings)
    if folder is not None:
        result.save(folder)
        if result.status == "solved":
            remove_checkpoint(folder)
    return result
