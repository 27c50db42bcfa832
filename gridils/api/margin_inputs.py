"""Reads which of its studies `margin` is asked for, and where."""

import numpy as np

from gridils.arrays import Mask
from gridils.errors import bad_input, nearest
from gridils.grid.model import Grid
from gridils.security.subsystems import Subsystems
from gridils.stability.transfer.shift import Region
from gridils.stability.voltage.growth import MarginRule


def check_options(
    source: str | None, sink: str | None, shift: str, qv: list[str], direction: str, pickup: str
) -> None:
    """Refuses an option that the chosen study would ignore."""
    if (source is None) != (sink is None) or (source is None and shift != "generation"):
        place = "--shift" if source is sink else "--sink" if source is None else "--source"
        raise bad_input(place, "a transfer has two ends", "Give both --source and --sink")
    if source is not None and qv:
        raise bad_input("--qv", "a transfer is asked for too", "Run the two studies apart")
    if source is not None or qv:
        study = "QV curves" if qv else "a transfer"
        for option, value, usable in (
            ("--direction", direction, ["proportional"]),
            ("--pickup", pickup, ["slack"] if qv else ["slack", "given"]),
        ):
            if value not in usable:
                raise bad_input(option, f"'{value}' has no meaning for {study}", "Leave it out")


def transfer_end(parts: Subsystems, text: str, option: str, rule: MarginRule) -> Region:
    region = Region(text, parts.chosen(text, option))
    if parts.has_shares(text) and rule.pickup != "given":
        parts.warnings.append(
            f"The PARTICIPATE block of subsystem '{text}' is not used. Give those shares as the "
            "units' pickup_share, with --pickup given."
        )
    return region


def qv_buses(grid: Grid, parts: Subsystems, place: str) -> Mask:
    if rows := grid.buses.named(place):
        return np.isin(np.arange(len(grid.buses)), rows)
    if parts.path is None and " " not in place and place.lower() != "all":
        raise bad_input("--qv", f"no bus is named '{place}'", nearest(place, grid.buses.name))
    return parts.chosen(place, "--qv")
