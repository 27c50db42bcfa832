"""A plan, written into a copy of the net."""

from copy import deepcopy

import pandas as pd
from pandapower import pandapowerNet

from gridils.errors import bad_input, nearest
from gridils.grid.positions import set_position


def applied(
    net: pandapowerNet,
    actions: pd.DataFrame,
    responses: pd.DataFrame,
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
    changed = deepcopy(net)
    if load_scale != 1:
        changed.load["scaling"] *= load_scale
    taken = actions[actions["state"].isin(["intact", after])]
    for element, action, mw, mvar in taken[["element", "action", "mw", "mvar"]].to_numpy():
        _inject(changed, element, mw if action != "lower" else -mw, mvar)
    for row in responses.itertuples():
        if row.state not in ("intact", after):
            continue
        if row.column == "p_mw":
            _inject(changed, row.element, row.after - row.before, 0.0)
        elif row.column == "slack":
            changed.gen.at[_locate(changed, row.element)[1], "slack"] = True
        elif row.column == "vm_pu":
            _shift_voltage(changed, row.element, row.after - row.before)
        else:
            index = _locate(changed, row.element)[1]
            set_position(changed, row.element.partition(":")[0], index, row.column, row.after)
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


def _shift_voltage(net: pandapowerNet, element: str, change_pu: float) -> None:
    table, index = _locate(net, element)
    for column in ("vm_pu", "set_vm_pu", "regulated_vm_pu"):
        if column in table and pd.notna(table.at[index, column]):
            table[column] = table[column].astype(float)
            table.at[index, column] += change_pu


def _locate(net: pandapowerNet, element: str) -> tuple[pd.DataFrame, int]:
    name, _, index = element.partition(":")
    if int(index) not in net[name].index:
        raise bad_input(element, "the net has no such element", "Give the net that was studied")
    return net[name], int(index)
