"""`gridils.shed`."""

from collections.abc import Iterable

from gridils.api.call import Call, NetSource, names
from gridils.grid.outage import parse_outage
from gridils.io.tables import TableSource
from gridils.powerflow.flows import LimitKind, Model
from gridils.report.shed import ShedResult
from gridils.shedding.compile import compile_study
from gridils.shedding.shed import find_shedding
from gridils.shedding.study import Redispatch, Settings


def shed(
    net: NetSource,
    *,
    trip: str | Iterable[str] = (),
    penalty: float | None = None,
    loads: TableSource | None = None,
    gens: TableSource | None = None,
    branches: TableSource | None = None,
    buses: TableSource | None = None,
    load_scale: float = 1.0,
    model: Model = "ac",
    redispatch: Redispatch = "full",
    limit: LimitKind = "mva",
    costs: bool = False,
    emergency: bool = False,
) -> ShedResult:
    """The cheapest shedding that meets every limit after an outage, and its price at each bus.

    Args:
        net: A pandapower net, which is left unchanged; or a file or built-in name.
        trip: Elements that trip together: `line:7`, `gen:NAME`, `gen@BUS`, `branch@FROM-TO`.
        penalty: The penalty per MWh of loads that have no `penalty_per_mwh`; 1000 if not given.
        loads: A CSV or Excel file, or a DataFrame, that sets study columns of the loads.
        gens: The same for the units.
        branches: The same for the branches.
        buses: The same for the buses: their voltage limits.
        load_scale: Multiplies the P and Q of every load, before the trip as well as after.
        model: `ac`, or the lossless `dc`.
        redispatch: `full` moves units between their limits; `reserve` raises each by at most its
            `reserve_mw`; `down` only lowers; `none` holds the outputs from before the trip.
        limit: What a branch rating limits: `mva`, `mw`, `current` or `none`.
        costs: Add the generation cost to the objective, so that the prices are LMPs.
        emergency: Use the emergency ratings and voltage limits, where the net has them.

    Returns:
        A result whose `status` is `solved`, or else `infeasible` or `failed` with a `reason`.

    Raises:
        InputError: The net, a table or an option cannot be used.
    """
    call = Call(locals())
    settings = Settings(penalty, load_scale, model, redispatch, limit, costs, emergency)
    study = compile_study(call.read_net(net, loads, gens, branches, buses), settings)
    return call.result(ShedResult, find_shedding(study, parse_outage(study.grid, names(trip))))
