"""The units' offers, from pandapower's `poly_cost` and `pwl_cost` tables."""

from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
from pandapower import pandapowerNet

from gridils.arrays import Floats, Ints
from gridils.errors import Problem, bad_input, listed
from gridils.grid.columns import Table
from gridils.grid.model import Units
from gridils.market.offers import Offers

_POLYNOMIAL = {
    "p": ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"),
    "q": ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"),
}
# pandapower counts the power of these as drawn from the grid.
_DRAWING = ("storage", "dcline")


def unit_offers(
    net: pandapowerNet, units: Units, power: Literal["p", "q"], way_out: str = ""
) -> Offers:
    """The cost of each unit's active or reactive output. It must be convex.

    `way_out` is what else the study lets a user do about one that is not.
    """
    sign = np.where(np.isin(units.table, _DRAWING), -1.0, 1.0)
    coefficients = np.zeros((3, len(units)))

    table = Table(net, "poly_cost")
    row = _unit_rows(table, units)
    used = row >= 0
    given = np.array([table.numbers(column, 0) for column in _POLYNOMIAL[power]])
    mend = "Give a convex cost, at most quadratic or piecewise linear"
    mend += ", or replace it with cost_per_mwh and cost_per_mw2h in --gens" if power == "p" else ""
    mend += f", or {way_out}" if way_out else ""
    table.refuse(used & (table.numbers("degree") > 2), "the cost is cubic or higher", mend)
    table.refuse(used & (given[2] < 0), f"{_POLYNOMIAL[power][2]} is negative", mend)
    table.refuse(used & ~np.isfinite(given).all(axis=0), "a coefficient is infinite", mend)
    coefficients[:, row[used]] = given[:, used]
    coefficients[1] *= sign
    priced = row[used & given.any(axis=0)].tolist()

    table, steps = Table(net, "pwl_cost"), []
    row, offset_per_h = _unit_rows(table, units), table.numbers("offset_eur", 0)
    for at in np.flatnonzero((row >= 0) & (table.frame["power_type"].to_numpy() == power)):
        unit, place = row[at], f"pwl_cost:{table.frame.index[at]}"
        edges_mw, prices = _segments(table.frame["points"].iloc[at], place, mend)
        # pandapower's curve runs through the origin, along its first segment.
        costs = offset_per_h[at] + np.cumsum(
            np.r_[edges_mw[0] * prices[0], np.diff(edges_mw) * prices]
        )
        if sign[unit] < 0:
            edges_mw, prices, costs = -edges_mw[::-1], -prices[::-1], costs[::-1]
        coefficients[:2, unit] += costs[0] - prices[0] * edges_mw[0], prices[0]
        rises = np.maximum(np.diff(prices), 0)
        steps += [(unit, mw, rise) for mw, rise in zip(edges_mw[1:-1], rises, strict=True) if rise]
        priced.append(unit)

    twice = np.flatnonzero(np.bincount(np.array(priced, dtype=np.int64)) > 1)
    if len(twice):
        raise bad_input(listed(map(units.id, twice)), "it has two costs", "Remove one of them")
    step_row, step_mw, step_rise = np.array(steps, dtype=float).reshape(-1, 3).T
    fixed, price, quadratic = coefficients
    return Offers(fixed, price, quadratic, step_row.astype(np.int64), step_mw, step_rise)


def cost_cautions(
    net: pandapowerNet, units: Units, may_be_free: Iterable[int] = ()
) -> list[Problem]:
    """The units with no cost and the costs with no unit. Having no cost at all is an error."""
    tables = Table(net, "poly_cost"), Table(net, "pwl_cost")
    rows = np.concatenate([_unit_rows(table, units) for table in tables])
    if not (rows >= 0).any():
        raise bad_input(
            "--costs",
            "no unit in service has a cost",
            "Give cost_per_mwh with --gens, or poly_cost or pwl_cost rows; or leave out --costs",
        )
    cautions = []
    moves = units.in_service & units.is_source & (units.max_p_mw > units.min_p_mw)
    free = np.setdiff1d(np.flatnonzero(moves), [*rows, *may_be_free])
    if len(free):
        fault = "no cost is given, so its output is taken as free"
        cautions.append(Problem(listed(map(units.id, free)), fault, "Give cost_per_mwh in --gens"))
    for table in tables:
        known = set(zip(units.table.tolist(), units.index.tolist(), strict=True))
        cautions += table.problems(
            np.array([key not in known for key in _keys(table)], dtype=bool),
            "it is the cost of no unit, and is not used",
            "Give a load its cost as penalty_per_mwh",
        )
    return cautions


def _keys(table: Table) -> list[tuple[str, int]]:
    return list(zip(table.frame["et"].tolist(), table.frame["element"].tolist(), strict=True))


def _unit_rows(table: Table, units: Units) -> Ints:
    """The unit in service that each cost belongs to, or -1. A link's cost is at its from end."""
    last_first = np.flatnonzero(units.in_service)[::-1]
    row_of = {(units.table[row], units.index[row]): row for row in last_first}
    return np.array([row_of.get(key, -1) for key in _keys(table)], dtype=np.int64)


def _segments(points: Any, place: str, mend: str) -> tuple[Floats, Floats]:  # noqa: ANN401
    try:
        low, high, prices = np.array(points, dtype=float).T
        joined = np.allclose(low[1:], high[:-1]) and (high > low).all()
    except (ValueError, TypeError, IndexError):
        joined = False
    if not joined or not np.isfinite([low, high, prices]).all():
        raise bad_input(
            place, "points are not adjoining segments", "Give [[from_mw, to_mw, price], ...]"
        )
    # Files round their points, which can dent a straight curve by a hair.
    if (np.diff(prices) < -1e-4 * np.abs(prices).max()).any():
        raise bad_input(place, "the price falls as output rises", mend)
    return np.r_[low, high[-1]], prices
