"""The columns of the gens table that stand for a unit's row of `poly_cost`."""

from typing import Any

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from gridils.io.row_keys import Element

#: By study column, the coefficient that it sets.
COEFFICIENTS = {"cost_per_mwh": "cp1_eur_per_mw", "cost_per_mw2h": "cp2_eur_per_mw2"}
_ACTIVE = ("cp0_eur", *COEFFICIENTS.values())
_REACTIVE = ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2")


def cost_columns(net: pandapowerNet, table: str) -> pd.DataFrame:
    """By unit. A curve that two coefficients cannot hold has no row."""
    poly = net.poly_cost
    held = poly[(poly["et"] == table) & ~_is_cubic(poly)].drop_duplicates("element", keep=False)
    stepped = net.pwl_cost[(net.pwl_cost["et"] == table) & (net.pwl_cost["power_type"] == "p")]
    held = held[~held["element"].isin(stepped["element"])].set_index("element")
    return pd.DataFrame({name: held[column] for name, column in COEFFICIENTS.items()})


def with_costs(net: pandapowerNet, given: dict[Element, dict[str, Any]]) -> dict[str, pd.DataFrame]:
    """New `poly_cost` and `pwl_cost` tables. A piecewise or cubic curve is replaced whole."""
    poly, stepped = net.poly_cost.copy(), net.pwl_cost
    cubic = _is_cubic(poly) & _is_of(poly, given)
    if cubic.any():
        poly.loc[cubic, [*_ACTIVE, "degree"]] = 0
    label_of = dict(zip(_units(poly), poly.index.tolist(), strict=True))
    if new := [unit for unit in given if unit not in label_of]:
        first = max(poly.index, default=-1) + 1
        labels = range(first, first + len(new))
        added = pd.DataFrame(new, index=labels, columns=["et", "element"])
        added[[*_ACTIVE, *_REACTIVE]] = 0.0
        poly = pd.concat([poly, added]) if len(poly) else added
        label_of |= zip(new, labels, strict=True)
    for name, column in COEFFICIENTS.items():
        cells = {label_of[unit]: row[name] for unit, row in given.items() if name in row}
        poly.loc[list(cells), column] = pd.Series(cells, dtype=float)
    replaced = _is_of(stepped, given) & (stepped["power_type"] == "p")
    return {"poly_cost": poly, "pwl_cost": stepped[~replaced]}


def _units(costs: pd.DataFrame) -> list[Element]:
    return list(map(Element, costs["et"].tolist(), costs["element"].tolist()))


def _is_of(costs: pd.DataFrame, units: dict[Element, Any]) -> pd.Series:
    return pd.Series([unit in units for unit in _units(costs)], index=costs.index, dtype=bool)


def _is_cubic(poly: pd.DataFrame) -> pd.Series:
    return poly.reindex(columns=["degree"])["degree"] > 2
