"""Writes the position of a tap changer or a switched shunt into a net."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

#: By the column of a position: the flag of a tabulated device, and its table.
_TABULATED = {
    "tap_pos": ("tap_dependency_table", "trafo_characteristic_table"),
    "step": ("step_dependency_table", "shunt_characteristic_table"),
}


def set_position(net: pandapowerNet, table: str, index: int, column: str, position: float) -> None:
    """Changes `net`. pandapower reads only listed steps, so one between two is added."""
    frame = net[table]
    if not float(position).is_integer():
        frame[column] = frame[column].astype(float)
        flag, name = _TABULATED.get(column, ("", ""))
        if flag in frame and pd.notna(frame.at[index, flag]) and frame.at[index, flag]:
            net[name] = _with_step(net[name], frame.at[index, "id_characteristic_table"], position)
    frame.at[index, column] = position


def _with_step(steps: pd.DataFrame, characteristic: int, position: float) -> pd.DataFrame:
    steps = steps.astype({"step": float})
    own = steps[steps["id_characteristic"] == characteristic].set_index("step").sort_index()
    if position in own.index:
        return steps
    own = own.drop(columns="id_characteristic").apply(pd.to_numeric, errors="coerce")
    # A shunt's table need not list the step at which all is off.
    if "q_mvar" in own and 0 not in own.index:
        own = own.reindex(own.index.union([0.0]), fill_value=0.0)
    row = {name: np.interp(position, own.index, own[name].astype(float)) for name in own}
    added = pd.DataFrame([{"id_characteristic": characteristic, "step": position, **row}])
    return pd.concat([steps, added.dropna(axis=1)], ignore_index=True)
