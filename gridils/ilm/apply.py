"""A plan, written into a copy of the net."""

from copy import deepcopy

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from gridils.errors import bad_input, nearest
from gridils.grid.positions import set_position
from gridils.io.controllers import with_controllers
from gridils.io.frames import cell_number

_USED = {"curtail": "used_contract_mw", "shed": "used_shed_mw"}


def applied(
    net: pandapowerNet,
    actions: pd.DataFrame,
    responses: pd.DataFrame,
    set_points: pd.DataFrame,
    outages: pd.DataFrame,
    load_scale: float,
    after: str | None,
) -> pandapowerNet:
    """With the preventive actions; and if `after` names an outage, with it and its own actions.

    Devices stand, and units that share lost power run, where they do in that state.
    """
    ids = outages["id"].tolist()
    if after is not None and after not in ids:
        raise bad_input(
            "after", f"'{after}' is not an outage of this study", nearest(str(after), ids)
        )
    if after is not None and outages["status"].iloc[ids.index(after)] == "set aside":
        fault = f"'{after}' was set aside, so the plan has no state after it"
        raise bad_input("after", fault, "Leave it out, and give its event to `gridils flow --trip`")
    changed = deepcopy(net)
    if len(responses) and responses["column"].str.endswith("_control").any():
        # Else a controller object would put back the control that the plan switches off.
        changed = with_controllers(changed)[0]
        changed["controller"] = changed["controller"].assign(in_service=False)
    if load_scale != 1:
        changed.load["scaling"] *= load_scale
    taken = actions[actions["state"].isin(["intact", after])]
    for element, action, mw, mvar in taken[["element", "action", "mw", "mvar"]].to_numpy():
        _inject(changed, element, mw if action != "lower" else -mw, mvar)
        if column := _USED.get(action):
            table, index = _locate(changed, element)
            table.at[index, column] = max(np.nan_to_num(cell_number(table, index, column)) + mw, 0)
    for state in dict.fromkeys(["intact", after]):
        for table in (responses, set_points):
            for row in table[table["state"] == state].itertuples() if len(table) else ():
                _set(changed, row.element, row.column, row.before, row.after)
    for element in outages["tripped"].iloc[ids.index(after)].split() if after is not None else ():
        table, index = _locate(changed, element)
        if "parallel" in table and table.at[index, "parallel"] > 1:
            table.at[index, "parallel"] -= 1
        else:
            table.at[index, "closed" if element.startswith("switch:") else "in_service"] = False
    return changed


def _inject(net: pandapowerNet, element: str, mw: float, curtailed_mvar: float) -> None:
    table, index = _locate(net, element)
    if element.startswith("ext_grid:"):
        return
    powers = [name for name in ("p_mw", "q_mvar") if name in table]
    # Set-points are written out in full, since a scaling of zero could hold no change.
    table[[*powers, "scaling"]] = table[[*powers, "scaling"]].astype(float)
    table.loc[index, powers] *= table.at[index, "scaling"]
    table.at[index, "scaling"] = 1.0
    table.at[index, "p_mw"] += -mw if element.startswith(("load:", "storage:")) else mw
    if curtailed_mvar:
        table.at[index, "q_mvar"] -= curtailed_mvar


def _set(net: pandapowerNet, element: str, column: str, before: float, after: float) -> None:
    (table, index), name = _locate(net, element), element.partition(":")[0]
    if column == "p_mw" and name != "dcline":
        _inject(net, element, after - before, 0.0)
    elif column == "slack":
        table.at[index, column] = True
    elif column.endswith("_control"):
        table[column] = table[column].astype(object).where(table.index != index, None)
    elif column in ("tap_pos", "tap2_pos", "step"):
        set_position(net, name, index, column, after)
    else:
        for own in ("vm_pu", "set_vm_pu", "regulated_vm_pu") if column == "vm_pu" else (column,):
            if own in table and pd.notna(table.at[index, own]):
                table[own] = table[own].astype(float)
                table.at[index, own] += after - before


def _locate(net: pandapowerNet, element: str) -> tuple[pd.DataFrame, int]:
    name, _, index = element.partition(":")
    if int(index) not in net[name].index:
        raise bad_input(element, "the net has no such element", "Give the net that was studied")
    return net[name], int(index)
