"""`gridils.schedule`, and the Pyomo model behind it."""

from typing import Any

from gridils import report
from gridils.errors import bad_input, nearest
from gridils.options import data, running, scheduling, security, voluntary
from gridils.options.checks import checked
from gridils.options.declaration import parameters
from gridils.options.study_function import study_function
from gridils.sources import NetSource

_EVALUATION_OPTIONS = ("fresh", "information_value", "ac_hours")


@study_function
def schedule(
    net: scheduling.Net,
    *,
    profiles: scheduling.Profiles = None,
    hours: scheduling.Hours = 24,
    day: scheduling.Day = None,
    period_minutes: scheduling.PeriodMinutes = None,
    after: data.After = None,
    loads: data.Loads = None,
    gens: data.Gens = None,
    branches: data.Branches = None,
    buses: data.Buses = None,
    dispatch: data.Dispatch = None,
    hour: data.Hour = None,
    penalty: scheduling.Penalty = None,
    participation: scheduling.Participation = None,
    contracts: voluntary.Contracts = False,
    k1: voluntary.K1 = None,
    k2: voluntary.K2 = None,
    marginal_type: voluntary.MarginalType = 0.4,
    reserve: scheduling.Reserve = None,
    reserve_penalty: scheduling.ReservePenalty = None,
    blocks: scheduling.Blocks = 3,
    n_minus_1: scheduling.NMinus1 = False,
    ac_secure: scheduling.AcSecure = False,
    contingencies: security.SecuredOutages = "n-1",
    subsystems: data.Subsystems = None,
    monitor: security.Monitor = None,
    limit: security.Limit = "mva",
    devices: security.Devices = "regulate",
    balance: security.Balance = None,
    include: scheduling.Include = (),
    exclude: scheduling.Exclude = (),
    scenarios: scheduling.Scenarios = None,
    tree: scheduling.Tree = None,
    stage_hours: scheduling.StageHours = 6,
    reduce_to: scheduling.ReduceTo = None,
    seed: scheduling.Seed = 0,
    fresh: scheduling.Fresh = 0,
    information_value: scheduling.InformationValue = False,
    ac_hours: scheduling.AcHours = (),
    gap: scheduling.Gap = None,
    time_limit: scheduling.TimeLimit = None,
    method: scheduling.Method = "auto",
    solver: scheduling.Solver = "highs",
    jobs: running.Jobs = None,
    scheduler: running.Scheduler = None,
) -> "report.schedule.ScheduleResult":
    """The commitment of least expected cost, with demand response, storage, prices and payments.

    Returns:
        A result whose `status` is `solved`, or else `infeasible` or `failed` with a `reason`.
    """
    from gridils.api.call import Call
    from gridils.api.schedule_inputs import normalised, read_criteria, read_day
    from gridils.report.progress import progress_line
    from gridils.report.schedule import ScheduleResult
    from gridils.scheduling.schedule import Extras, find_schedule
    from gridils.scheduling.settings import SolveSettings
    from gridils.solvers.executor import open_executor

    call = Call(schedule, normalised(locals()))
    settings, extras = call.settings(SolveSettings), call.settings(Extras)
    if solver != "highs":
        from gridils.scheduling.extensive.solve import require_solver  # Pyomo is slow to import

        require_solver(solver)
    study, outlook = read_day(call)
    for asked in extras.ac_hours:
        if asked > (last := study.case.hours):
            raise bad_input("--ac-hours", f"there is no hour {asked}", f"Give 1 to {last}")
    criteria = read_criteria(call, study)
    with open_executor(jobs, scheduler) as executor, progress_line() as progress:
        findings = find_schedule(study, outlook, settings, extras, executor, progress, criteria)
    return call.result(ScheduleResult, findings)


def schedule_model(net: NetSource, **options: Any) -> Any:  # noqa: ANN401
    """The extensive form of `schedule` as a Pyomo `ConcreteModel`, to read, extend and solve.

    It takes the options of `schedule` that describe the day and its scenarios. With `n_minus_1`
    it holds every contingency limit, where `schedule` adds only those that are broken.
    """
    from gridils.api.call import Call
    from gridils.api.schedule_inputs import AC_OPTIONS, SOLVER_OPTIONS, normalised, read_day
    from gridils.scheduling.extensive.model import build_model, secure

    defaults = {name: each.default for name, each in parameters(schedule).items()}
    known = [
        name
        for name in defaults
        if name not in ("net", *SOLVER_OPTIONS, *AC_OPTIONS, *_EVALUATION_OPTIONS)
    ]
    for name in options.keys() - set(known):
        raise bad_input(name, "this option does not shape the model", nearest(name, known))
    arguments = defaults | checked(schedule, options) | {"net": net}
    study, outlook = read_day(Call(schedule, normalised(arguments)))
    model = build_model(study.case, outlook.scenarios)
    secure(model, study.case, outlook.scenarios)
    return model
