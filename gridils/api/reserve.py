"""`gridils.reserve`."""

from typing import get_args

from gridils.api.call import Call, NetSource
from gridils.errors import bad_input, require_choice
from gridils.ilm.delivery import DeliveryNetwork
from gridils.ilm.network_limits import FlowKind
from gridils.ilm.reserve import buy_reserve
from gridils.io.tables import TableSource
from gridils.market.reserve_auction import Method
from gridils.market.reserve_bids import read_bids
from gridils.powerflow.rules import DeviceRule
from gridils.report.reserve import ReserveResult


def reserve(
    bids: TableSource,
    *,
    method: Method = "rational",
    call_probability: float = 0.0,
    net: NetSource | None = None,
    branches: TableSource | None = None,
    limit: FlowKind = "current",
    devices: DeviceRule = "regulate",
) -> ReserveResult:
    """Buy regulation, spinning, non-spinning and replacement reserve from units and loads.

    Args:
        bids: A CSV or Excel file, or a DataFrame, with the columns `supplier`, `kind`, `product`,
            `mw` and `price_per_mwh`, and optionally `cap_mw`, `strike_per_mwh` and `bus`. Rows of
            the kind `requirement` give the MW needed.
        method: `rational` pays least in all, letting faster products stand in for slower ones;
            `sequential` clears each product on its own, fastest first.
        call_probability: How likely the reserve is to be called, and paid its strike price.
        net: A pandapower net, file or built-in name, on which to test that awards can be delivered.
        branches: A table that sets the ratings of that net.
        limit: What a branch rating limits: `current`, `series-current`, `mva`, `mw`, `as-rated`
            or `none`.
        devices: Whether regulating taps, phase shifters and shunts `regulate` or stay `locked`.

    Returns:
        A result whose `status` is `solved`, or `infeasible` if too little is on offer.

    Raises:
        InputError: The bids, the net or an option cannot be used.
    """
    call = Call(locals())
    if net is None and branches is not None:
        raise bad_input("--branches", "there is no network for it to change", "Give --net too")
    require_choice("limit", limit, get_args(FlowKind))
    require_choice("devices", devices, get_args(DeviceRule))
    offers = read_bids(bids)
    call.done_reading()
    network = None
    if net is not None:
        network = DeliveryNetwork(call.read_net(net, branches=branches), offers, limit, devices)
    return call.result(ReserveResult, buy_reserve(offers, method, call_probability, network))
