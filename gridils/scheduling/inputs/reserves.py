"""Compiles the reserve requirements of the system, and of its areas and zones."""

import numpy as np

from gridils.arrays import Floats, Mask
from gridils.errors import bad_input
from gridils.io.profile_headings import RESERVES
from gridils.io.profiles import Profiles
from gridils.scheduling.model.case import Reserves, ScheduleLoads
from gridils.scheduling.settings import ModelSettings


def compile_reserves(
    settings: ModelSettings,
    profiles: Profiles,
    loads: ScheduleLoads,
    unit_size_mw: Floats,
    nodes: dict[str, Mask],
) -> Reserves:
    """`nodes` marks those of each region."""
    none_mw = np.zeros(loads.forecast_mw.shape[1])
    required: dict[tuple[str, bool], Floats] = {("system", False): none_mw}
    for key, mw in profiles.items():
        region, _, name = key.rpartition(" ")
        if name in RESERVES:
            required[region or "system", name == "reserve_down_mw"] = mw
    text = str(settings.reserve).strip().lower()
    if text == "pooled":
        if not (regional := [key for key in required if key[0] != "system"]):
            fault = "no area or zone has a requirement to pool"
            raise bad_input("--reserve", fault, "Give columns such as 'area:1 reserve_mw'")
        required["system", False] = none_mw
        for region, down in regional:
            required["system", down] = required.get(("system", down), 0) + required.pop(
                (region, down)
            )
    elif settings.reserve is not None:
        required["system", False] = _system_mw(text, loads, unit_size_mw)
    return Reserves(
        region=[region for region, _ in required],
        is_down=np.array([down for _, down in required]),
        covers=np.array([nodes[region] for region, _ in required]),
        required_mw=np.array(list(required.values())),
    )


def _system_mw(text: str, loads: ScheduleLoads, unit_size_mw: Floats) -> Floats:
    try:
        amount = float(unit_size_mw.max() if text == "largest" else text.removesuffix("%"))
    except ValueError:
        amount = np.nan
    if not 0 <= amount < np.inf:
        fault = "a unit has no max_p_mw" if text == "largest" else f"'{text}' is not a requirement"
        mend = "Give MW (50), a share of load (5%), largest, or pooled"
        raise bad_input("--reserve", fault, mend)
    load_mw = np.maximum(loads.forecast_mw.sum(axis=0), 0)
    return load_mw * amount / 100 if text.endswith("%") else np.full(len(load_mw), amount)
