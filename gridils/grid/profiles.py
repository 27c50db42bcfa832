"""What the columns of a table of profiles mean for a grid's loads and units."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from gridils.arrays import Floats, Mask
from gridils.errors import Problem, bad_input, listed
from gridils.grid.model import Grid
from gridils.io.periods import Clock, Span
from gridils.io.profile_headings import REGIONS, RESERVES, TOTALS, UNIT_TABLES, bus_regions
from gridils.io.profiles import OWN_PROFILES, Profiles, read_profiles


def own_profiles(net: pandapowerNet, given: Profiles) -> tuple[Profiles, Clock]:
    """The net's own profiles that the `given` ones do not replace."""
    table = net.get(OWN_PROFILES)
    if not isinstance(table, pd.DataFrame):
        return {}, Clock(0)
    own, clock = read_profiles(net, [table], Span(len(table)))
    replaced = {key.removesuffix(" max_mw") for key in given}
    if any(key in TOTALS or is_region(key) for key in given):
        replaced |= set(TOTALS)
    return {key: own[key] for key in own if key not in replaced and is_used(net, key)}, clock


def is_region(key: str) -> bool:
    return key.split(":")[0] in REGIONS and not key.endswith(RESERVES)


def is_element(key: str) -> bool:
    return key.split(":")[0] in ("load", *UNIT_TABLES)


def is_used(net: pandapowerNet, key: str) -> bool:
    table, _, index = key.split()[0].partition(":")
    return not is_element(key) or bool(net[table].at[int(index), "in_service"])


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


def load_profiles_mw(
    ids: list[str], usual_mw: Floats, profiles: Profiles, place: str, regions: dict[str, Mask]
) -> Floats:
    """Each load's own profile, or else its share of its region or of the total.

    NaN leaves `usual_mw` in place. `regions` marks the loads of each area and zone.
    """
    blank = np.full(usual_mw.shape[1], np.nan)
    own_mw = np.array([profiles.get(key, blank) for key in ids]).reshape(usual_mw.shape)
    given = [key for key in regions if key in profiles]
    if (np.sum([regions[key] for key in given], axis=0) > 1).any():
        raise bad_input(
            place, "a load is in an area and a zone that both have a column", "Keep one"
        )
    for key, inside in [
        *((key, regions[key]) for key in given),
        ("load_mw", np.ones(len(ids), bool)),
    ]:
        if key in profiles:
            shared = np.isnan(own_mw) & inside[:, None]
            rest_mw = profiles[key] - np.nansum(own_mw[inside], axis=0)
            factor = _factor(place, key, rest_mw, (usual_mw * shared).sum(axis=0))
            own_mw = np.where(shared, usual_mw * factor, own_mw)
    factor = np.nan_to_num(profiles.get("load_factor", blank), nan=1.0)
    return np.where(np.isnan(own_mw), usual_mw * factor, own_mw)


def _factor(place: str, key: str, rest_mw: Floats, shared_mw: Floats) -> Floats:
    if (unshareable := (rest_mw < -1e-3) | ((shared_mw <= 0) & (rest_mw > 1e-3))).any():
        hour = unshareable.argmax()
        raise bad_input(
            place,
            f"in hour {hour + 1}, {key} leaves {rest_mw[hour]:,.3f} MW for the loads that "
            f"have no column of their own, whose usual total is {shared_mw[hour]:,.3f} MW",
            f"Correct {key}, or leave it out",
        )
    return rest_mw / np.where(shared_mw > 0, shared_mw, np.inf)


def unit_profiles(ids: list[str], profiles: Profiles, names: tuple[str, ...], count: int) -> Floats:
    """Each unit's profile under one of these endings of its id, or NaN."""
    values = np.full((len(ids), count), np.nan)
    for at, element in enumerate(ids):
        keys = [key for name in names if (key := f"{element} {name}".strip()) in profiles]
        if len(keys) > 1:
            raise bad_input(
                "--profiles", f"{element} has two columns for its most output", "Keep one"
            )
        if keys:
            values[at] = profiles[keys[0]]
    return values


def coverage_cautions(
    ids: list[str], profiles: Profiles, regions: dict[str, Mask]
) -> list[Problem]:
    """Where a load has no profile though others have, or a profile has no load."""
    cautions = []
    covered = np.isin(ids, list(profiles))
    for key in filter(is_region, profiles):
        covered |= regions[key]
    if "load_factor" in profiles and covered.all():
        fault = "load_factor is not used, since every load has another column"
        cautions.append(Problem("--profiles", fault, "Leave out one or the other"))
    if any(map(is_region, profiles)) and not covered.all() and profiles.keys().isdisjoint(TOTALS):
        fault = "its area or zone has no column, so it keeps its p_mw all day"
        rest = listed(np.array(ids)[~covered])
        cautions.append(Problem(rest, fault, "Add one, or load_mw or load_factor"))
    return cautions
