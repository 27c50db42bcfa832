"""`gridils.reserve`."""

from typing import get_args

from gridils.api.call import Call, NetSource
from gridils.errors import bad_input, is_number, require_choice
from gridils.io.tables import TableSource
from gridils.powerflow.flows import Model
from gridils.powerflow.rules import DeviceRule
from gridils.report.reserve import ReserveResult
from gridils.reserves.auction import Method
from gridils.reserves.bids import read_bids
from gridils.reserves.study import Settings, buy_at_schedule, buy_reserve, buy_with_energy
from gridils.security.series_current import FlowKind

_CHOICES = {"method": Method, "model": Model, "limit": FlowKind, "devices": DeviceRule}


def reserve(
    bids: TableSource,
    *,
    method: Method = "rational",
    call_probability: float = 0.0,
    customers: TableSource | None = None,
    net: NetSource | None = None,
    energy: bool = False,
    loads: TableSource | None = None,
    gens: TableSource | None = None,
    branches: TableSource | None = None,
    model: Model = "ac",
    limit: FlowKind = "current",
    devices: DeviceRule = "regulate",
) -> ReserveResult:
    """Buy regulation, spinning, non-spinning and replacement reserve from units and loads.

    Args:
        bids: A CSV or Excel file, or a DataFrame, with the columns `supplier`, `kind`, `product`,
            `mw` and `price_per_mwh`, and optionally `cap_mw`, `strike_per_mwh`, `bus` and
            `element`. Rows of the kind `requirement` give the MW needed.
        method: `rational` pays least in all, letting faster products stand in for slower ones;
            `sequential` clears each product on its own, fastest first.
        call_probability: How likely the reserve is to be called, and paid its strike price.
        customers: A table with a `supplier` and the fields of a `ReserveCustomer` in each row, and
            optionally `product`, `bus` and `element`. Each one's best offer enters as a bid.
        net: A pandapower net, file or built-in name. Its units' headroom and ramps and its loads'
            sizes limit the awards, and its power flow tests that they can be delivered.
        energy: Dispatch the net's units too, at the least cost of energy and reserve together, and
            buy only reserve that the network can deliver.
        loads: A table that sets what the loads of that net can shed, and bid for energy.
        gens: A table that sets its units' outputs, limits, ramps and costs.
        branches: A table that sets its ratings.
        model: The power flow that tests delivery, `ac` or `dc`. With `energy` and `ac`, the losses
            are bought, and the DC clearing is repeated until the AC flows are within the ratings.
        limit: What a branch rating limits: `current`, `series-current`, `mva`, `mw`, `as-rated`
            or `none`.
        devices: Whether regulating taps, phase shifters and shunts `regulate` or stay `locked`.

    Returns:
        A result whose `status` is `solved`, or `infeasible` if too little is on offer.

    Raises:
        InputError: The bids, the net or an option cannot be used.
    """
    call = Call(locals())
    for option, kind in _CHOICES.items():
        require_choice(option, call.arguments[option], get_args(kind))
    if not (is_number(call_probability) and 0 <= call_probability <= 1):
        fault = f"{call_probability!r} is out of range"
        raise bad_input("--call-probability", fault, "Give 0 to 1")
    for option, given in {"loads": loads, "gens": gens, "branches": branches}.items():
        if net is None and given is not None:
            raise bad_input(f"--{option}", "there is no network for it to change", "Give --net too")
    if energy and net is None:
        raise bad_input("--energy", "there is no network to dispatch", "Give --net too")
    if energy and method == "sequential":
        fault = "energy is cleared together with the rational buyer only"
        raise bad_input("--method sequential", fault, "Leave it out, or --energy")
    offers = read_bids(bids, customers)
    settings = Settings(method, call_probability, model, limit, devices)
    if net is None:
        call.done_reading()
        return call.result(ReserveResult, buy_reserve(offers, settings))
    found, buy = (
        call.read_net(net, loads, gens, branches),
        buy_with_energy if energy else buy_at_schedule,
    )
    return call.result(ReserveResult, buy(found, offers, settings))
