"""Multi-terminal DC lines at their schedule, as a link from each rectifier to each inverter."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from pandapower.auxiliary import pandapowerNet

from gridils.arrays import Floats
from gridils.errors import InputError
from gridils.io.psse.converters import converter_power
from gridils.io.psse.raw_file import RawFile
from gridils.io.psse.records import Records

_POWER, _CURRENT = 1, 2
_ROUNDS, _TOLERANCE_KV = 200, 1e-9
_LEAST_OHM = 1e-4


def multi_terminal_links(net: pandapowerNet, raw: RawFile) -> list[dict[str, Any]]:
    """Columns of `dcline`, for each line that is on and can be solved. A warning names the rest."""
    grids, found = raw["multi-terminal DC"], []
    on, solved = grids.numbers("MDC") != 0, np.zeros(len(grids), dtype=bool)
    ends = np.r_[grids.line_numbers()[1:], np.inf]
    for row in np.flatnonzero(on):
        head = replace(grids, lines=[grids.lines[row]])
        parts = [
            each.where(
                (each.line_numbers() > head.lines[0].number) & (each.line_numbers() < ends[row])
            )
            for each in (raw["DC converter"], raw["DC bus"], raw["DC link"])
        ]
        # The AC network can be studied without it.
        with suppress(InputError, np.linalg.LinAlgError, FloatingPointError):
            if links := _links(net, raw, head, *parts):
                found.append(links)
                solved[row] = True
    raw.warnings.extend(
        grids.remark(
            on & ~solved,
            "Multi-terminal DC lines that have two poles or converters in series, or whose data "
            "give no operating point, were left out, so the power that they carry is missing "
            "from the study",
        )
    )
    for rows, sentence in (
        (solved, "Multi-terminal DC lines are a DC line from each rectifier to each inverter"),
        (~on, "Multi-terminal DC lines that are off were left out"),
    ):
        raw.notes.extend(grids.remark(rows, sentence))
    return found


def _links(
    net: pandapowerNet, raw: RawFile, head: Records, converter: Records, bus: Records, link: Records
) -> dict[str, Any] | None:
    point = _operating_point(head, converter, bus, link)
    if point is None:
        return None
    dc_kv, fed_ka = point
    ac_bus, on = raw.bus_rows(converter, "IP"), np.ones(len(converter), dtype=bool)
    vm_pu = net.bus["start_vm_pu"].to_numpy()[ac_bus]
    p_mw, q_mvar = converter_power(converter, on, vm_pu, dc_kv, np.abs(fed_ka), np.sign(fed_ka))
    rectifiers, inverters = np.flatnonzero(fed_ka > 0), np.flatnonzero(fed_ka < 0)
    start, end = np.repeat(rectifiers, len(inverters)), np.tile(inverters, len(rectifiers))
    # Each converter deals with those of the other kind in proportion to their power.
    of_start, of_end = p_mw[end] / p_mw[inverters].sum(), p_mw[start] / p_mw[rectifiers].sum()
    names = net.bus["name"].to_numpy()[ac_bus]
    columns = {
        "name": f"{head.texts('NAME')[0]}_" + names[start] + "_" + names[end],
        "in_service": np.ones(len(start), dtype=bool),
        "p_mw": p_mw[start] * of_start,
        "received_mw": p_mw[end] * of_end,
    }
    for side, rows, share in (("from", start, of_start), ("to", end, of_end)):
        columns[f"{side}_bus"] = ac_bus[rows]
        columns[f"min_q_{side}_mvar"] = columns[f"max_q_{side}_mvar"] = -q_mvar[rows] * share
    return columns if len(start) else None


def _operating_point(
    head: Records, converter: Records, bus: Records, link: Records
) -> tuple[Floats, Floats] | None:
    """Each converter's DC voltage in kV, and the kA that it feeds into the DC network."""
    numbers, order = converter.numbers("IP"), converter.numbers("SETVL")
    at = bus.numbers("IB")[:, None] == numbers
    holds = numbers == head.numbers("VCONV")
    start, end = (
        np.abs(link.numbers(name))[:, None] == bus.numbers("IDC") for name in ("IDC", "JDC")
    )
    mode = head.numbers("MDC").item()
    if not (
        mode in (_POWER, _CURRENT)
        and holds.sum() == 1
        and (converter.numbers("CNVCOD", 1) >= 0).all()
        and not bus.numbers("IDC2").any()
        and all((count == 1).all() for count in (at.sum(0), start.sum(1), end.sum(1)))
    ):
        return None
    incidence = start.astype(float) - end
    siemens = incidence.T @ (incidence / np.maximum(link.numbers("RDC"), _LEAST_OHM)[:, None])
    free = ~at[:, holds].ravel()
    ohm = at[free].T @ np.linalg.solve(siemens[np.ix_(free, free)], at[free].astype(float))
    held_kv = order[holds].item()
    dc_kv = np.full(len(converter), held_kv)
    for _ in range(_ROUNDS):
        if (dc_kv <= 0).any():
            break
        fed_ka = np.where(holds, 0, order / (dc_kv if mode == _POWER else 1e3))
        before_kv, dc_kv = dc_kv, held_kv + ohm @ fed_ka
        if np.abs(dc_kv - before_kv).max() < _TOLERANCE_KV:
            return dc_kv, np.where(holds, -fed_ka.sum(), fed_ka)
    return None
