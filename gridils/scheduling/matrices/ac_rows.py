"""The rows of `AcLimits`. They are elastic, so that a solution names those that cannot be met."""

import numpy as np
from scipy import sparse

from gridils.arrays import Floats, Ints
from gridils.scheduling.matrices.hourly_program import HourlyProgram, Terms, entries
from gridils.scheduling.model.case import ScheduleCase

_HARM_OVER_LIMIT = 10


def by_node_hour(case: ScheduleCase) -> sparse.csr_array:
    """Each limit's rise per MW injected at each node-hour."""
    assert case.ac is not None
    row, node = np.nonzero(case.ac.by_node)
    at = row, node * case.hours + case.ac.hour[row]
    shape = len(case.ac.hour), case.ac.loss_mw.size
    return sparse.csr_array((case.ac.by_node[row, node], at), shape=shape)


def add_ac_limits(
    program: HourlyProgram,
    case: ScheduleCase,
    injection: tuple[Ints, Ints, Floats],
    drawn_mw: Floats,
    outputs: list[Terms],
) -> None:
    """`injection` has the node-hour, column and value of each entry. `outputs` is by kind."""
    limits, variables = case.ac, program.variables
    assert limits is not None
    node_hour, column, value = injection
    factors, price = by_node_hour(case), limits.price_per_mwh * case.period_h
    fed = sparse.csr_array((value, (node_hour, column)), shape=(len(drawn_mw), len(program.cost)))
    rows = program.add_constraints(
        "ac_limit", np.full(len(limits.hour), -np.inf), limits.most_mw + factors @ drawn_mw
    )
    nodal = (factors @ fed).tocoo()
    program.add_linear(rows[nodal.row], nodal.col, nodal.data)
    sizes = len(case.units), len(case.plants), len(case.stores), len(case.links.id)
    weights = [limits.by_on, *np.split(limits.by_output, np.cumsum(sizes), axis=1)]
    running: Terms = [(variables["commitment"][0], 1)]
    for weight, terms in zip(weights, [running, *outputs], strict=True):
        row, element = np.nonzero(weight)
        for columns, values in terms:
            every = np.broadcast_arrays(columns, np.asarray(values, dtype=float))
            own, factor = (each[..., element, limits.hour[row]] for each in every)
            program.add_linear(*entries(rows[row], [(own, factor * weight[row, element])]))
    program.add_linear(rows, program.columns("ac_excess", np.full(len(rows), np.inf), price), -1.0)

    more = program.columns("more_harm", np.full(case.hours, np.inf), _HARM_OVER_LIMIT * price)
    kinds = ("shed", "lack", "excess", "overgeneration", "reserve_shortfall")
    harm: Terms = [*((variables[name], 1) for name in kinds), (more, -1)]
    program.rows("harm", harm, np.ones(case.hours), upper=limits.allowed_harm_mw)
