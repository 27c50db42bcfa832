"""`gridils.margin`."""

from dataclasses import replace

from gridils import report
from gridils.options import data, running, security, stability
from gridils.options.study_function import study_function


@study_function
def margin(
    net: data.Net,
    *,
    trip: security.Trip = (),
    direction: stability.Direction = "proportional",
    pickup: stability.Pickup = "slack",
    no_q_limits: security.NoQLimits = False,
    no_slack_q_limit: stability.NoSlackQLimit = False,
    devices: security.Devices = "regulate",
    balance: security.MarginBalance = None,
    starts: stability.Starts = 8,
    contingencies: security.FurtherOutages = None,
    loads: data.Loads = None,
    gens: data.Gens = None,
    load_scale: data.PositiveLoadScale = 1.0,
    subsystems: data.Subsystems = None,
    source: stability.Source = None,
    sink: stability.Sink = None,
    shift: stability.Shift = "generation",
    qv: stability.Qv = (),
    branches: data.Branches = None,
    buses: data.Buses = None,
    dispatch: data.Dispatch = None,
    hour: data.Hour = None,
    monitor: security.Monitor = None,
    limit: security.Limit = "mva",
    jobs: running.Jobs = None,
    scheduler: running.Scheduler = None,
) -> "report.margin.MarginResult | report.transfer.TransferResult | report.qv.QvResult":
    """How far the load can grow before the voltage collapses, and what would widen that margin.

    With `source` and `sink` it finds the largest transfer instead, and with `qv` the QV curves.

    Returns:
        A result whose `status` is `solved`, or else `infeasible` or `failed` with a `reason`.
    """
    import numpy as np

    from gridils.api.call import Call, names
    from gridils.api.margin_inputs import check_options, qv_buses, transfer_end
    from gridils.errors import bad_input
    from gridils.grid.compile import compile_grid
    from gridils.grid.events import after_events
    from gridils.grid.numbering import Numbering
    from gridils.grid.outage_texts import parse_outage
    from gridils.io.names import name_text
    from gridils.powerflow.rules import chosen_balance
    from gridils.report.margin import MarginResult
    from gridils.report.progress import progress_line
    from gridils.report.qv import QvResult
    from gridils.report.transfer import TransferResult
    from gridils.security.contingencies import (
        ContingencyList,
        list_contingencies,
    )
    from gridils.security.subsystems import Subsystems
    from gridils.solvers.executor import open_executor
    from gridils.stability.transfer.study import study_transfer
    from gridils.stability.voltage.growth import compile_rule
    from gridils.stability.voltage.qv_study import study_qv
    from gridils.stability.voltage.study import study_margin

    call = Call(margin, locals())
    places = [name_text(place) for place in names(qv)]  # type: ignore[arg-type]
    check_options(source, sink, shift, places, direction, pickup)
    if (
        subsystems is not None
        and not places
        and all(each is None for each in (monitor, contingencies, source))
    ):
        mend = "Give --monitor, --contingencies, --source or --qv too"
        raise bad_input("--subsystems", "nothing uses it here", mend)
    net = call.read_net()
    grid = compile_grid(net).with_load_scale(load_scale)
    rule = compile_rule(
        net,
        grid,
        direction,
        pickup,
        not no_q_limits,
        not no_slack_q_limit,
        starts,
        devices,
        chosen_balance(grid, balance, "slack" if source is None else "headroom"),
    )
    rule = replace(rule, flow=replace(rule.flow, limit=limit))
    tripped = parse_outage(grid, names(trip))
    listing = (
        ContingencyList(())
        if contingencies is None
        else list_contingencies(net, after_events(grid, tripped.events), contingencies, subsystems)
    )
    outages = [(one.id, one.outage) for one in listing.contingencies]
    if source is None and not places:
        with open_executor(jobs, scheduler) as executor, progress_line() as progress:
            findings = study_margin(grid, tripped, rule, outages, executor, progress, listing.notes)
        return call.result(MarginResult, listing.reported_in(findings))

    parts = Subsystems(Numbering(net), subsystems)
    call.notes += listing.notes
    with open_executor(jobs, scheduler) as executor, progress_line() as progress:
        if source is not None and sink is not None:
            ends = (
                transfer_end(parts, source, "--source", rule),
                transfer_end(parts, sink, "--sink", rule),
            )
            listing = replace(listing, warnings=(*listing.warnings, *parts.warnings))
            transfer = study_transfer(grid, tripped, rule, ends, shift, outages, executor, progress)
            return call.result(TransferResult, listing.reported_in(transfer))
        chosen = np.any([qv_buses(grid, parts, place) for place in places], axis=0)
        listing = replace(listing, warnings=(*listing.warnings, *parts.warnings))
        curves = study_qv(grid, tripped, rule, chosen, outages, executor, progress)
        return call.result(QvResult, listing.reported_in(curves))
