"""Margins over a list of outages."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridils.findings import Check, Status
from gridils.grid.islands import find_islands
from gridils.grid.outage import Outage
from gridils.grid.topology import Topology, apply_outage
from gridils.solvers.executor import Executor, Failure
from gridils.stability.voltage.continuation import NoMarginError
from gridils.stability.voltage.growth import MarginRule
from gridils.stability.voltage.margin import find_margin
from gridils.stability.voltage.tables import weakest_bus


class OutageMargin(NamedTuple):
    status: Status
    margin_mw: float = math.nan
    margin_percent: float = math.nan
    collapse: str = ""
    weakest_bus: str = ""
    #: Whether the outage parts buses from the rest.
    splits: bool = False
    #: Load that the outage leaves with no supply. The margin is that of the other loads.
    unsupplied_mw: float = 0.0
    reason: str = ""


def rank_outages(
    topology: Topology,
    rule: MarginRule,
    outages: Sequence[tuple[str, Outage]],
    executor: Executor,
    tell: Callable[[str], None],
) -> tuple[pd.DataFrame, list[Check]]:
    """Each outage on top of the topology's own. Those with no margin come first, then the least."""
    rows, checks = [OutageMargin("failed")] * len(outages), list[Check]()
    answers = executor.run(_after, (topology, rule), [outage for _, outage in outages])
    for done, (at, answer) in enumerate(answers, 1):
        tell(f"margins: {done:,} of {len(outages):,} outages")
        if isinstance(answer, Failure):
            rows[at] = OutageMargin("failed", reason=answer.message)
        else:
            rows[at] = answer[0]
            checks += answer[1]
    named = [
        (name, ", ".join(outage.labels(topology.grid)), *row)
        for (name, outage), row in zip(outages, rows, strict=True)
    ]
    ranks = np.argsort(
        np.nan_to_num([row.margin_percent for row in rows], nan=-np.inf), kind="stable"
    )
    columns = ["id", "outage", *OutageMargin._fields]
    return pd.DataFrame([named[at] for at in ranks], columns=columns), checks


def _after(
    context: tuple[Topology, MarginRule], outage: Outage
) -> tuple[OutageMargin, list[Check]]:
    (before, rule), grid = context, context[0].grid
    outage = before.outage + outage
    topology = apply_outage(grid, outage, island=find_islands(grid, outage.circuit_share(grid)))
    buses = before.live & grid.nodes.is_bus
    row = OutageMargin(
        "solved",
        splits=len(np.unique(topology.island[buses])) > len(np.unique(before.island[buses])),
        unsupplied_mw=float(grid.loads.p_mw[before.load_on & ~topology.load_on].sum()),
    )
    try:
        margin = find_margin(topology, rule)
    except NoMarginError as error:
        return row._replace(status=error.status, reason=str(error)), []
    row = row._replace(margin_mw=margin.mw, margin_percent=margin.percent, reason=margin.doubt)
    return row._replace(collapse=margin.curve.kind, weakest_bus=weakest_bus(margin)), margin.checks
