"""Unit commitment instances in the JSON format of PGLib-UC."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from gridils.errors import bad_input, nearest
from gridils.io.text import decode, file_bytes

_AMOUNTS = (
    "power_output_minimum",
    "power_output_maximum",
    "power_output_t0",
    "ramp_up_limit",
    "ramp_down_limit",
    "ramp_startup_limit",
    "ramp_shutdown_limit",
)
_HOURS = ("time_up_minimum", "time_down_minimum", "time_up_t0", "time_down_t0")
_FLAGS = ("must_run", "unit_on_t0")
_TOP_KEYS = ("time_periods", "demand", "reserves", "thermal_generators", "renewable_generators")
_ROUNDING_MW = 1e-6


def is_pglib_uc(path: Path) -> bool:
    """Whether the file is JSON that has this format's key for its units."""
    if path.suffix.lower() != ".json":
        return False
    text = decode(file_bytes(path), str(path))
    return '"thermal_generators"' in text or '"time_periods"' in text


def read_pglib_uc(path: Path) -> dict[str, Any]:
    """The instance under its own keys, with every value checked."""
    place = str(path)
    try:
        instance = json.loads(decode(file_bytes(path), place), object_pairs_hook=_unique(place))
    except json.JSONDecodeError as error:
        fault = f"this is not JSON, or it is cut off ({error.msg})"
        raise bad_input(f"{place}, line {error.lineno}", fault, "Save or copy it again") from None
    except RecursionError:
        raise bad_input(place, "it is nested too deeply", "Give a PGLib-UC instance") from None
    _require(instance, _TOP_KEYS[:2], place)
    for key in instance.keys() - set(_TOP_KEYS):
        raise bad_input(place, f"the key '{key}' is not known", nearest(key, _TOP_KEYS))
    hours = instance["time_periods"] = int(_number(instance, "time_periods", place, 1, whole=True))
    _series(instance, "demand", hours, place)
    instance = {"reserves": [0.0] * hours, "renewable_generators": {}} | instance
    _series(instance, "reserves", hours, place)
    _require(instance, _TOP_KEYS, place)
    for kind in _TOP_KEYS[3:]:
        _require(instance[kind], (), f"{place}, {kind}")
    if not instance["thermal_generators"]:
        raise bad_input(place, "there is no thermal generator to commit", "Add at least one")
    for name, unit in instance["thermal_generators"].items():
        _check_thermal(unit, f"{place}, unit '{name}'")
    for name, plant in instance["renewable_generators"].items():
        where = f"{place}, renewable '{name}'"
        _require(plant, _AMOUNTS[:2], where)
        least, most = (_series(plant, key, hours, where) for key in _AMOUNTS[:2])
        for hour in np.flatnonzero(np.greater(least, most)):
            fault = f"in hour {hour + 1} its minimum is above its maximum"
            raise bad_input(where, fault, "Correct one of them")
    return instance


def _unique(place: str) -> Any:  # noqa: ANN401
    def as_dict(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if key in found:
                raise bad_input(place, f"the key '{key}' appears twice", "Keep or rename one")
            found[key] = value
        return found

    return as_dict


def _check_thermal(unit: Any, place: str) -> None:  # noqa: ANN401
    _require(unit, (*_AMOUNTS, *_HOURS, *_FLAGS, "startup", "piecewise_production"), place)
    least_mw, most_mw, initial_mw, *_ = (_number(unit, key, place) for key in _AMOUNTS)
    for key in _HOURS:
        _number(unit, key, place, whole=True)
    for key in _FLAGS:
        if unit[key] not in (0, 1):
            raise bad_input(place, f"{key} is {unit[key]!r}", "Give 0 or 1")
    if unit["time_up_t0" if unit["unit_on_t0"] else "time_down_t0"] < 1:
        fault = "it has spent no time in its initial state"
        raise bad_input(place, fault, "Give time_up_t0 if it is on, and time_down_t0 if it is off")
    if unit["unit_on_t0"] and not least_mw - _ROUNDING_MW <= initial_mw <= most_mw + _ROUNDING_MW:
        raise bad_input(place, "power_output_t0 is outside its limits", "Correct it")
    if min(unit["ramp_startup_limit"], unit["ramp_shutdown_limit"]) < least_mw - _ROUNDING_MW:
        fault = "its start-up or shut-down limit is below its minimum output"
        raise bad_input(place, fault, "Raise it to power_output_minimum")
    lag_h, start_cost = _pairs(unit, "startup", "lag", place)
    if (np.diff(lag_h) <= 0).any() or (np.diff(start_cost) < 0).any():
        raise bad_input(place, "its startup lags or costs do not rise", "List them hottest first")
    if len(lag_h) > 1 and lag_h[0] > max(unit["time_down_minimum"], 1):
        fault = "its first startup lag is longer than its minimum down time"
        raise bad_input(place, fault, "Give the cost of the earliest start")
    mw, cost = _pairs(unit, "piecewise_production", "mw", place)
    if not np.allclose(mw[[0, -1]], (least_mw, most_mw)) or (np.diff(mw) <= 0).any():
        fault = "piecewise_production does not rise from its minimum output to its maximum"
        raise bad_input(place, fault, "Correct the points or the limits")
    prices = np.diff(cost) / np.diff(mw)
    if (np.diff(prices) < -1e-6 * np.abs(prices).max(initial=0)).any():
        raise bad_input(place, "piecewise_production is not convex", "Give prices that rise")


def _pairs(unit: dict[str, Any], key: str, first: str, place: str) -> Any:  # noqa: ANN401
    points, place = unit[key], f"{place}, {key}"
    if not isinstance(points, list) or not points:
        raise bad_input(
            place, "it is not a list of points", f'Give [{{"{first}": ..., "cost": ...}}]'
        )
    for point in points:
        _require(point, (first, "cost"), place)
    return np.array(
        [(_number(p, first, place), _number(p, "cost", place, -math.inf)) for p in points]
    ).T


def _require(record: object, keys: tuple[str, ...], place: str) -> None:
    if not isinstance(record, dict):
        raise bad_input(place, "it is not a JSON object", "See the PGLib-UC format")
    for key in keys:
        if key not in record:
            raise bad_input(place, f"'{key}' is missing", "Add it")


def _number(record: Any, key: Any, place: str, least: float = 0, whole: bool = False) -> float:  # noqa: ANN401
    value = record[key]
    is_number = type(value) in (int, float) and abs(value) < 1e15
    if not is_number or value < least or (whole and value != int(value)):
        kind = "a whole number" if whole else "a number"
        mend = f"Give {kind} of {least:g} or more" if math.isfinite(least) else f"Give {kind}"
        raise bad_input(place, f"{key} is {repr(value)[:40]}", mend)
    return float(value)


def _series(record: dict[str, Any], key: str, hours: int, place: str) -> list[float]:
    values = record[key]
    if not isinstance(values, list) or len(values) != hours:
        count = len(values) if isinstance(values, list) else "no list of"
        raise bad_input(place, f"{key} has {count} values for {hours} hours", "Give one for each")
    return [_number({key: v}, key, f"{place}, hour {hour + 1}") for hour, v in enumerate(values)]
