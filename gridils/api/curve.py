"""`gridils.curve`."""

from gridils import report
from gridils.options import data, security, shedding
from gridils.options.study_function import study_function


@study_function
def curve(
    net: data.Net,
    *,
    unit: shedding.Unit,
    points: shedding.Points = 21,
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
    solver: shedding.Solver = "auto",
) -> "report.curve.CurveResult":
    """LSMP, cost and shedding as a unit's output is lost, with the breakpoints located."""
    from gridils.api.call import Call, names
    from gridils.grid.outage_texts import parse_outage
    from gridils.report.curve import CurveResult
    from gridils.shedding.compile import compile_study
    from gridils.shedding.curve import find_curve
    from gridils.shedding.study import Settings

    call = Call(curve, locals())
    settings = call.settings(Settings)
    study = compile_study(call.read_net(), settings)
    outage = parse_outage(study.grid, names(trip))
    return call.result(CurveResult, find_curve(study, outage, unit, points, solver))
