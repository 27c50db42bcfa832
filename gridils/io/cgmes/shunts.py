"""The controls of linear and nonlinear shunt compensators."""

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from gridils.io.cgmes.model import Model, records
from gridils.io.cgmes.regulation import RegulatingControls
from gridils.io.frames import with_values
from gridils.io.row_keys import Element


def set_shunts(net: pandapowerNet, model: Model, regulations: RegulatingControls) -> None:
    _add_step_zero(net)
    shunts, rows = records(model, "LinearShuntCompensator", "NonlinearShuntCompensator"), {}
    for label, row in net.shunt.to_dict("index").items():
        element = Element("shunt", label)
        regulation = regulations.of(element, shunts.get(row["origin_id"], {}), "voltage")
        if regulation is None:
            continue
        steps_mvar = np.array([row["q_mvar"]])
        if row["step_dependency_table"]:
            table = net["shunt_characteristic_table"]
            own = table[table["id_characteristic"] == row["id_characteristic_table"]]
            steps_mvar = np.diff(own["q_mvar"])
        if not ((steps_mvar > 0).all() or (steps_mvar < 0).all()):
            regulations.not_followed(element, "its Mvar do not rise or fall with every section")
        elif not (row["max_step"] > 0 and 0 <= row["step"] <= row["max_step"]):
            regulations.not_followed(element, "it has no sections, or more are on than it has")
        else:
            rows[label] = {
                "step_control": "voltage",
                "step_control_bus": regulation.bus,
                "step_min_vm_pu": regulation.band[0],
                "step_max_vm_pu": regulation.band[1],
                "step_continuous": regulation.is_continuous,
            }
    net["shunt"] = with_values(net.shunt, rows)


def _add_step_zero(net: pandapowerNet) -> None:
    """The converter's table starts at one section, and it divides by the number that are on."""
    table = net.get("shunt_characteristic_table")
    if table is None or table.empty:
        return
    first = table.sort_values("step").drop_duplicates("id_characteristic")
    off = first[first["step"] > 0].assign(step=0, q_mvar=0.0, p_mw=0.0)
    net["shunt_characteristic_table"] = pd.concat([table, off]).sort_values(
        ["id_characteristic", "step"], ignore_index=True
    )
    for column in ("p_mw", "q_mvar"):
        unknown = net.shunt["step_dependency_table"] & ~np.isfinite(net.shunt[column])
        first_section = first.set_index("id_characteristic")[column]
        net.shunt.loc[unknown, column] = net.shunt["id_characteristic_table"].map(first_section)
