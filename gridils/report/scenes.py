"""What a result shows on the map of its network. The report and `plot()` both draw from this.

Elements go by their ids, such as `line:7`; a bus is `bus:INDEX`.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

Shape = Literal["circle", "square", "diamond", "pentagon", "triangle-up", "triangle-down"]
AT_LIMIT_PERCENT, HEAVY_PERCENT = 99.9, 80


@dataclass(frozen=True)
class Mark:
    """Outlines these elements where they stand. Their texts, if any, show on hover."""

    label: str
    elements: Mapping[str, str] | Sequence[str]
    shape: Shape = "circle"

    @property
    def texts(self) -> Mapping[str, str]:
        given = self.elements
        return given if isinstance(given, Mapping) else dict.fromkeys(given, "")


@dataclass(frozen=True)
class Scene:
    """One state of the network. What it does not give is drawn grey."""

    name: str = ""
    #: By their label with its unit, the values that can colour the buses. The first does at first.
    colours: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    loading_percent: Mapping[str, float] = field(default_factory=dict)
    #: Branches are dashed; any other element is crossed out at its bus.
    out: Sequence[str] = ()
    out_label: str = "tripped"
    marks: Sequence[Mark] = ()
    #: A sentence or two, shown with the map.
    text: str = ""
    #: An outage's id. A cell that holds this or `name`, in a column of outages, chooses the scene.
    key: str = ""
    #: By label, the value at the buses that `colours` leaves out.
    elsewhere: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class NetworkMap:
    """Scenes of one network, among which the reader of a report chooses."""

    title: str
    scenes: Sequence[Scene]
    #: What the reader chooses among several scenes, such as `outage`.
    choice: str = "outage"
    #: Scenes in time have a slider, and share their scales of colour.
    in_time: bool = False
    #: By title, tables whose first column holds keys. The chosen scene's rows show with the map.
    details: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    #: The scene that is shown at first, and that `plot()` draws.
    first: int = 0


def ids_of(table: pd.DataFrame | pd.Series, kind: str = "bus") -> list[str]:
    """Of a result's table, indexed by table and index, or by the index of one `kind` alone."""
    if table.index.nlevels == 2:
        return [f"{name}:{index}" for name, index in table.index]
    return [f"{kind}:{index}" for index in table.index]


def by_id(values: pd.Series, kind: str = "bus") -> dict[str, float]:
    """A column of a result's table, without its blanks. Of three windings, the highest counts."""
    values = values[np.isfinite(values.astype(float))].sort_values()
    return dict(zip(ids_of(values, kind), values.tolist(), strict=True))


def tripped_in(*tables: pd.DataFrame) -> list[str]:
    """Of tables of branches or units."""
    states = ("tripped", "partly tripped")
    return [key for table in tables for key in ids_of(table[table["state"].isin(states)])]


def amounts(elements: Iterable[str], mw: Iterable[float]) -> dict[str, str]:
    """Texts for a `Mark`."""
    return {key: f"{abs(size):,.1f} MW" for key, size in zip(elements, mw, strict=True)}
