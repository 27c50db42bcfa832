"""What the controls did between two points of a curve."""

from typing import NamedTuple

import numpy as np

from gridils.arrays import Ints
from gridils.stability.voltage.path import LoadingPath, PathPoint


class Switch(NamedTuple):
    loading: float
    #: The node of the plant, or the one that the device regulates.
    node: int
    event: str
    #: Its row of the devices; None for a plant.
    device: int | None = None


def plant_switches(path: LoadingPath, before: PathPoint) -> list[Switch]:
    found, then, now = [], before.point.side, path.point.side
    for row in np.flatnonzero(then != now).tolist():
        for verb, side in (("leaves", then[row]), ("reaches", now[row])):
            if side:
                event = f"{verb} its {'upper' if side > 0 else 'lower'} reactive limit"
                found.append(Switch(path.loading, int(path.solver.layout.node[row]), event))
    return found


def device_moves(path: LoadingPath, before: PathPoint, fatal: Ints | None = None) -> list[Switch]:
    """`fatal` are the devices whose next move leaves no solution."""
    assert path.devices is not None and before.devices is not None
    devices, then, now = path.devices.topology.grid.devices, before.devices, path.devices.state
    events = dict.fromkeys(() if fatal is None else fatal.tolist(), "moves")
    for row in np.flatnonzero(~devices.continuous & (then.position != now.position)).tolist():
        events[row] = f"steps to {now.position[row]:g}"
    for row in np.flatnonzero(np.isfinite(then.target) != np.isfinite(now.target)).tolist():
        holds = np.isfinite(now.target[row])
        events[row] = "starts to regulate" if holds else f"rests at {now.position[row]:.4g}"
    return [Switch(path.loading, int(devices.node[row]), text, row) for row, text in events.items()]
