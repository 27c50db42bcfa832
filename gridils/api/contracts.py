"""`gridils.contracts`."""

from collections.abc import Iterable
from typing import Literal

from gridils.api.call import Call, FileSource, NetSource
from gridils.ilm.audit import audit_contracts
from gridils.ilm.compile import compile_study, with_limits
from gridils.ilm.limit import SecurityLimit
from gridils.ilm.network_limits import FlowKind
from gridils.ilm.stability_limits import with_clearing_limits, with_margin_limit
from gridils.ilm.study import Control, Means, Settings
from gridils.io.tables import TableSource
from gridils.market.contracts import Aim, Fee, MenuKind
from gridils.powerflow.rules import Balance, DeviceRule
from gridils.report.contracts import ContractsResult
from gridils.report.progress import progress_line
from gridils.security.contingencies import OutageSource, SubsystemSource
from gridils.solvers.executor import open_executor
from gridils.stability.voltage.growth import Direction, Pickup


def contracts(
    net: NetSource,
    *,
    control: Control = "preventive",
    contingencies: OutageSource = "branches",
    means: Means = "both",
    full_security: bool = False,
    loads: TableSource | None = None,
    gens: TableSource | None = None,
    branches: TableSource | None = None,
    buses: TableSource | None = None,
    monitor: FileSource = None,
    load_scale: float = 1.0,
    reschedule_price: float | None = None,
    load_type: float | None = None,
    interruptible: float = 0.4,
    capability: float = 0.4,
    probability: float = 0.01,
    normal_weight: float = 1.0,
    k1: float | None = None,
    k2: float | None = None,
    marginal_type: float | Literal["nodal"] = 0.4,
    types: TableSource | None = None,
    menu: MenuKind = "discrete",
    aim: Aim = "social-cost",
    fee: Fee = "truthful",
    backstop: float | None = None,
    limit: FlowKind = "current",
    voltage_limits: bool = False,
    q_limits: bool = True,
    short_term: float | None = None,
    devices: DeviceRule = "regulate",
    balance: Balance | None = None,
    keep_mvar: bool = False,
    vsm: float | None = None,
    direction: Direction = "proportional",
    pickup: Pickup = "slack",
    no_slack_q_limit: bool = False,
    cct: float | None = None,
    faults: TableSource | None = None,
    horizon: float = 3.0,
    frequency: float | None = None,
    limits: SecurityLimit | Iterable[SecurityLimit] = (),
    subsystems: SubsystemSource = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> ContractsResult:
    """Every customer's profit at every report, opting out among them, re-dispatching each time.

    Each argument is as in `gridils.ilm`, whose dispatch and fees this audits.

    Returns:
        The menu, the audit, and whether the menu is individually rational and incentive
        compatible and the dispatch monotonic. A menu that fails is `solved`, with a warning.

    Raises:
        InputError: The net, a table or an option cannot be used, or no load can sign a contract.
    """
    call, settings = Call(locals()), Settings.among(locals())
    found = call.read_net(net, loads, gens, branches, buses)
    study = with_limits(compile_study(found, settings, contingencies, types, subsystems), limits)
    study = with_margin_limit(found, study, vsm, direction, pickup, no_slack_q_limit)
    study = with_clearing_limits(found, study, cct, faults, horizon, frequency)
    with open_executor(jobs, scheduler) as executor, progress_line() as tell:
        findings = audit_contracts(study, executor, tell)
    return call.result(ContractsResult, study.listing.reported_in(findings))
