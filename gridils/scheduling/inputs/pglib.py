"""Compiles a PGLib-UC instance into a `ScheduleCase` that is that library's own model."""

from dataclasses import fields
from typing import Any

import numpy as np

from gridils.arrays import Floats
from gridils.scheduling.inputs.cells import padded
from gridils.scheduling.model.case import (
    Interruptions,
    Penalties,
    Reserves,
    ScheduleCase,
    ScheduleLinks,
    ScheduleLoads,
    ScheduleNetwork,
    SchedulePlants,
    Stores,
    Thermal,
)

_BUS = "system"


def compile_pglib(instance: dict[str, Any], name: str) -> ScheduleCase:
    """One bus, one load that can be neither shed nor shifted, and no slack of any kind."""
    hours, no_ints = instance["time_periods"], np.zeros(0, dtype=np.int64)
    none = np.zeros(0)
    branches: dict[str, Any] = {field.name: none for field in fields(ScheduleNetwork)}
    branches |= {"id": [], "label": [], "node": no_ints.reshape(2, 0)}
    branches |= dict.fromkeys(("row", "circuits", "contingencies"), no_ints)
    bus: dict[str, Any] = {"fixed_mw": np.zeros(1), "bus_name": [_BUS]}
    bus |= dict.fromkeys(("bus_index", "bus_node"), np.zeros(1, dtype=np.int64))
    stores: dict[str, Any] = {field.name: none for field in fields(Stores)}
    return ScheduleCase(
        name=name,
        hours=hours,
        units=_thermal(instance["thermal_generators"], hours),
        plants=_plants(instance["renewable_generators"], hours),
        stores=Stores(**stores | _members("storage", [])),
        loads=_load(np.array([instance["demand"]], dtype=float)),
        interruptions=Interruptions.none(1, hours),
        links=ScheduleLinks([], no_ints.reshape(2, 0), none, none, none, none),
        network=ScheduleNetwork(**branches | bus),
        reserves=Reserves(
            ["system"],
            np.zeros(1, bool),
            np.ones((1, 1), bool),
            np.array([instance["reserves"]], float),
        ),
        penalties=Penalties(np.inf, np.inf, np.inf),
        pglib_rules=True,
    )


def _members(table: str, names: list[str]) -> dict[str, Any]:
    return {
        "id": [f"{table}:{index}" for index in range(len(names))],
        "name": names,
        "bus": [_BUS] * len(names),
        "node": np.zeros(len(names), dtype=np.int64),
    }


def _thermal(units: dict[str, Any], hours: int) -> Thermal:
    def column(key: str) -> Floats:
        return np.array([unit[key] for unit in units.values()], dtype=float)

    def points(key: str, part: str) -> list[Floats]:
        return [np.array([point[part] for point in unit[key]], float) for unit in units.values()]

    min_mw, max_mw = column("power_output_minimum"), column("power_output_maximum")
    up_mw, down_mw = column("ramp_up_limit"), column("ramp_down_limit")
    stop_mw = np.clip(column("ramp_shutdown_limit"), min_mw, max_mw)
    mw, cost = points("piecewise_production", "mw"), points("piecewise_production", "cost")
    was_on = column("unit_on_t0") > 0
    return Thermal(
        **_members("gen", list(units)),
        min_mw=min_mw,
        max_mw=max_mw,
        min_cost_per_h=np.array([curve[0] for curve in cost]),
        block_mw=padded([np.diff(curve) for curve in mw], 0),
        block_per_mwh=padded([np.diff(c) / np.diff(p) for p, c in zip(mw, cost, strict=True)], 0),
        ramp_up_mw=up_mw,
        ramp_down_mw=down_mw,
        # The library's ramp limits also hold in the hours of a start and a stop.
        start_mw=np.clip(column("ramp_startup_limit"), min_mw, np.minimum(min_mw + up_mw, max_mw)),
        stop_mw=np.minimum(stop_mw, min_mw + down_mw),
        stop_with_reserve_mw=stop_mw,
        reserve_mw=max_mw - min_mw,
        reserve_down_mw=0 * min_mw,
        reserve_per_mwh=0 * min_mw,
        reserve_down_per_mwh=0 * min_mw,
        ceiling_mw=np.repeat(max_mw[:, None], hours, axis=1),
        floor_mw=np.full((len(units), hours), -np.inf),
        surcharge_per_mwh=np.zeros((len(units), hours)),
        min_up_h=np.maximum(column("time_up_minimum"), 1),
        min_down_h=np.maximum(column("time_down_minimum"), 1),
        initial_h=np.where(was_on, column("time_up_t0"), -column("time_down_t0")),
        initial_mw=np.clip(column("power_output_t0"), min_mw, max_mw) * was_on,
        must_run=column("must_run") > 0,
        start_after_h=padded(points("startup", "lag"), np.inf),
        start_cost=padded(points("startup", "cost"), 0),
        stop_cost=0 * min_mw,
    )


def _plants(plants: dict[str, Any], hours: int) -> SchedulePlants:
    min_mw, max_mw = (
        np.array([plant[f"power_output_{end}"] for plant in plants.values()], float).reshape(
            -1, hours
        )
        for end in ("minimum", "maximum")
    )
    zeros = np.zeros(len(plants))
    return SchedulePlants(
        **_members("sgen", list(plants)),
        kind=["other"] * len(plants),
        capacity_mw=max_mw.max(axis=1),
        forecast_mw=max_mw,
        min_mw=min_mw,
        price_per_mwh=0 * max_mw,
        error=zeros,
    )


def _load(demand_mw: Floats) -> ScheduleLoads:
    hourly = ("responsive_mw", "min_curtail_mw", "max_curtail_mw", "max_shift_in_mw")
    stepped = ("bid_step_mw", "bid_fall_per_mwh", "shed_block_mw", "shed_per_mwh")
    values: dict[str, Any] = {field.name: np.zeros(1) for field in fields(ScheduleLoads)}
    values |= dict.fromkeys(hourly, 0 * demand_mw) | dict.fromkeys(stepped, np.zeros((1, 1)))
    values |= dict.fromkeys(("min_curtail_h", "min_restore_h"), np.ones(1, dtype=np.int64))
    values |= {"forecast_mw": demand_mw, "curtailed_h": -np.ones(1)}
    return ScheduleLoads(**values | _members("load", ["demand"]))
