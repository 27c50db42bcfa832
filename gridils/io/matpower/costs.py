"""MATPOWER's `gencost` as pandapower's polynomial and piecewise-linear costs."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from gridils.arrays import Floats
from gridils.errors import bad_input, listed
from gridils.io.frames import fill
from gridils.io.matpower.case import MatpowerCase, Matrix
from gridils.io.matpower.columns import PIECEWISE, POLYNOMIAL

COPIED_STOP_COSTS = "SHUTDOWN only repeats STARTUP, so it was taken as a copy and left out."
_HEAD = ("MODEL", "STARTUP", "SHUTDOWN", "NCOST")
_COEFFICIENTS = (
    ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"),
    ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"),
)


def add_costs(net: pandapowerNet, case: MatpowerCase, unit_tables: list[str]) -> None:
    if not case.gencost.size:
        case.notes.append("The file has no generator costs (mpc.gencost).")
        return
    cost = checked_costs(case)
    units = len(case.gen)
    terms = np.zeros((units, 2, 3))
    degree = np.full(units, -1)
    curves: dict[str, list[Any]] = {"element": [], "power_type": [], "points": [], "offset_eur": []}
    for row, model in enumerate(cost["MODEL"].tolist()):
        reactive, unit = divmod(row, units)
        if unit_tables[unit] == "load":
            continue
        numbers = cost_numbers(cost, row)
        if model == POLYNOMIAL:
            rising = numbers[::-1]
            terms[unit, reactive, : len(rising)] = rising[:3]
            highest = max((power for power, factor in enumerate(rising) if factor), default=0)
            degree[unit] = max(degree[unit], highest)
        else:
            points = cost_segments(np.array(numbers), cost.place(row))
            curves["element"].append(unit)
            curves["power_type"].append("q" if reactive else "p")
            curves["points"].append(points)
            # pandapower takes the cost at the first point as its output times the slope.
            curves["offset_eur"].append(numbers[1] - points[0][0] * points[0][2])
    priced = np.flatnonzero(degree >= 0)
    polynomials = {
        name: terms[priced, reactive, power]
        for reactive, names in enumerate(_COEFFICIENTS)
        for power, name in enumerate(names)
    }
    keys = {"element": priced, "et": [unit_tables[unit] for unit in priced]}
    fill(net, "poly_cost", np.arange(len(priced)), keys | polynomials | {"degree": degree[priced]})
    curves["et"] = [unit_tables[unit] for unit in curves["element"]]
    fill(net, "pwl_cost", np.arange(len(curves["et"])), curves)
    if (degree > 2).any():
        case.notes.append(
            "Cost terms above the square were left out, so these costs cannot be used "
            f"(mpc.gen row {listed(np.flatnonzero(degree > 2) + 1)})."
        )
    columns = {"STARTUP": "start_cost", "SHUTDOWN": "stop_cost"}
    starts, stops = cost["STARTUP"][:units], cost["SHUTDOWN"][:units]
    # RTS-GMLC's export does this, though its own table of units gives stops no cost.
    if len(np.unique(stops[stops != 0])) > 2 and (starts == stops)[stops != 0].all():
        del columns["SHUTDOWN"]
        case.notes.append(COPIED_STOP_COSTS)
    for field, column in columns.items():
        given = cost[field][:units]
        usable = np.isfinite(given) & (given >= 0)
        sentence = f"{field} is not a cost of zero or more, and was left out"
        case.warnings.extend(cost.remark(~usable, sentence))
        if given[usable].any():
            for table in (net.gen, net.sgen):
                table[column] = pd.Series(given).where(usable).reindex(table.index)


def checked_costs(case: MatpowerCase) -> Matrix:
    cost = Matrix(case.file, "gencost", case.gencost, _HEAD)
    units, room = len(case.gen), case.gencost.shape[1] - len(_HEAD)
    if len(cost) not in (units, 2 * units) or room < 1:
        raise bad_input(
            f"{case.file}, mpc.gencost",
            f"it has {len(cost)} rows of {case.gencost.shape[1]} values for {units} generators",
            "Give each generator one row of at least 5 values, or two rows to price reactive power",
        )
    model, count = cost["MODEL"], cost["NCOST"]
    cost.refuse(
        ~np.isin(model, (PIECEWISE, POLYNOMIAL)),
        "MODEL",
        "",
        "Use 1 (piecewise linear) or 2 (polynomial)",
    )
    per_item = np.where(model == PIECEWISE, 2, 1)
    cost.refuse(
        ~((count >= 2 * per_item - 2) & (count == np.floor(count)) & (count * per_item <= room)),
        "NCOST",
        f", and {room} values follow it",
        "Give the number of coefficients, or of points (at least 2)",
    )
    return cost


def cost_numbers(cost: Matrix, row: int) -> list[float]:
    """The coefficients, from the highest power down, or the pairs of output and cost."""
    model, _, _, count, *rest = cost.values[row].tolist()
    numbers = rest[: int(count) * (2 if model == PIECEWISE else 1)]
    if not np.isfinite(numbers).all():
        raise bad_input(cost.place(row), "a cost is not a finite number", "Give a number")
    return numbers


def cost_segments(pairs: Floats, place: str) -> list[list[float]]:
    output, cost = pairs[0::2], pairs[1::2]
    if (np.diff(output) <= 0).any():
        raise bad_input(
            place, "the outputs of the cost curve do not rise", "List its points from left to right"
        )
    return np.column_stack([output[:-1], output[1:], np.diff(cost) / np.diff(output)]).tolist()
