"""The probability that an outage takes from its elements."""

import math
from dataclasses import replace

import numpy as np
from pandapower import pandapowerNet

from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.security.contingency import Contingency
from gridils.security.probabilities import element_probabilities


def _is_one_line(grid: Grid, outage: Outage) -> bool:
    branches = grid.branches
    group = branches.group[outage.branches[0]] if outage.branches else ""
    live = {row for row in branches.groups.exact.get(group, ()) if branches.in_service[row]}
    return bool(live) and set(outage.branches) == live and outage == Outage(outage.branches)


def with_probabilities(
    net: pandapowerNet, grid: Grid, contingencies: list[Contingency], any_circuit: bool = True
) -> list[Contingency]:
    """An outage of one element takes that element's probability, unless it has its own.

    Elements that are named together usually fail together, so their product would mislead.
    A line of several sections is out when any of them is. With `any_circuit`, the outage of one of
    a row's parallel circuits stands for that of each.
    """
    tables: dict[str, dict[str, float]] = {}
    found = []
    for contingency in contingencies:
        outage, probability = contingency.outage, contingency.probability
        ids = {
            *map(grid.branches.id, outage.branches),
            *map(grid.units.id, outage.units),
            *map(grid.shunts.id, outage.shunts),
        }
        once = outage.is_plain and len(set(outage.branches)) == len(outage.branches)
        if math.isnan(probability) and once and (len(ids) == 1 or _is_one_line(grid, outage)):
            probability = 0.0
            for name in sorted(ids):
                table = name.partition(":")[0]
                if table not in tables:
                    tables[table] = element_probabilities(net, table)
                rows = grid.branches.with_id(name)
                circuits = int(grid.branches.circuits[rows[0]]) if rows and any_circuit else 1
                own = float(np.minimum(tables[table][name] * circuits, 1))
                probability += own * (1 - probability)
        found.append(replace(contingency, probability=probability))
    return found
