"""MATPOWER's dispatchable loads: generators with negative output, whose cost is their value."""

from typing import Any

import numpy as np
from pandapower.auxiliary import pandapowerNet

from gridils.arrays import Floats, Mask
from gridils.io.frames import fill_loads, with_values
from gridils.io.matpower.case import MatpowerCase, Matrix
from gridils.io.matpower.columns import PIECEWISE
from gridils.io.matpower.costs import checked_costs, cost_numbers, cost_segments


def add_dispatchable_loads(net: pandapowerNet, case: MatpowerCase) -> Mask:
    """Appends them to `load`, and returns their rows of `mpc.gen`.

    Published cases write pumps in the same way, at a price that only asks for cheap power. So a
    row is a load if it is worth more than any unit costs, or if the file has no costs.
    """
    gen = case.gen
    draws = (gen["PMIN"] < 0) & (gen["PMAX"] == 0)
    if not draws.any():
        return draws
    q_mvar = np.where(gen["QMIN"] == 0, gen["QMAX"], gen["QMIN"])
    is_load = draws & ((gen["QMIN"] == 0) | (gen["QMAX"] == 0))
    is_load &= np.isfinite(gen["PMIN"]) & np.isfinite(q_mvar)
    penalties: dict[int, dict[str, Any]] = {}
    on = gen["GEN_STATUS"] > 0
    if case.gencost.size:
        cost = checked_costs(case)
        prices = _top_prices_per_mwh(case, cost)
        is_load &= prices > prices[on & (gen["PMAX"] > 0)].max(initial=0)
        for row in np.flatnonzero(is_load).tolist():
            penalties[row] = _penalty(cost, row, gen["PMIN"][row])
            is_load[row] = bool(penalties[row])
    case.warnings.extend(
        gen.remark(
            on & draws & ~is_load,
            f"Generators that can only draw power, {-gen['PMIN'][on & draws & ~is_load].sum():,.6g}"
            " MW in all, are units here, as pumps are: what they give up is not counted as shed, "
            "and their Mvar is free. To be a load, one needs a Q limit of 0, and a convex cost of "
            "at most second degree whose price is above that of every unit",
        )
    )
    rows, old = np.flatnonzero(is_load), net.load
    if not len(rows):
        return is_load
    bus = case.bus_rows(gen, "GEN_BUS")[rows]
    labels = case.labels("gen_name", gen)
    fill_loads(
        net,
        np.r_[old["bus"].to_numpy(np.int64), bus],
        np.r_[old["p_mw"] + 1j * old["q_mvar"], -gen["PMIN"][rows] - 1j * q_mvar[rows]],
        np.r_[old["in_service"], on[rows] & net.bus["in_service"].to_numpy()[bus]],
        [*old["name"], *(labels[row] or f"dispatchable_{row + 1}" for row in rows)],
    )
    priced = {
        label: penalties.get(row, {}) | {"gen_row": row + 1}
        for label, row in enumerate(rows.tolist(), len(old))
    }
    net["load"] = with_values(net.load, priced)
    sentence = "Dispatchable loads are loads of -PMIN, with the value that they lose as the penalty"
    case.note_rows(is_load, gen, sentence)
    short_mw = np.where(is_load & on, gen["PG"] - gen["PMIN"], 0)
    case.warnings.extend(
        gen.remark(
            short_mw > 1e-3,
            f"Dispatchable loads are stored {short_mw.sum():,.6g} MW short of their demand, and a "
            "power flow here serves them whole",
        )
    )
    return is_load


def _top_prices_per_mwh(case: MatpowerCase, cost: Matrix) -> Floats:
    """The marginal cost of each generator at PMAX."""
    prices = np.zeros(len(case.gen))
    for row, mw in enumerate(np.where(np.isinf(case.gen["PMAX"]), 0, case.gen["PMAX"])):
        numbers = np.array(cost_numbers(cost, row))
        if cost["MODEL"][row] == PIECEWISE:
            low_mw, _, slope = np.transpose(cost_segments(numbers, cost.place(row)))
            prices[row] = slope[max(int(np.searchsorted(low_mw, mw)) - 1, 0)]
        elif len(numbers) > 1:
            prices[row] = np.polyval(np.polyder(numbers), mw)
    return prices


def _penalty(cost: Matrix, row: int, least_mw: float) -> dict[str, float]:
    """The columns of the cost above that at `least_mw`; none if no penalty can express it."""
    numbers = cost_numbers(cost, row)
    if cost["MODEL"][row] != PIECEWISE:
        *higher, square, linear, _ = [0.0, *numbers]
        price = linear + 2 * square * least_mw
        fits = not any(higher) and square >= 0 and price >= 0
        return {"penalty_per_mwh": price, "penalty_per_mw2h": square} if fits else {}
    low_mw, _, slope = np.transpose(cost_segments(np.array(numbers), cost.place(row)))
    first = max(int(np.searchsorted(low_mw, least_mw, "right")) - 1, 0)
    if slope[first] < 0 or (np.diff(slope) < -1e-4 * np.abs(slope).max()).any():
        return {}
    slope = np.maximum.accumulate(slope)
    columns = {"penalty_per_mwh": float(slope[first])}
    for step, at in enumerate(range(first + 1, len(slope)), 1):
        columns[f"penalty_step{step}_mw"] = float(low_mw[at] - least_mw)
        columns[f"penalty_step{step}_per_mwh"] = float(slope[at])
    return columns
