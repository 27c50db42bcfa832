"""Gathers a day's profiles, and accounts for every column that has no effect."""

from collections.abc import Sequence

import numpy as np
from pandapower import pandapowerNet

from gridils.arrays import Mask
from gridils.errors import Problem, bad_input, listed
from gridils.grid.profiles import coverage_cautions, is_element, is_used, own_profiles
from gridils.io.limits import MOST_BLOCK_HOURS, MOST_HOURS, check_count
from gridils.io.periods import Clock
from gridils.io.profiles import OWN_PROFILES, Profiles, read_profiles
from gridils.io.tables import table_list
from gridils.scheduling.model.case import ScheduleLoads
from gridils.scheduling.settings import ModelSettings
from gridils.sources import TableSource


def day_profiles(
    net: pandapowerNet, source: TableSource | Sequence[TableSource] | None, settings: ModelSettings
) -> tuple[Profiles, Clock]:
    """The given profiles, and those of the net that they do not replace."""
    given, clock = read_profiles(net, table_list(source), settings.span)
    if settings.day is not None and not clock.is_dated:
        raise bad_input("--day", "no profile has dates", "Date their rows, or leave it out")
    mend = "Give fewer --hours or --blocks, or longer periods"
    check_count(clock.count, MOST_HOURS, "periods", "the day", mend)
    check_count(clock.count * settings.blocks, MOST_BLOCK_HOURS, "blocks", "each cost curve", mend)
    own, own_clock = own_profiles(net, given)
    if settings.reserve is not None:
        own.pop("reserve_mw", None)
    if own and own_clock.length_h != clock.length_h:
        raise bad_input(
            f"net.{OWN_PROFILES}",
            f"it has {own_clock.count} hours and the study has {clock.length_h:g}",
            f"Set --hours {own_clock.count}, or give {listed(own)} in --profiles",
        )
    return {key: values.repeat(60 // clock.minutes) for key, values in own.items()} | given, clock


def unused_profiles(
    net: pandapowerNet,
    profiles: Profiles,
    scheduled: list[str],
    loads: ScheduleLoads,
    regions: dict[str, Mask],
    settings: ModelSettings,
) -> list[Problem]:
    cautions, known = [], set(scheduled)
    left = [key for key in profiles if is_element(key) and key.split()[0] not in known]
    off = [key for key in left if not is_used(net, key)]
    switch_on = "Set its in_service to True; --include does so for the resources wind and pv"
    for keys, why, mend in (
        (off, "it is out of service", switch_on),
        (
            [key for key in left if key not in off],
            "it is not controllable, or its bus is out of service",
            "Set controllable to True, or put its bus in service",
        ),
    ):
        if keys:
            amounts = [profiles[key] for key in keys if not key.endswith("cost_per_mwh")]
            size = f" of up to {np.abs(amounts).sum(axis=0).max():,.6g} MW" if amounts else ""
            cautions.append(Problem(listed(keys), f"{why}, so its profile{size} is not used", mend))
    cautions += coverage_cautions(loads.id, profiles, regions)
    if "reserve_mw" in profiles and settings.reserve is not None:
        fault = "reserve_mw is not used, since --reserve replaces it"
        cautions.append(Problem("--profiles", fault, "Leave out one or the other"))
    return cautions
