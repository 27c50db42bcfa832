"""Warns where a study sheds load while voluntary offers of demand stand unused."""

from pandapower import pandapowerNet

from gridils.grid.columns import Table


def uncalled_demand(net: pandapowerNet, shed: str, bids_are_called: bool = False) -> list[str]:
    """`shed` is the amount that was shed, with its unit."""
    loads = Table(net, "load")
    present = loads.flags("in_service", True) & ~loads.flags("firm", False)
    contracted = (loads.numbers("load_type") > 0) & (loads.numbers("interruptible_mw", 1) > 0)
    bidding = (loads.numbers("participation", 0) > 0) & (loads.numbers("max_curtail_mw", 1) > 0)
    problems = [
        problem
        for offered, offer, study in (
            (contracted, "interruption contract", "ilm"),
            (bidding & (not bids_are_called), "demand bid", "schedule"),
        )
        for problem in loads.problems(
            present & offered,
            f"its {offer} was not called, though {shed} is shed at the penalty, "
            "so the cost may be overstated",
            f"`gridils {study}` calls it",
        )
    ]
    return list(map(str, problems))
