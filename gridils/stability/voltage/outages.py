"""Margins over a list of outages."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridils.findings import Check, Status
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.powerflow.solve import PowerFlow
from gridils.security.verdict import Judge
from gridils.solvers.executor import Executor, Failure
from gridils.stability.voltage.continuation import NoMarginError
from gridils.stability.voltage.growth import MarginRule
from gridils.stability.voltage.margin import traced_margin
from gridils.stability.voltage.tables import weakest_bus
from gridils.stability.voltage.tracer import Tracer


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
    #: These two are of the power flow at no growth, as `flow` and `screen` give them.
    verdict: str = ""
    min_vm_pu: float = math.nan


def rank_outages(
    given: Grid,
    flow: PowerFlow,
    rule: MarginRule,
    outages: Sequence[tuple[str, Outage]],
    executor: Executor,
    tell: Callable[[str], None],
) -> tuple[pd.DataFrame, list[Check]]:
    """Outages of `flow`, named as in `given`. Those with no margin come first, then the least."""
    rows, checks = [OutageMargin("failed")] * len(outages), list[Check]()
    context = flow, Judge(flow.base, rule.flow), rule
    answers = executor.run(_after, context, [outage for _, outage in outages])
    for done, (at, answer) in enumerate(answers, 1):
        tell(f"margins: {done:,} of {len(outages):,} outages")
        if isinstance(answer, Failure):
            rows[at] = OutageMargin("failed", reason=answer.message)
        else:
            rows[at] = answer[0]
            checks += answer[1]
    named = [
        (name, ", ".join(outage.labels(given)), *row)
        for (name, outage), row in zip(outages, rows, strict=True)
    ]
    ranks = np.argsort(
        np.nan_to_num([row.margin_percent for row in rows], nan=-np.inf), kind="stable"
    )
    columns = ["id", "outage", *OutageMargin._fields]
    return pd.DataFrame([named[at] for at in ranks], columns=columns), checks


def _after(
    context: tuple[PowerFlow, Judge, MarginRule], outage: Outage
) -> tuple[OutageMargin, list[Check]]:
    flow, judge, rule = context
    tracer = Tracer(flow, outage, rule)
    before, topology, verdict = (
        flow.base.topology,
        tracer.start.topology,
        judge.verdict(tracer.start),
    )
    row = OutageMargin(
        "solved",
        splits=tracer.start.split,
        unsupplied_mw=float(flow.grid.loads.p_mw[before.load_on & ~topology.load_on].sum()),
        verdict=verdict.status,
        min_vm_pu=float(np.fmin.reduce(verdict.bus_vm_pu)),
    )
    try:
        margin = traced_margin(tracer)
    except NoMarginError as error:
        return row._replace(status=error.status, reason=str(error)), []
    row = row._replace(margin_mw=margin.mw, margin_percent=margin.percent, reason=margin.doubt)
    return row._replace(collapse=margin.curve.kind, weakest_bus=weakest_bus(margin)), margin.checks
