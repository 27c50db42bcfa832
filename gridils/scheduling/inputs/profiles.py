"""Gathers a day's profiles, and accounts for every column that has no effect."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from gridils.arrays import Mask
from gridils.errors import Problem, bad_input, listed
from gridils.grid.model import Grid
from gridils.io.limits import MOST_BLOCK_HOURS, MOST_HOURS, check_count
from gridils.io.periods import Clock, Span
from gridils.io.profile_headings import REGIONS, RESERVES, TOTALS, UNIT_TABLES, bus_regions
from gridils.io.profiles import OWN_PROFILES, Profiles, read_profiles
from gridils.io.tables import TableSource
from gridils.scheduling.model.case import Loads
from gridils.scheduling.settings import ModelSettings


def day_profiles(
    net: pandapowerNet, source: TableSource | Sequence[TableSource] | None, settings: ModelSettings
) -> tuple[Profiles, Clock]:
    """The given profiles, and those of the net that they do not replace."""
    sources = source if isinstance(source, list | tuple) else [source] * (source is not None)
    given, clock = read_profiles(net, sources, settings.span)
    if settings.day is not None and not clock.is_dated:
        raise bad_input("--day", "no profile has dates", "Date their rows, or leave it out")
    mend = "Give fewer --hours or --blocks, or longer periods"
    check_count(clock.count, MOST_HOURS, "periods", "the day", mend)
    check_count(clock.count * settings.blocks, MOST_BLOCK_HOURS, "blocks", "each cost curve", mend)
    table = net.get(OWN_PROFILES)
    if not isinstance(table, pd.DataFrame):
        return given, clock
    own, own_clock = read_profiles(net, [table], Span(len(table)))
    if any(key in TOTALS or _is_region(key) for key in given):
        own = {key: values for key, values in own.items() if key not in TOTALS}
    replaced = {key.removesuffix(" max_mw") for key in given}
    replaced |= {"reserve_mw"} if settings.reserve is not None else set()
    own = {key: values for key, values in own.items() if key not in replaced and _is_used(net, key)}
    if own and own_clock.length_h != clock.length_h:
        raise bad_input(
            f"net.{OWN_PROFILES}",
            f"it has {len(table)} hours and the study has {clock.length_h:g}",
            f"Set --hours {len(table)}, or give {listed(own)} in --profiles",
        )
    return {key: values.repeat(60 // clock.minutes) for key, values in own.items()} | given, clock


def _is_region(key: str) -> bool:
    return key.split(":")[0] in REGIONS and not key.endswith(RESERVES)


def _is_element(key: str) -> bool:
    return key.split(":")[0] in ("load", *UNIT_TABLES)


def _is_used(net: pandapowerNet, key: str) -> bool:
    table, _, index = key.split()[0].partition(":")
    return not _is_element(key) or bool(net[table].at[int(index), "in_service"])


def region_nodes(net: pandapowerNet, grid: Grid) -> dict[str, Mask]:
    """The nodes of the `system`, and of each area and zone."""
    nodes = {"system": np.ones(len(grid.nodes), dtype=bool)}
    node_of = dict(zip(grid.buses.index.tolist(), grid.buses.node.tolist(), strict=True))
    for kind in REGIONS:
        for bus, label in bus_regions(net, kind).items():
            if (key := f"{kind}:{label}") not in nodes:
                nodes[key] = np.zeros(len(grid.nodes), dtype=bool)
            nodes[key][node_of[bus]] = True
    return nodes


def unused_profiles(
    net: pandapowerNet,
    profiles: Profiles,
    scheduled: list[str],
    loads: Loads,
    regions: dict[str, Mask],
    settings: ModelSettings,
) -> list[Problem]:
    cautions, known = [], set(scheduled)
    left = [key for key in profiles if _is_element(key) and key.split()[0] not in known]
    off = [key for key in left if not _is_used(net, key)]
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
    covered = np.isin(loads.id, list(profiles))
    for key in filter(_is_region, profiles):
        covered |= regions[key]
    if "load_factor" in profiles and covered.all():
        fault = "load_factor is not used, since every load has another column"
        cautions.append(Problem("--profiles", fault, "Leave out one or the other"))
    if any(map(_is_region, profiles)) and not covered.all() and profiles.keys().isdisjoint(TOTALS):
        fault = "its area or zone has no column, so it keeps its p_mw all day"
        rest = listed(np.array(loads.id)[~covered])
        cautions.append(Problem(rest, fault, "Add one, or load_mw or load_factor"))
    if "reserve_mw" in profiles and settings.reserve is not None:
        fault = "reserve_mw is not used, since --reserve replaces it"
        cautions.append(Problem("--profiles", fault, "Leave out one or the other"))
    return cautions
