"""Which bus each unit regulates, and with what share of the reactive power."""

from typing import Any

import numpy as np

from gridils.arrays import Ints, Mask
from gridils.errors import Problem, listed
from gridils.grid.columns import Table
from gridils.grid.model import Nodes, Units

_REGULATING_TABLES = ("gen", "ext_grid", "sgen", "svc", "ssc")
# Files round set-points to about five decimals.
_SAME_PU = 1e-4


def regulation_fields(table: Table, bus: Ints) -> dict[str, Any]:
    if table.name not in _REGULATING_TABLES:
        blank = np.full(len(table), np.nan)
        return {"regulated_bus": bus, "remote_vm_pu": blank, "q_share": blank}
    target_pu = table.amounts("regulated_vm_pu")
    table.refuse(target_pu == 0, "regulated_vm_pu is zero", "Give a voltage, or leave it blank")
    return {
        "regulated_bus": table.optional_bus_rows("regulated_bus", bus),
        "remote_vm_pu": target_pu,
        "q_share": table.amounts("q_share_percent"),
    }


def regulation_cautions(units: Units, nodes: Nodes) -> list[Problem]:
    """Where units disagree the first one counts, of those that have any reactive range."""
    on = units.in_service & np.isfinite(units.vm_pu)
    rows = np.flatnonzero(on & ((units.min_q_mvar < units.max_q_mvar) | units.is_slack))
    node, regulated = units.node[rows], units.regulated_node[rows]
    target_pu = units.target_vm_pu[rows]

    def first_of(keys: Ints) -> Ints:
        _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
        return first[inverse]

    def problems(marked: Mask, fault: str, mend: str) -> list[Problem]:
        place = listed(map(units.id, rows[marked]))
        return [Problem(place, fault, mend, "control")] if place else []

    apart_pu = np.abs(target_pu - target_pu[first_of(regulated)])
    return [
        *problems(
            ~nodes.in_service[regulated],
            "the bus that it regulates is out of service, so it holds its own at vm_pu",
            "Correct regulated_bus",
        ),
        *problems(
            regulated != regulated[first_of(node)],
            "an earlier unit at its bus regulates another bus, and it joins that one",
            "Give the units of one bus one regulated_bus",
        ),
        *problems(
            apart_pu > _SAME_PU,
            "an earlier unit holds the same bus, and its set-point counts; this one's differs by "
            f"up to {apart_pu.max(initial=0):.4f} pu",
            "Give them one set-point",
        ),
    ]
