"""`gridils.reserve`."""

from gridils import report
from gridils.errors import bad_input
from gridils.options import data, reserves, security
from gridils.options.study_function import study_function


@study_function
def reserve(
    bids: reserves.Bids,
    *,
    method: reserves.Method = "rational",
    call_probability: reserves.CallProbability = 0.0,
    customers: reserves.Customers = None,
    net: reserves.Net = None,
    energy: reserves.Energy = False,
    loads: data.Loads = None,
    gens: data.Gens = None,
    branches: data.Branches = None,
    dispatch: data.Dispatch = None,
    hour: data.Hour = None,
    model: security.Model = "ac",
    limit: security.FlowLimit = "current",
    devices: security.Devices = "regulate",
) -> "report.reserve.ReserveResult":
    """Buy regulation, spinning, non-spinning and replacement reserve from units and loads.

    Returns:
        A result whose `status` is `solved`, or `infeasible` if too little is on offer.
    """
    from gridils.api.call import Call
    from gridils.report.reserve import ReserveResult
    from gridils.reserves.bids import read_bids
    from gridils.reserves.study import (
        ReserveSettings,
        buy_at_schedule,
        buy_reserve,
        buy_with_energy,
    )

    call = Call(reserve, locals())
    for option, given in {"loads": loads, "gens": gens, "branches": branches}.items():
        if net is None and given is not None:
            raise bad_input(f"--{option}", "there is no network for it to change", "Give --net too")
    if net is None and (dispatch is not None or hour is not None):
        raise bad_input("--dispatch", "there is no network for it to change", "Give --net too")
    if energy and net is None:
        raise bad_input("--energy", "there is no network to dispatch", "Give --net too")
    if energy and method == "sequential":
        fault = "energy is cleared together with the rational buyer only"
        raise bad_input("--method sequential", fault, "Leave it out, or --energy")
    offers = read_bids(bids, customers)
    settings = call.settings(ReserveSettings)
    if net is None:
        call.done_reading()
        return call.result(ReserveResult, buy_reserve(offers, settings))
    buy = buy_with_energy if energy else buy_at_schedule
    return call.result(ReserveResult, buy(call.read_net(), offers, settings))
