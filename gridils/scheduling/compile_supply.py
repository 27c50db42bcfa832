"""Compiles the units of a net into thermal units, plants that follow a profile, and storage."""

from dataclasses import replace

import numpy as np
from pandapower import pandapowerNet

from gridils.arrays import Floats, Ints
from gridils.errors import Problem, bad_input, nearest
from gridils.grid.model import Grid
from gridils.grid.unit_columns import RESERVE_TIME_H
from gridils.grid.units import RESOURCE_OF_TYPE
from gridils.io.profiles import Profiles
from gridils.io.schedule_columns import UNIT_COLUMNS
from gridils.market.offers import Offers
from gridils.scheduling.case import Plants, Stores, Thermal
from gridils.scheduling.cells import Cells, members, offer_blocks, padded

_LONG_AGO_H = 1_000_000
_DEFAULT_ERROR_PERCENT = 20.0
_RESOURCES = ("wind", "pv", "other")


def resources(cells: Cells) -> list[str]:
    """`wind`, `pv`, `other` (curtailable, with no forecast error) or blank."""
    given = cells.texts("resource")
    for element, name in zip(cells.ids, given, strict=True):
        if name and name not in _RESOURCES:
            raise bad_input(
                element, f"the resource '{name}' is not known", nearest(name, _RESOURCES)
            )
    types = cells.texts("type")
    return [name or RESOURCE_OF_TYPE.get(kind, "") for name, kind in zip(given, types, strict=True)]


def compile_thermal(
    net: pandapowerNet, grid: Grid, rows: Ints, offers: Offers, blocks: int, system_mw: float
) -> Thermal:
    """`system_mw`, more than any unit could exchange, stands in for a blank limit."""
    units, cells = grid.units, Cells(net, grid.units, rows, UNIT_COLUMNS)
    min_mw, max_mw = units.min_p_mw[rows], units.max_p_mw[rows]
    unlimited = np.isinf(min_mw) | np.isinf(max_mw)
    cells.refuse(
        unlimited & (offers.quadratic_per_mw2h[rows] > 0),
        "a quadratic cost cannot be cut into blocks without both output limits",
        "Give min_p_mw and max_p_mw",
    )
    min_mw, max_mw = (
        np.nan_to_num(min_mw, neginf=-system_mw),
        np.nan_to_num(max_mw, posinf=system_mw),
    )
    # A unit that is not controllable keeps its set-point, and one that can draw has no off state.
    held = (units.table[rows] == "gen") & (cells.numbers("controllable", 1) == 0)
    must_run = cells.flags("must_run") | (min_mw < 0) | (held & ~units.is_slack[rows])
    at_min_mw = np.zeros(len(units))
    at_min_mw[rows] = min_mw
    block_mw, block_per_mwh = offer_blocks(offers, rows, min_mw, max_mw, blocks)
    ramp_up_mw = cells.numbers("ramp_up_mw_per_h", np.inf)
    ramp_down_mw = cells.numbers("ramp_down_mw_per_h", np.inf)
    limits_mw = []
    for column, ramp_mw in (("start_limit_mw", ramp_up_mw), ("stop_limit_mw", ramp_down_mw)):
        limit_mw = cells.numbers(column, np.maximum(min_mw, ramp_mw))
        cells.refuse(limit_mw < min_mw, f"{column} is below min_p_mw", "Raise it to at least that")
        limits_mw.append(np.minimum(limit_mw, max_mw))
    span_mw = max_mw - min_mw
    initial_h, initial_mw = _initial_state(cells, min_mw, max_mw)
    start_after_h, start_cost = _start_tiers(cells)
    return Thermal(
        **members(grid, units, rows),
        min_mw=min_mw,
        max_mw=max_mw,
        min_cost_per_h=offers.cost_per_h(at_min_mw)[rows] + cells.numbers("no_load_cost_per_h", 0),
        block_mw=block_mw,
        block_per_mwh=block_per_mwh,
        ramp_up_mw=np.minimum(ramp_up_mw, span_mw),
        ramp_down_mw=np.minimum(ramp_down_mw, span_mw),
        start_mw=limits_mw[0],
        stop_mw=limits_mw[1],
        stop_with_reserve_mw=max_mw,
        reserve_mw=np.minimum(cells.numbers("reserve_mw", ramp_up_mw * RESERVE_TIME_H), span_mw),
        min_up_h=cells.hours("min_up_h"),
        min_down_h=cells.hours("min_down_h"),
        initial_h=initial_h,
        initial_mw=initial_mw,
        must_run=must_run,
        start_after_h=start_after_h,
        start_cost=start_cost,
        stop_cost=cells.numbers("stop_cost", 0),
    )


def _initial_state(cells: Cells, min_mw: Floats, max_mw: Floats) -> tuple[Ints, Floats]:
    initial_h, initial_mw = cells.numbers("initial_h", _LONG_AGO_H), cells.numbers("initial_mw")
    cells.refuse(initial_h == 0, "initial_h is 0", "Give the hours on, or minus the hours off")
    cells.refuse(
        np.where(initial_h > 0, (initial_mw < min_mw) | (initial_mw > max_mw), abs(initial_mw) > 0),
        "initial_mw does not fit its initial state",
        "Give an output within its limits if initial_h is positive or blank, and otherwise 0",
    )
    return initial_h.astype(np.int64), np.where(initial_h > 0, initial_mw, 0)


