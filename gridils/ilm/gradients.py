"""A limit's gradient by the actions taken in its own state, and by those taken before the outage.

They differ where units other than the slack share lost power: their shares follow from the outputs
in the intact grid, which the slack may have balanced alone.
"""

from dataclasses import replace

import numpy as np

from gridils.arrays import Floats, Ints
from gridils.ilm.limit import BalancedGradient, Gradient, OperatingPoint, Reading
from gridils.ilm.network_gradients import by_injections, sent_gradient
from gridils.ilm.network_limits import NetworkReading
from gridils.powerflow.marginal import by_outputs_before


def action_gradients(
    reading: Reading, rows: Ints, point: OperatingPoint | None
) -> tuple[Gradient, Gradient]:
    """By a corrective action, and by a preventive one."""
    corrective, preventive = _after_outage(reading.gradient(rows), point)
    if not (isinstance(reading, NetworkReading) and reading.origin):
        return corrective, preventive
    return corrective, _added(preventive, -np.eye(len(rows)), reading.origin.gradient(rows))


def _added(one: Gradient, factors: Floats, other: Gradient) -> Gradient:
    by_set_point = other.by_set_point
    if by_set_point is not None:
        by_set_point = factors @ by_set_point + (
            0 if one.by_set_point is None else one.by_set_point
        )
    return Gradient(
        one.by_unit_mw + factors @ other.by_unit_mw,
        one.by_curtailed_mw + factors @ other.by_curtailed_mw,
        by_set_point,
    )


def _after_outage(gradient: Gradient, point: OperatingPoint | None) -> tuple[Gradient, Gradient]:
    if point is None or point.solved.rules.balance == "slack":
        return gradient, gradient
    if not isinstance(gradient, BalancedGradient):
        by_output = np.where(point.solved.slack, 0.0, gradient.by_unit_mw)
        gradient = _by_set_points(point, replace(gradient, by_unit_mw=by_output))
    if point.before is None:
        return gradient, gradient
    by_output, by_import = by_outputs_before(point.solved, point.before.solved, gradient.by_unit_mw)
    preventive = _by_set_points(point.before, replace(gradient, by_unit_mw=by_output))
    if not point.solved.split:
        return gradient, preventive
    tripped = np.unique(point.outage.branches)
    sides = point.topology.island[point.grid.branches.node[:, tripped]]
    end, at = np.nonzero(sides != sides[::-1])
    sent, by_sent = sent_gradient(point.before, end, tripped[at]), -by_import[:, sides[end, at]]
    return gradient, _added(preventive, by_sent, sent)


def _by_set_points(point: OperatingPoint, by_outputs: Gradient) -> Gradient:
    """Adds the effect of the outputs that balance each action at `point`."""
    sensitivities = point.sensitivities
    by_p, by_q = sensitivities.imbalance_gradient()
    if point.sliding is not None:
        by_p, by_q = point.sliding.gradient(by_p, by_q, lambda _: np.zeros(1))
    by_imbalance = by_outputs.by_unit_mw @ sensitivities.balance.parts
    found = _added(by_outputs, by_imbalance, by_injections(point, by_p, by_q))
    return replace(found, by_unit_mw=found.by_unit_mw * sensitivities.balance.kept)
