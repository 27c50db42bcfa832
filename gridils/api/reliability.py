"""`gridils.reliability`."""

from dataclasses import asdict
from pathlib import Path

from gridils import report
from gridils.options import data, running, security, shedding, voluntary
from gridils.options import reliability as yearly
from gridils.options.study_function import study_function


@study_function
def reliability(
    net: data.Net,
    *,
    profiles: yearly.Profiles = None,
    contingencies: yearly.CommonMode = None,
    precision: yearly.Precision = 0.02,
    seed: yearly.Seed = 0,
    time_limit: yearly.TimeLimit = None,
    trip: security.Trip = (),
    penalty: shedding.Penalty = None,
    loads: data.Loads = None,
    gens: data.Gens = None,
    branches: data.Branches = None,
    buses: data.Buses = None,
    dispatch: data.Dispatch = None,
    hour: data.Hour = None,
    monitor: security.Monitor = None,
    subsystems: data.Subsystems = None,
    load_scale: data.LoadScale = 1.0,
    model: security.Model = "ac",
    redispatch: shedding.Redispatch = "full",
    limit: security.Limit = "mva",
    costs: shedding.Costs = False,
    emergency: security.Emergency = False,
    devices: security.Devices = "regulate",
    balance: security.BalanceBefore = None,
    stop_units: shedding.StopUnits = False,
    feeders: shedding.Feeders = None,
    contracts: voluntary.Contracts = False,
    k1: voluntary.K1 = None,
    k2: voluntary.K2 = None,
    marginal_type: voluntary.MarginalType = 0.4,
    solver: shedding.Solver = "auto",
    jobs: running.Jobs = None,
    scheduler: running.Scheduler = None,
    out: running.ResumableOut = None,
) -> "report.reliability.ReliabilityResult":
    """A year's risk of losing load, where it falls, and what a MW is worth there."""
    from gridils.api.call import Call, names
    from gridils.api.out_folder import check_out
    from gridils.grid.outage_texts import parse_outage
    from gridils.io.checkpoints import remove_checkpoint
    from gridils.reliability.study import ReliabilityPlan, study_reliability
    from gridils.report.progress import progress_line
    from gridils.report.reliability import ReliabilityResult
    from gridils.shedding.compile import compile_study
    from gridils.shedding.study import Settings
    from gridils.solvers.executor import open_executor

    call = Call(reliability, locals())
    if out is not None:
        check_out(out, reliability, call.arguments)
    net, settings = call.read_net(), call.settings(Settings)
    study = compile_study(net, settings, feeders)
    options = asdict(settings) | {"seed": seed, "feeders": study.feeders and asdict(study.feeders)}
    plan = call.settings(
        ReliabilityPlan, trip=parse_outage(study.grid, names(trip)), options=options
    )
    folder = None if out is None else Path(out)
    with open_executor(jobs, scheduler) as executor, progress_line() as progress:
        findings = study_reliability(net, study, plan, executor, folder, progress)
    result = call.result(ReliabilityResult, findings)
    if folder is not None:
        result.save(folder)
        if result.is_finished:
            remove_checkpoint(folder)
    return result
