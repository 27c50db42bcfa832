"""`gridils.ilm`."""

from collections.abc import Iterable
from typing import Literal

from gridils.api.call import Call, FileSource, NetSource
from gridils.ilm.compile import compile_study, with_limits
from gridils.ilm.limit import SecurityLimit
from gridils.ilm.manage import manage
from gridils.ilm.network_limits import FlowKind
from gridils.ilm.stability_limits import with_clearing_limits, with_margin_limit
from gridils.ilm.study import Control, Means, Settings
from gridils.io.tables import TableSource
from gridils.market.contracts import Aim, Fee, MenuKind
from gridils.powerflow.rules import Balance, DeviceRule
from gridils.report.ilm import IlmResult
from gridils.report.progress import progress_line
from gridils.security.contingencies import OutageSource, SubsystemSource
from gridils.solvers.executor import open_executor
from gridils.stability.voltage.growth import Direction, Pickup


def ilm(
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
    lerner: bool = True,
    sweep: bool = False,
    subsystems: SubsystemSource = None,
    strict: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> IlmResult:
    """The cheapest rescheduling and contracted curtailment that secure the grid against outages.

    Args:
        net: A pandapower net, which is left unchanged; or a file or built-in name. Its set-points
            are the schedule to start from.
        control: Act before outages (`preventive`), after each (`corrective`), or `both`.
        contingencies: `branches`, `n-1`, `gens`, `none`, a table of outages, a .con file, a
            MATPOWER change table, or a mapping from names to the elements that trip.
        means: Use `both`, or only `reschedule` or `curtail`. `all` moves voltage set-points,
            regulating devices and DC links too, and enforces voltage, reactive and angle limits.
        full_security: Every means and limit, against `n-1` unless another list is given, with lost
            power shared as in `screen`.
        loads: A CSV or Excel file, or a DataFrame, that sets study columns such as `load_type`.
        gens: The same for the units, such as `reschedule_price_per_mwh`.
        branches: The same for the branches, such as `outage_probability`.
        buses: The same for the buses: the limits that `voltage_limits` enforces.
        monitor: A PSS/E .mon file: the branches, interfaces and voltages that are checked.
        load_scale: Multiplies the P and Q of every load; the slack takes up the change.
        reschedule_price: Per MWh moved either way, for units with no price; 10 if not given.
        load_type: The type, from 0 to 1, of loads that have none. No type means no contract.
        interruptible: The share of its demand that a load with no `interruptible_mw` offers.
        capability: The share of a load's demand, or of a unit's range, that can move after an
            outage, where it has no `corrective_mw`.
        probability: The weight of outages that have no probability of their own.
        normal_weight: The weight of preventive actions.
        k1: Curtailing x MW of a load of type t costs `k1 x**2 + k2 (1 - t) x` per hour; 0.0025 if
            not given.
        k2: 23 if not given.
        marginal_type: The lowest type that gets a contract, or `nodal` to derive it at each load
            from the cost of supply.
        types: A table of `load_type` and `probability`: the types on the menu. By default 0,
            0.05, ..., 0.95, equally common.
        menu: `discrete`, or `continuous` for a contract at every type.
        aim: Least `social-cost`, or least expected `payment`.
        fee: `truthful`; `thesis`, Wu's eq. 4.14; or `cost`, with no rent. The last two reward lies.
        backstop: Allows shedding without a contract, at each load's own penalty or else this price.
        limit: What a branch rating limits: `current`, `series-current`, `mva`, `mw`, `as-rated`
            or `none`.
        voltage_limits: Enforce the buses' voltage limits too.
        q_limits: Hold the units within their reactive limits in every power flow. The thesis does
            not.
        short_term: What a branch may carry from an outage until its corrective action, as a
            multiple of its emergency rating, where it has no higher `short_term_rating_mva`.
        devices: Whether regulating taps, phase shifters and shunts `regulate` or stay `locked`.
        balance: Who makes up lost generation: `slack`, `headroom`, `capacity` or `weights`. By
            default the slack, unless the net asks for a distributed one. With `capacity` the cost
            does not depend on which bus is the slack.
        keep_mvar: Curtail active power only, instead of at constant power factor.
        vsm: The voltage margin to keep, in per cent of the load, intact and after each outage.
        direction: How the loads grow for that margin; see `margin`.
        pickup: Who supplies that growth; see `margin`.
        no_slack_q_limit: In that margin, let the slack pass its reactive limits.
        cct: The seconds that every fault on the intact grid must be able to last.
        faults: A table of those faults, with `bus` and `trip`; by default each end of each branch.
        horizon: The seconds to simulate each for; see `cct`.
        frequency: In Hz, in place of the net's `f_hz`.
        limits: Further limits to meet; see `SecurityLimit`.
        lerner: Solve again without interruptible load, for the Lerner index.
        sweep: Also find the cost at corrective capabilities from 0 to 0.5, and at 0.7 to 1.2 times
            `vsm` and `cct`.
        subsystems: The .sub file that defines the subsystems which a .con file names.
        strict: Make the command exit with code 1 unless the result is `secure`.
        jobs: Local workers for the re-dispatches behind the fees; by default all, if worth it.
        scheduler: The address of a Dask cluster to run them on instead.

    Returns:
        A result whose `status` is `solved` if the intact grid meets the limits asked for. `secure`
        says whether every state meets every limit, and `apply(net)` gives the net with the plan.

    Raises:
        InputError: The net, a table or an option cannot be used.
    """
    call, settings = Call(locals()), Settings.among(locals())
    found = call.read_net(net, loads, gens, branches, buses)
    study = with_limits(compile_study(found, settings, contingencies, types, subsystems), limits)
    study = with_margin_limit(found, study, vsm, direction, pickup, no_slack_q_limit)
    study = with_clearing_limits(found, study, cct, faults, horizon, frequency)
    with open_executor(jobs, scheduler) as executor, progress_line() as tell:
        findings = manage(found, study, executor, tell, lerner, sweep)
    return call.result(IlmResult, study.listing.reported_in(findings))
