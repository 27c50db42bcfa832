"""What the stability studies say about the grid that they were given."""

from collections.abc import Collection

import numpy as np

from gridils.errors import Topic, listed
from gridils.grid.model import Grid
from gridils.grid.topology import Topology
from gridils.powerflow.remarks import flow_warnings
from gridils.powerflow.rules import FlowRules
from gridils.powerflow.solution import Solution

_NOT_ENFORCED = ("rating", "voltage_limit", "output_limit", "weather")
_SLIGHT_PU = 1e-4


def grid_warnings(topology: Topology, enforced: Collection[Topic] = ()) -> list[str]:
    """The grid's cautions, less those about limits that the study does not enforce."""
    grid, ignored = topology.grid, set(_NOT_ENFORCED) - set(enforced)
    found = [str(caution) for caution in grid.cautions if caution.topic not in ignored]
    dead = np.flatnonzero(grid.loads.in_service & ~topology.load_on & (grid.loads.p_mw != 0))
    if len(dead):
        found.append(
            f"{grid.loads.p_mw[dead].sum():,.1f} MW of load has no supply and is left out: "
            f"{listed(map(grid.load_label, dead))}."
        )
    return found


def start_warnings(intact: Solution, start: Solution, given: Grid) -> list[str]:
    grid, units = start.topology.grid, start.topology.grid.units
    found = flow_warnings(intact, given) + flow_warnings(start)
    if len(rows := np.flatnonzero(start.slack & (start.side[units.node] != 0))):
        node = units.node[rows]
        off_pu = (
            start.state.vm_pu[start.regulation.regulated[node]] - start.regulation.target_pu[node]
        )
        if (size_pu := np.abs(off_pu).max()) > _SLIGHT_PU:
            found.append(
                f"The slack {listed(map(grid.unit_label, rows), 4)} starts at its reactive limit, "
                f"{size_pu:.3f} pu off its set-point. In flow and screen it has no such limit; "
                "--no-slack-q-limit starts from their state."
            )
    return list(dict.fromkeys(found))


def reactive_limits_note(rules: FlowRules) -> str:
    if not rules.q_limits:
        return "Reactive limits do not apply."
    if rules.slack_q_limit:
        return "Reactive limits apply, the slack's too."
    return "Reactive limits apply, except the slack's."
