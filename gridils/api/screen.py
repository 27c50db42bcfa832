"""`gridils.screen`."""

import os
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path

from gridils.api.call import Call, FileSource, NetSource, names
from gridils.api.out_folder import check_out
from gridils.grid.outage import parse_outage
from gridils.io.checkpoints import remove_checkpoint
from gridils.io.tables import TableSource
from gridils.powerflow.flows import LimitKind, Model
from gridils.powerflow.rules import Balance, DeviceRule
from gridils.report.progress import progress_bars
from gridils.report.screen import ScreenResult
from gridils.screening.screen import Plan, screen_study
from gridils.security.contingencies import OutageSource, SubsystemSource
from gridils.shedding.compile import compile_study
from gridils.shedding.solver_choice import Solver
from gridils.shedding.study import Redispatch, Settings
from gridils.solvers.executor import open_executor

# A checkpoint's fingerprint covers every other argument, so a new option needs no change here.
_HASHED_BY_CONTENT = (
    "net",
    "loads",
    "gens",
    "branches",
    "buses",
    "monitor",
    "contingencies",
    "trip",
)
_NOT_HASHED = (*_HASHED_BY_CONTENT, "subsystems", "solver", "strict", "jobs", "scheduler", "out")


def screen(
    net: NetSource,
    *,
    contingencies: OutageSource = "n-1",
    no_shed: bool = False,
    no_q_limits: bool = False,
    no_filter: bool = False,
    trip: str | Iterable[str] = (),
    penalty: float | None = None,
    loads: TableSource | None = None,
    gens: TableSource | None = None,
    branches: TableSource | None = None,
    buses: TableSource | None = None,
    monitor: FileSource = None,
    load_scale: float = 1.0,
    model: Model = "ac",
    redispatch: Redispatch = "full",
    limit: LimitKind = "mva",
    costs: bool = False,
    devices: DeviceRule = "regulate",
    balance: Balance | None = None,
    stop_units: bool = False,
    feeders: TableSource | None = None,
    subsystems: SubsystemSource = None,
    solver: Solver = "auto",
    strict: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
) -> ScreenResult:
    """Every outage of a list, ranked by the load that must be shed and its cost.

    Args:
        contingencies: `n-1`, `n-2`, `branches`, `gens`, a table of named outages, a .con
            file, a MATPOWER change table, or a mapping from names to elements.
            `n-1-1` is each ordered pair, with the optimal adjustment between its outages.
        no_shed: Stop after the power flows.
        no_q_limits: Let units hold their voltage past their reactive limits in the power flows.
        no_filter: For `n-2`, solve every pair, not only those that may be insecure.
        trip: Elements that are out before every contingency.
        devices: Whether regulating taps, phase shifters and switched shunts move, to their bands
            in the power flows and as remedies in the shedding.
        balance: Who makes up lost generation in the power flows. By default the units share it
            by `headroom`, or by `weights` if the net has a distributed slack.
        subsystems: The .sub file that defines the subsystems which a .con file names.
        strict: Make the command exit with code 1 unless the result is `secure`.
        jobs: Local worker processes; by default all cores, if the work is long enough.
        scheduler: The address of a Dask cluster to use instead.
        out: A folder for the result. Finished outages are saved there as they come, and the same
            call resumes a run that was stopped.

    The rest is as for `shed`.
    """
    call = Call(locals())
    if out is not None:
        check_out(out, screen, call.arguments)
    net = call.read_net(net, loads, gens, branches, buses)
    settings = Settings(
        penalty=penalty,
        load_scale=load_scale,
        model=model,
        redispatch=redispatch,
        limit=limit,
        costs=costs,
        devices=devices,
        stop_units=stop_units,
        balance=balance,
    )
    study = compile_study(net, settings, feeders)
    outage = parse_outage(study.grid, names(trip))
    options = {name: value for name, value in call.arguments.items() if name not in _NOT_HASHED}
    options["feeders"] = study.feeders and asdict(study.feeders)
    plan = Plan(
        outage,
        contingencies,
        not no_shed,
        not no_q_limits,
        not no_filter,
        options,
        subsystems,
        solver,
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
