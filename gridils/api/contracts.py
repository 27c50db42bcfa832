"""`gridils.contracts`."""

from gridils import report
from gridils.options import data, interruption, running, security, stability
from gridils.options.study_function import study_function


@study_function
def contracts(
    net: data.Net,
    *,
    control: interruption.Control = "preventive",
    contingencies: security.SecuredOutages = "branches",
    means: interruption.Means = "both",
    full_security: interruption.FullSecurity = False,
    loads: data.Loads = None,
    gens: data.Gens = None,
    branches: data.Branches = None,
    buses: data.Buses = None,
    dispatch: data.Dispatch = None,
    hour: data.Hour = None,
    monitor: security.Monitor = None,
    load_scale: data.LoadScale = 1.0,
    reschedule_price: interruption.ReschedulePrice = None,
    load_type: interruption.LoadType = None,
    interruptible: interruption.Interruptible = 0.4,
    capability: interruption.Capability = 0.4,
    probability: interruption.Probability = 0.01,
    normal_weight: interruption.NormalWeight = 1.0,
    k1: interruption.K1 = None,
    k2: interruption.K2 = None,
    marginal_type: interruption.MarginalType = 0.4,
    types: interruption.Types = None,
    menu: interruption.Menu = "discrete",
    aim: interruption.Aim = "social-cost",
    fee: interruption.Fee = "truthful",
    backstop: interruption.Backstop = None,
    limit: security.FlowLimit = "current",
    voltage_limits: interruption.VoltageLimits = False,
    q_limits: security.QLimits = True,
    short_term: interruption.ShortTerm = None,
    devices: security.Devices = "regulate",
    balance: security.SlackBalance = None,
    keep_mvar: interruption.KeepMvar = False,
    vsm: stability.Vsm = None,
    direction: stability.Direction = "proportional",
    pickup: stability.Pickup = "slack",
    no_slack_q_limit: stability.NoSlackQLimit = False,
    cct: stability.Cct = None,
    faults: stability.Faults = None,
    horizon: stability.Horizon = 3.0,
    frequency: stability.Frequency = None,
    limits: interruption.OwnLimits = (),
    subsystems: data.Subsystems = None,
    jobs: running.Jobs = None,
    scheduler: running.Scheduler = None,
) -> "report.contracts.ContractsResult":
    """Every customer's profit at every report, opting out among them, re-dispatching each time.

    It audits the dispatch and fees of `ilm`.

    Returns:
        The menu, the audit, and whether the menu is individually rational and incentive
        compatible and the dispatch monotonic. A menu that fails is `solved`, with a warning.
    """
    from gridils.api.call import Call
    from gridils.api.ilm_inputs import read_ilm_study
    from gridils.ilm.audit import audit_contracts
    from gridils.report.contracts import ContractsResult
    from gridils.report.progress import progress_line
    from gridils.solvers.executor import open_executor

    call = Call(contracts, locals())
    _, study = read_ilm_study(call)
    with open_executor(jobs, scheduler) as executor, progress_line() as progress:
        findings = audit_contracts(study, executor, progress)
    return call.result(ContractsResult, study.listing.reported_in(findings))
