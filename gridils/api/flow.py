"""`gridils.flow`."""

from collections.abc import Iterable

from gridils.api.call import Call, FileSource, NetSource, names
from gridils.flow.study import flow_study
from gridils.grid.compile import compile_grid
from gridils.grid.outage import parse_outage
from gridils.io.tables import TableSource
from gridils.powerflow.flows import LimitKind
from gridils.powerflow.rules import Balance, DeviceRule, chosen_balance
from gridils.powerflow.stored_state import stored_voltage_pu
from gridils.report.flow import FlowResult
from gridils.security.rules import Rules


def flow(
    net: NetSource,
    *,
    trip: str | Iterable[str] = (),
    devices: DeviceRule = "regulate",
    balance: Balance | None = None,
    no_q_limits: bool = False,
    loads: TableSource | None = None,
    gens: TableSource | None = None,
    branches: TableSource | None = None,
    buses: TableSource | None = None,
    monitor: FileSource = None,
    subsystems: FileSource = None,
    load_scale: float = 1.0,
    limit: LimitKind = "mva",
) -> FlowResult:
    """The AC power flow with its controls, and the limits that it violates.

    Args:
        trip: Elements that trip together, from the solved intact grid. The state and the verdict
            are those of `screen` for that outage.
        devices: Whether regulating taps, phase shifters and switched shunts `regulate`, or are
            `locked` as given.
        balance: Who makes up lost generation: `slack`, `headroom`, `capacity` or `weights`. By
            default `headroom`, or `weights` if the net asks for a distributed slack.
        no_q_limits: Let units hold their voltage past their reactive limits.

    The rest is as for `shed`.

    Returns:
        A result whose `status` is `solved`, secure or not; or else `infeasible`, with the area
        that gives way in `reason` and `weak_buses`.
    """
    call = Call(locals())
    net = call.read_net(net, loads, gens, branches, buses)
    grid = compile_grid(net).with_load_scale(load_scale)
    balance = chosen_balance(grid, balance, "headroom")
    rules = Rules(q_limits=not no_q_limits, devices=devices, balance=balance, limit=limit)
    stored_pu = stored_voltage_pu(net) if load_scale == 1 else None
    outage = parse_outage(grid, names(trip))
    return call.result(FlowResult, flow_study(grid, rules, outage, stored_pu))