def _start_tiers(cells: Cells) -> tuple[Floats, Floats]:
    after_h, cost = cells.steps("start_step", "h", "cost")
    after_h = np.column_stack([np.zeros(len(cost)), after_h])
    cost = np.column_stack([cells.numbers("start_cost", 0), cost])
    cells.refuse(
        (cost < np.fmax.accumulate(cost, axis=1)).any(axis=1),
        "its start cost falls with the time off",
        "Give costs that rise",
    )
    given = np.isfinite(after_h)
    return (
        padded([row[kept] for row, kept in zip(after_h, given, strict=True)], np.inf),
        padded([row[kept] for row, kept in zip(cost, given, strict=True)], 0),
    )


def compile_plants(
    net: pandapowerNet, grid: Grid, rows: Ints, offers: Offers, profiles: Profiles, hours: int
) -> tuple[Plants, list[Problem]]:
    cells = Cells(net, grid.units, rows, UNIT_COLUMNS)
    kind = [name or "other" for name in resources(cells)]
    set_mw = grid.units.p_mw[rows]
    forecast_mw = np.array(
        [profiles.get(key, np.full(hours, mw)) for key, mw in zip(cells.ids, set_mw, strict=True)]
    ).reshape(-1, hours)
    cells.refuse((forecast_mw < 0).any(axis=1), "its output is negative", "Give it a profile")
    capacity_mw = cells.numbers("max_p_mw", np.inf)
    for plant, hour in np.argwhere(forecast_mw > capacity_mw[:, None] + 1e-6):
        raise bad_input(
            cells.ids[plant],
            f"in hour {hour + 1} its forecast of {forecast_mw[plant, hour]:g} MW is above its "
            f"max_p_mw of {capacity_mw[plant]:g}",
            "Lower the profile or raise max_p_mw",
        )
    cells.refuse(
        (offers.quadratic_per_mw2h[rows] > 0) | np.isin(rows, offers.step_row),
        "it follows a profile, but its cost is not one price per MWh",
        "Give it a linear cost",
    )
    varies = np.isin(kind, ("wind", "pv"))
    error = cells.numbers("forecast_error_percent", _DEFAULT_ERROR_PERCENT * varies) / 100
    cells.refuse(
        (error > 0) & ~varies,
        "its forecast error has no distribution",
        "Set resource to wind or pv",
    )
    flat = np.array([key not in profiles for key in cells.ids], dtype=bool)
    fault = "it has no profile, so its p_mw is available in every hour"
    plants = Plants(
        **members(grid, grid.units, rows),
        kind=kind,
        capacity_mw=capacity_mw,
        forecast_mw=forecast_mw,
        min_mw=0 * forecast_mw,
        price_per_mwh=offers.price_per_mwh[rows],
        error=error,
    )
    return plants, [Problem(cells.listed(flat), fault, "Add one to --profiles")] * bool(flat.any())


def compile_stores(net: pandapowerNet, grid: Grid, rows: Ints) -> Stores:
    cells = Cells(net, grid.units, rows, UNIT_COLUMNS)
    given = {name: cells.numbers(name) for name in ("max_e_mwh", "soc_percent")}
    given |= {name: cells.numbers(name, least=-np.inf) for name in ("min_p_mw", "max_p_mw")}
    for name, values in given.items():
        cells.refuse(np.isnan(values), f"{name} is blank", "Give it, or set controllable to False")
    cells.refuse(
        (given["min_p_mw"] > 0) | (given["max_p_mw"] < 0),
        "it cannot stand idle",
        "Give its most charging as max_p_mw, and minus its most discharging as min_p_mw",
    )
    max_mwh = given["max_e_mwh"]
    stores = Stores(
        **members(grid, grid.units, rows),
        min_charge_mw=cells.numbers("min_charge_mw", 0),
        max_charge_mw=given["max_p_mw"],
        min_discharge_mw=cells.numbers("min_discharge_mw", 0),
        max_discharge_mw=-given["min_p_mw"],
        min_mwh=cells.numbers("min_e_mwh", 0),
        max_mwh=max_mwh,
        initial_mwh=max_mwh * given["soc_percent"] / 100,
        final_mwh=max_mwh * cells.numbers("final_soc_percent", given["soc_percent"]) / 100,
        charge_efficiency=cells.numbers("charge_efficiency", 1),
        discharge_efficiency=cells.numbers("discharge_efficiency", 1),
    )
    cells.refuse(
        stores.charge_efficiency * stores.discharge_efficiency == 0,
        "an efficiency is 0",
        "Give a share such as 0.9",
    )
    cells.refuse(
        (stores.min_charge_mw > stores.max_charge_mw)
        | (stores.min_discharge_mw > stores.max_discharge_mw),
        "its least charging or discharging is above its most",
        "Lower min_charge_mw or min_discharge_mw",
    )
    cells.refuse(
        np.minimum(stores.initial_mwh, stores.final_mwh) < stores.min_mwh - 1e-9,
        "its initial or final charge is below min_e_mwh",
        "Raise soc_percent or final_soc_percent",
    )
    return replace(stores, min_mwh=np.minimum(stores.min_mwh, stores.final_mwh))
