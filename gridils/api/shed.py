"""`gridils.shed`."""

from dataclasses import replace

from gridils import report
from gridils.options import data, security, shedding, voluntary
from gridils.options.study_function import study_function


@study_function
def shed(
    net: data.Net,
    *,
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
) -> "report.shed.ShedResult":
    """The cheapest shedding that meets every limit after an outage, and its price at each bus.

    Returns:
        A result whose `status` is `solved`, or else `infeasible` or `failed` with a `reason`.
    """
    from gridils.api.call import Call, names
    from gridils.grid.outage_texts import parse_outage
    from gridils.market.remarks import uncalled_demand
    from gridils.report.shed import ShedResult
    from gridils.shedding.compile import compile_study
    from gridils.shedding.shed import find_shedding
    from gridils.shedding.solver_choice import with_solver
    from gridils.shedding.study import Settings

    call = Call(shed, locals())
    settings = call.settings(Settings)
    net = call.read_net()
    study = compile_study(net, settings, feeders)
    study = with_solver(study, solver)
    found = find_shedding(study, parse_outage(study.grid, names(trip)))
    if found.shed_mw > 1e-3 and not contracts:
        uncalled = uncalled_demand(net, f"{found.shed_mw:,.6g} MW")
        found = replace(found, warnings=(*found.warnings, *uncalled))
    return call.result(ShedResult, found)
