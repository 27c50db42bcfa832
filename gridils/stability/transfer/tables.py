"""A transfer's limits, its dispatch and its course, as tables."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from gridils.errors import listed
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.grid.tables import element_index
from gridils.powerflow.solution import Solution
from gridils.stability.transfer.search import StateLimit, Stop, Transfer
from gridils.stability.transfer.shift import Shift

_CURVE_POINTS = 17


def limit_table(
    grid: Grid, states: Sequence[tuple[str, Outage]], found: Sequence[StateLimit]
) -> pd.DataFrame:
    """Indexed by position in `states`. Those with no answer come first, then the least."""
    rows = [
        {
            "id": name,
            "outage": ", ".join(outage.labels(grid)),
            "transfer_mw": math.nan if stop.limit == "failed" else stop.transfer_mw,
            "limit": stop.limit,
            "element": stop.element,
            "bound": stop.bound,
            "unit": stop.unit,
            "already_broken": stop.already_broken,
            "existing": listed(existing, 3),
            "splits": splits,
            "reason": stop.reason,
        }
        for (name, outage), (stop, existing, splits, _) in zip(states, found, strict=True)
    ]
    return pd.DataFrame(rows).sort_values("transfer_mw", kind="stable", na_position="first")


def unit_table(start: Solution, at_limit: Solution, shift: Shift) -> pd.DataFrame:
    grid = start.topology.grid
    columns = {
        "name": grid.units.name,
        "bus": [grid.bus_name(bus) for bus in grid.units.bus],
        "shift_mw_per_mw": shift.unit_mw + 0.0,
        "p_mw": start.state.unit_p_mw,
        "p_at_limit_mw": at_limit.state.unit_p_mw,
    }
    return pd.DataFrame(columns, index=element_index(grid.units))


def load_table(start: Solution, at_limit: Solution, shift: Shift) -> pd.DataFrame:
    grid = start.topology.grid
    columns = {
        "name": grid.loads.name,
        "bus": [grid.bus_name(bus) for bus in grid.loads.bus],
        "shift_mw_per_mw": shift.load_mva.real,
        "load_mw": grid.loads.p_mw,
        "load_at_limit_mw": at_limit.topology.grid.loads.p_mw,
    }
    return pd.DataFrame(columns, index=pd.Index(grid.loads.index, name="index"))


def curve_table(transfer: Transfer, stop: Stop, outage: Outage, label: str) -> pd.DataFrame:
    """The branch and the bus that set the limit, or else those that the transfer strains most."""
    columns = ["outage", "transfer_mw", "branch", "loading_percent", "bus", "vm_pu"]
    if stop.transfer_mw == 0:
        return pd.DataFrame(columns=columns)
    (_, first, _), (solution, last, _) = (
        transfer.state(mw, outage) for mw in (0, stop.transfer_mw)
    )
    grid = solution.topology.grid
    branch = int((last.loading_percent - first.loading_percent).argmax())
    branch = stop.row if stop.limit == "thermal" else branch
    node = int(np.nan_to_num(first.bus_vm_pu - last.bus_vm_pu, nan=-np.inf).argmax())
    node = stop.row if stop.limit.startswith("voltage") else node
    rated, rows = last.loading_percent[branch] > 0, []
    for state, name in {outage: label, Outage(): ""}.items():
        for transfer_mw in np.linspace(0, stop.transfer_mw, _CURVE_POINTS).tolist():
            verdict = transfer.state(transfer_mw, state)[1]
            at = grid.nodes.origins(len(verdict.bus_vm_pu))[node]
            loading = (grid.branch_label(branch), verdict.loading_percent[branch])
            loading = loading if rated else ("", math.nan)
            rows.append((name, transfer_mw, *loading, grid.nodes.name[node], verdict.bus_vm_pu[at]))
    return pd.DataFrame(rows, columns=columns)
