"""Compiles shunts, and the steps of those that regulate a voltage."""

from typing import Any

import numpy as np
from pandapower import pandapowerNet

from gridils.arrays import Complexes, Floats
from gridils.errors import bad_input
from gridils.grid.columns import Table
from gridils.grid.device_model import Characteristic
from gridils.grid.devices import check_range, checked_band, device_fields, tabulated_positions
from gridils.grid.model import Buses, Shunts


def compile_shunts(
    net: pandapowerNet, buses: Buses, base_mva: float
) -> tuple[Shunts, dict[str, Any]]:
    """The shunts, and the fields of `Devices` for the switched ones."""
    table = Table(net, "shunt")
    bus, step = table.bus_rows(), table.numbers("step")
    on = table.flags("in_service", True) & buses.in_service[bus]
    bus_kv = Table(net, "bus").numbers("vn_kv")[bus]
    rated_kv = table.numbers("vn_kv", bus_kv)
    table.refuse(on & (rated_kv <= 0), "vn_kv is not above zero", "Give its rated voltage")
    step_mva = table.numbers("p_mw") + 1j * table.numbers("q_mvar")
    tabulated = on & table.flags("step_dependency_table", False)
    steps, ids = _step_table(net), table.numbers("id_characteristic_table")

    def admittance_pu(row: int, positions: Floats) -> Complexes:
        drawn_mva = step_mva[row] * positions
        if tabulated[row]:
            # A table need not list the step at which all is off.
            drawn_mva = np.array(
                [steps.get((ids[row], at), np.nan if at else 0) for at in positions]
            )
            if np.isnan(drawn_mva).any():
                missing = positions[np.isnan(drawn_mva)][0]
                raise bad_input(
                    f"shunt:{table.frame.index[row]}",
                    f"its step {missing:g} is not in shunt_characteristic_table",
                    "Add the step, or set step_dependency_table to False",
                )
        return np.conj(drawn_mva + 0j) * (bus_kv[row] / rated_kv[row]) ** 2 / base_mva

    with np.errstate(all="ignore"):
        standby_pu = np.conj(step_mva * step) * (bus_kv / rated_kv) ** 2 / base_mva
    present_pu = np.where(on, standby_pu, 0)
    for row in np.flatnonzero(tabulated).tolist():
        present_pu[row] = admittance_pu(row, step[row : row + 1])[0]
    ready = ~on & np.isfinite(standby_pu) & ~table.flags("step_dependency_table", False)
    shunts = Shunts(
        **table.identity(),
        in_service=on,
        node=buses.node[bus],
        bus=bus,
        admittance_pu=present_pu,
        standby={"in_service": ready, "admittance_pu": standby_pu},
    )

    switched = on & (table.choices("step_control", ("voltage",)) != "")
    least, most = table.numbers("min_step", 0), table.numbers("max_step")
    check_range(table, switched, least, most, "min_step and max_step")
    low, high = checked_band(table, switched, "step_", "vm_pu")
    switched &= least < most
    characteristics, direction = [], np.ones(len(table), dtype=np.int64)
    for row in np.flatnonzero(switched).tolist():
        positions = tabulated_positions(least[row], most[row], step[row])
        values = admittance_pu(row, positions)
        rises = np.diff(values.imag)
        if (rises > 0).any() and (rises < 0).any():
            raise bad_input(
                shunts.id(row),
                "it regulates, but its Mvar both rise and fall with its step",
                "Sort its steps in shunt_characteristic_table",
            )
        direction[row] = 1 if rises.sum() > 0 else -1
        characteristics.append(
            Characteristic(positions, np.array([row]), values[:, None, None], values.imag.copy())
        )
    regulated_bus = table.optional_bus_rows("step_control_bus", bus)
    return shunts, device_fields(
        table,
        switched,
        kind="switched shunt",
        column=["step"] * len(characteristics),
        position=step,
        min_position=least,
        max_position=most,
        continuous=table.flags("step_continuous", False),
        characteristic=characteristics,
        row=np.arange(len(table)),
        quantity="vm_pu",
        low=low,
        high=high,
        node=buses.node[regulated_bus],
        regulated_bus=regulated_bus,
        branch=-1,
        end=0,
        compensation_pu=0j,
        direction=direction,
    )


def _step_table(net: pandapowerNet) -> dict[tuple[float, float], complex]:
    if "shunt_characteristic_table" not in net:
        return {}
    table = Table(net, "shunt_characteristic_table")
    keys = zip(table.numbers("id_characteristic"), table.numbers("step"), strict=True)
    return dict(zip(keys, table.numbers("p_mw", 0) + 1j * table.numbers("q_mvar", 0), strict=True))
