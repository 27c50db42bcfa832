"""Compiles the units of a net into thermal units, plants that follow a profile, and storage."""

from dataclasses import replace

import numpy as np
from pandapower import pandapowerNet

from gridils.arrays import Floats, Ints, Mask
from gridils.errors import Problem, bad_input, nearest
from gridils.grid.cells import Cells
from gridils.grid.model import Grid
from gridils.grid.profiles import unit_profiles
from gridils.grid.units import RESOURCE_OF_TYPE
from gridils.io.periods import Clock
from gridils.io.profiles import Profiles
from gridils.io.schedule_columns import UNIT_COLUMNS
from gridils.market.book import Book
from gridils.market.offers import Offers
from gridils.scheduling.inputs.cells import members, offer_blocks, padded
from gridils.scheduling.model.case import LONG_AGO_H, SchedulePlants, Stores, Thermal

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


def has_commitment_data(cells: Cells, offers: Offers, least_mw: Floats, period_h: float) -> Mask:
    """The units that would lose something by being taken as curtailable plants."""
    rows, size_mw = cells.rows, cells.numbers("max_p_mw", np.inf, -np.inf)
    amounts = ("start_cost", "start_step1_cost", "stop_cost", "no_load_cost_per_h")
    reserves = (
        "reserve_mw",
        "reserve_down_mw",
        "reserve_cost_per_mwh",
        "reserve_down_cost_per_mwh",
    )
    ramps, limits = ("ramp_up_mw_per_h", "ramp_down_mw_per_h"), ("start_limit_mw", "stop_limit_mw")
    return np.any(
        [
            *(cells.numbers(name, 0) > 0 for name in (*amounts, *reserves)),
            *(cells.numbers(name, np.inf) * period_h < size_mw for name in ramps),
            *(cells.numbers(name, np.inf) < size_mw for name in limits),
            *(cells.numbers(name, 0) > period_h for name in ("min_up_h", "min_down_h")),
            least_mw != 0,
            cells.flags("must_run"),
            offers.fixed_per_h[rows] != 0,
            offers.quadratic_per_mw2h[rows] > 0,
            np.isin(rows, offers.step_row),
        ],
        axis=0,
    )


def _require_below(cells: Cells, mw: Floats, limit_mw: Floats, what: str, limit: str) -> None:
    limit_mw = np.broadcast_to(limit_mw, mw.shape)
    for unit, hour in np.argwhere(mw > limit_mw + 1e-6):
        raise bad_input(
            cells.ids[unit],
            f"in hour {hour + 1} its {what} of {mw[unit, hour]:g} MW is above its "
            f"{limit} of {limit_mw[unit, hour]:g}",
            f"Lower the profile or raise its {limit}",
        )


def compile_thermal(
    book: Book,
    rows: Ints,
    blocks: int,
    system_mw: float,
    profiles: Profiles,
    clock: Clock,
) -> Thermal:
    """`system_mw`, more than any unit could exchange, stands in for a blank limit."""
    grid, offers, up, down = book.grid, book.energy, book.reserve_up, book.reserve_down
    units, cells = grid.units, Cells(book.net, grid.units, rows, UNIT_COLUMNS)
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
    period_h = clock.period_h
    rates = [cells.numbers(f"ramp_{way}_mw_per_h", np.inf) for way in ("up", "down")]
    ramp_up_mw, ramp_down_mw = (mw_per_h * period_h for mw_per_h in rates)
    ceiling_mw = unit_profiles(cells.ids, profiles, ("", "max_mw"), clock.count)
    _require_below(cells, ceiling_mw, max_mw[:, None], "hourly maximum", "max_p_mw")
    ceiling_mw = np.fmin(ceiling_mw, max_mw[:, None])
    floor_mw = unit_profiles(cells.ids, profiles, ("min_mw",), clock.count)
    floor_mw = np.where(cells.flags("must_take")[:, None], ceiling_mw, floor_mw)
    _require_below(cells, floor_mw, ceiling_mw, "hourly minimum", "maximum")
    price = unit_profiles(cells.ids, profiles, ("cost_per_mwh",), clock.count)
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
        reserve_mw=np.fmin(up.mw[rows], span_mw),
        reserve_down_mw=np.fmin(down.mw[rows], span_mw),
        reserve_per_mwh=up.price_per_mwh[rows],
        reserve_down_per_mwh=down.price_per_mwh[rows],
        ceiling_mw=ceiling_mw,
        floor_mw=np.where(floor_mw > 0, np.minimum(floor_mw, ceiling_mw), -np.inf),
        surcharge_per_mwh=np.nan_to_num(price - offers.price_per_mwh[rows, None]),
        min_up_h=cells.periods("min_up_h", period_h),
        min_down_h=cells.periods("min_down_h", period_h),
        initial_h=(initial_h / period_h).round(9),
        initial_mw=initial_mw,
        must_run=must_run,
        start_after_h=start_after_h / period_h,
        start_cost=start_cost,
        stop_cost=cells.numbers("stop_cost", 0),
    )


def _initial_state(cells: Cells, min_mw: Floats, max_mw: Floats) -> tuple[Floats, Floats]:
    initial_h, initial_mw = cells.numbers("initial_h", LONG_AGO_H), cells.numbers("initial_mw")
    cells.refuse(initial_h == 0, "initial_h is 0", "Give the hours on, or minus the hours off")
    cells.refuse(
        np.where(initial_h > 0, (initial_mw < min_mw) | (initial_mw > max_mw), abs(initial_mw) > 0),
        "initial_mw does not fit its initial state",
        "Give an output within its limits if initial_h is positive or blank, and otherwise 0",
    )
    return initial_h, np.where(initial_h > 0, initial_mw, 0)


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
) -> tuple[SchedulePlants, list[Problem]]:
    cells = Cells(net, grid.units, rows, UNIT_COLUMNS)
    kind = [name or "other" for name in resources(cells)]
    set_mw = grid.units.p_mw[rows]
    given_mw = unit_profiles(cells.ids, profiles, ("", "max_mw"), hours)
    forecast_mw = np.where(np.isnan(given_mw), set_mw[:, None], given_mw)
    min_mw = np.nan_to_num(unit_profiles(cells.ids, profiles, ("min_mw",), hours))
    price = unit_profiles(cells.ids, profiles, ("cost_per_mwh",), hours)
    cells.refuse((forecast_mw < 0).any(axis=1), "its output is negative", "Give it a profile")
    capacity_mw = cells.numbers("max_p_mw", np.inf)
    _require_below(cells, forecast_mw, capacity_mw[:, None], "forecast", "max_p_mw")
    _require_below(cells, min_mw, forecast_mw, "hourly minimum", "forecast")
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
    flat = np.isnan(given_mw[:, 0])
    fault = "it has no profile, so its p_mw is available in every hour"
    plants = SchedulePlants(
        **members(grid, grid.units, rows),
        kind=kind,
        capacity_mw=capacity_mw,
        forecast_mw=forecast_mw,
        min_mw=np.where(cells.flags("must_take")[:, None], np.inf, min_mw),
        price_per_mwh=np.where(np.isnan(price), offers.price_per_mwh[rows, None], price),
        error=error,
    )
    return plants, [
        Problem(cells.listed(flat), fault, "Add one to --profiles")
    ] if flat.any() else []


def compile_stores(book: Book, rows: Ints) -> Stores:
    grid = book.grid
    cells = Cells(book.net, grid.units, rows, UNIT_COLUMNS)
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
        reserve_per_mwh=book.reserve_up.price_per_mwh[rows],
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
