"""What every study tells its user about the power flow under it."""

import numpy as np

from gridils.errors import counted, listed
from gridils.grid.model import Grid
from gridils.powerflow.controls.devices import HUNTING, NO_EFFECT
from gridils.powerflow.rules import FlowRules
from gridils.powerflow.solution import Solution
from gridils.powerflow.tables import UNIT_OF, moved_devices
from gridils.powerflow.verify import regulated_values

_BALANCES = {
    "slack": "lost power made up by the slack",
    "headroom": "lost power shared by headroom",
    "capacity": "lost power and losses shared by capacity",
    "weights": "the imbalance shared by slack_weight",
}
# Of the base power.
_SLIGHT_PU = 1e-3


def flow_basis(rules: FlowRules, grid: Grid) -> str:
    """The rules in words, such as `reactive limits, lost power shared by headroom`."""
    parts = []
    if rules.model == "ac":
        parts.append("reactive limits" if rules.q_limits else "no reactive limits")
    if len(grid.devices):
        parts.append("taps and shunts " + ("regulating" if rules.moves_devices else "as given"))
    return ", ".join([*parts, _BALANCES[rules.balance]])


def flow_warnings(solution: Solution, given: Grid | None = None) -> list[str]:
    """Doubts about one state. With the grid as `given`, also the devices that left their places."""
    if not solution.converged:
        return []
    warnings = _weight_warnings(solution)
    if solution.rules.model == "ac":
        warnings += _device_warnings(solution) + _slack_warnings(solution)
    grid = solution.topology.grid
    if solution.under_the_nose:
        node = np.where(solution.solved, solution.state.vm_pu, np.inf).argmin()
        warnings.append(
            f"This state, with {solution.state.vm_pu[node]:.3f} pu at bus {grid.nodes.name[node]}, "
            "is past the point of collapse: reactive support would lower its voltage."
        )
    if given is not None and (moved := moved_devices(given, grid)):
        warnings.append(
            f"{counted(len(moved), 'regulating device')} moved from the position given, to "
            f"reach a band: {listed(map(grid.device_label, moved), 4)}. "
            "--devices locked holds them."
        )
    return warnings


def _device_warnings(solution: Solution) -> list[str]:
    grid, devices, warnings = solution.topology.grid, solution.topology.grid.devices, []
    for status, what in (
        (HUNTING, "stopped after hunting, or at odds with another"),
        (NO_EFFECT, "left as it is, since moving it does not help"),
    ):
        if len(rows := np.flatnonzero(solution.device_status == status)):
            values = regulated_values(solution)
            off = np.abs(np.clip(values, devices.low, devices.high) - values)
            places = (
                f"{grid.device_label(row)} by {off[row]:.3g} {UNIT_OF[devices.quantity[row]]}"
                for row in rows
            )
            warnings.append(f"Outside its band and {what}: {listed(places, 4)}.")
    return warnings


def slack_excesses_mvar(solution: Solution) -> dict[int, float]:
    """By unit row, how far a slack passes its reactive limit to hold its voltage."""
    regulation, grid = solution.regulation, solution.topology.grid
    if not solution.rules.q_limits or solution.rules.model == "dc":
        return {}
    units = grid.units
    rows = np.flatnonzero(regulation.regulating & ~regulation.limited[units.node])
    rows = rows[solution.solved[units.node[rows]]]
    low, high = units.q_limits_mvar(solution.state.unit_p_mw, solution.state.vm_pu)[:, rows]
    q_mvar = solution.unit_q_mvar[rows]
    found = zip(rows.tolist(), np.maximum(q_mvar - high, low - q_mvar).tolist(), strict=True)
    return {row: mvar for row, mvar in found if mvar > _SLIGHT_PU * grid.base_mva}


def _slack_warnings(solution: Solution) -> list[str]:
    """A slack holds its voltage whatever that takes, as in PSS/E and pandapower."""
    if not (excesses := slack_excesses_mvar(solution)):
        return []
    label = solution.topology.grid.unit_label
    places = (f"{label(row)} by {mvar:,.1f} Mvar" for row, mvar in excesses.items())
    return [f"A slack holds its voltage only by passing its reactive limit: {listed(places, 4)}."]


def _weight_warnings(solution: Solution) -> list[str]:
    grid, units = solution.topology.grid, solution.topology.grid.units
    fixed = solution.topology.unit_on & (units.slack_weight > 0) & ~solution.slack
    rows = np.flatnonzero(fixed & (units.min_p_mw >= units.max_p_mw))
    if solution.rules.balance != "weights" or not len(rows):
        return []
    share = units.slack_weight[rows].sum() / units.slack_weight[solution.topology.unit_on].sum()
    return [
        f"{share:.0%} of the slack_weight is on units whose output cannot change, and goes to the "
        f"others: {listed(map(grid.unit_label, rows), 4)}. Make them controllable, with a range."
    ]
