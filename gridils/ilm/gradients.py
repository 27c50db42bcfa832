"""A limit's gradient by the actions taken in its own state, and by those taken before the outage.

They differ where units other than the slack share lost power: their shares follow from the outputs
in the intact grid, which the slack may have balanced alone.
"""

import numpy as np

from gridils.arrays import Ints
from gridils.ilm.limit import BalancedGradient, Gradient, OperatingPoint, Reading
from gridils.ilm.network_limits import NetworkReading, sent_gradient
from gridils.powerflow.marginal import by_outputs_before


def action_gradients(
    reading: Reading, rows: Ints, point: OperatingPoint | None
) -> tuple[Gradient, Gradient]:
    """By a corrective action, and by a preventive one."""
    corrective, preventive = _after_outage(reading.gradient(rows), point)
    if not (isinstance(reading, NetworkReading) and reading.origin):
        return corrective, preventive
    origin = reading.origin.gradient(rows)
    return corrective, Gradient(
        preventive.by_unit_mw - origin.by_unit_mw,
        preventive.by_curtailed_mw - origin.by_curtailed_mw,
    )


def _after_outage(gradient: Gradient, point: OperatingPoint | None) -> tuple[Gradient, Gradient]:
    if point is None or point.solved.rules.balance == "slack":
        return gradient, gradient
    if not isinstance(gradient, BalancedGradient):
        by_output = np.where(point.solved.slack, 0.0, gradient.by_unit_mw)
        gradient = _by_set_points(point, Gradient(by_output, gradient.by_curtailed_mw))
    if point.before is None:
        return gradient, gradient
    by_output, by_import = by_outputs_before(point.solved, point.before.solved, gradient.by_unit_mw)
    preventive = _by_set_points(point.before, Gradient(by_output, gradient.by_curtailed_mw))
    if not point.solved.split:
        return gradient, preventive
    tripped = np.unique(point.outage.branches)
    sides = point.topology.island[point.grid.branches.node[:, tripped]]
    end, at = np.nonzero(sides != sides[::-1])
    sent, by_sent = sent_gradient(point.before, end, tripped[at]), -by_import[:, sides[end, at]]
    return gradient, Gradient(
        preventive.by_unit_mw + by_sent @ sent.by_unit_mw,
        preventive.by_curtailed_mw + by_sent @ sent.by_curtailed_mw,
    )


def _by_set_points(point: OperatingPoint, by_outputs: Gradient) -> Gradient:
    """Adds the effect of the outputs that balance each action at `point`."""
    sensitivities = point.sensitivities
    by_p, by_q = sensitivities.imbalance_gradient()
    if point.sliding is not None:
        by_p, by_q = point.sliding.gradient(by_p, by_q, lambda _: np.zeros(1))
    imbalance = point.action_gradient(by_p, by_q)
    by_imbalance = by_outputs.by_unit_mw @ sensitivities.balance.parts
    return Gradient(
        (by_outputs.by_unit_mw + by_imbalance @ imbalance.by_unit_mw) * sensitivities.balance.kept,
        by_outputs.by_curtailed_mw + by_imbalance @ imbalance.by_curtailed_mw,
    )
