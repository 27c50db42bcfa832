"""`gridils.curve`."""

from collections.abc import Iterable

from gridils.api.call import Call, FileSource, NetSource, names
from gridils.grid.outage import parse_outage
from gridils.io.tables import TableSource
from gridils.powerflow.flows import LimitKind, Model
from gridils.powerflow.rules import Balance, DeviceRule
from gridils.report.curve import CurveResult
from gridils.shedding.compile import compile_study
from gridils.shedding.curve import find_curve
from gridils.shedding.solver_choice import Solver
from gridils.shedding.study import Redispatch, Settings


def curve(
    net: NetSource,
    *,
    unit: str,
    points: int = 21,
    trip: str | Iterable[str] = (),
    penalty: float | None = None,
    loads: TableSource | None = None,
    gens: TableSource | None = None,
    branches: TableSource | None = None,
    buses: TableSource | None = None,
    monitor: FileSource = None,
    subsystems: FileSource = None,
    load_scale: float = 1.0,
    model: Model = "ac",
    redispatch: Redispatch = "full",
    limit: LimitKind = "mva",
    costs: bool = False,
    emergency: bool = False,
    devices: DeviceRule = "regulate",
    balance: Balance | None = None,
    solver: Solver = "auto",
) -> CurveResult:
    """LSMP, cost and shedding as a unit's output is lost, with the breakpoints located.

    `unit` names it, as `gen:INDEX` or `gen@BUS`. `points` is the number of even steps from no loss
    to the whole output; two more are added around each breakpoint. The rest is as for `shed`.
    """
    call = Call(locals())
    settings = Settings(
        penalty=penalty,
        load_scale=load_scale,
        model=model,
        redispatch=redispatch,
        limit=limit,
        costs=costs,
        emergency=emergency,
        devices=devices,
        balance=balance,
    )
    study = compile_study(call.read_net(net, loads, gens, branches, buses), settings)
    outage = parse_outage(study.grid, names(trip))
    return call.result(CurveResult, find_curve(study, outage, unit, points, solver))
