"""`gridils.flow`."""

from gridils import report
from gridils.options import data, security
from gridils.options.study_function import study_function


@study_function
def flow(
    net: data.Net,
    *,
    trip: security.Trip = (),
    devices: security.Devices = "regulate",
    balance: security.Balance = None,
    no_q_limits: security.NoQLimits = False,
    loads: data.Loads = None,
    gens: data.Gens = None,
    branches: data.Branches = None,
    buses: data.Buses = None,
    dispatch: data.Dispatch = None,
    hour: data.Hour = None,
    monitor: security.Monitor = None,
    subsystems: data.Subsystems = None,
    load_scale: data.LoadScale = 1.0,
    limit: security.Limit = "mva",
) -> "report.flow.FlowResult":
    """The AC power flow with its controls, and the limits that it violates.

    Returns:
        A result whose `status` is `solved`, secure or not; or else `infeasible`, with the area
        that gives way in `reason` and `weak_buses`.
    """
    from gridils.api.call import Call, names
    from gridils.flow.study import flow_study
    from gridils.grid.compile import compile_grid
    from gridils.grid.outage_texts import parse_outage
    from gridils.powerflow.rules import chosen_balance
    from gridils.powerflow.stored_state import stored_voltage_pu
    from gridils.report.flow import FlowResult
    from gridils.security.rules import Rules

    call = Call(flow, locals())
    net = call.read_net()
    grid = compile_grid(net).with_load_scale(load_scale)
    balance = chosen_balance(grid, balance, "headroom")
    rules = Rules(q_limits=not no_q_limits, devices=devices, balance=balance, limit=limit)
    stored_pu = stored_voltage_pu(net) if load_scale == 1 and dispatch is None else None
    outage = parse_outage(grid, names(trip))
    return call.result(FlowResult, flow_study(grid, rules, outage, stored_pu))
