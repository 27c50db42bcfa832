"""The buses and branches of a map, placed. Both the still map and the report's start from this."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridils.arrays import Floats, Ints
from gridils.grid.directory import END_COLUMNS
from gridils.report.layout import place
from gridils.report.scenes import ids_of


@dataclass(frozen=True)
class Drawing:
    #: The buses come first, in the order of `position`.
    elements: pd.DataFrame
    #: For each element, the rows of its three buses; -1 where it has fewer.
    ends: Ints
    position: Floats
    #: How much longer a unit of y is drawn than one of x.
    aspect: float
    caption: str

    @classmethod
    def of(cls, elements: pd.DataFrame) -> "Drawing":
        buses = elements[elements.index.str.startswith("bus:")]
        rows = pd.Index(buses["bus_index"])
        ends = np.column_stack([rows.get_indexer(elements[name]) for name in END_COLUMNS])
        given = buses[["x", "y"]].to_numpy(dtype=float)
        position, caption = place(given, _edges(ends)[0])
        aspect = 1.0
        # Degrees of longitude are shorter than those of latitude.
        if not caption.startswith("Schematic") and (np.abs(position) <= (180, 80)).all():
            aspect = float(1 / np.cos(np.radians(position[:, 1].mean())))
        return cls(elements, ends, position, aspect, caption)

    def edges(self) -> tuple[Ints, Ints]:
        """Pairs of bus rows, and the element of each. Windings are drawn from the hv bus."""
        return _edges(self.ends)


def _edges(ends: Ints) -> tuple[Ints, Ints]:
    rows, far = np.nonzero(ends[:, 1:] >= 0)
    return np.column_stack([ends[rows, 0], ends[rows, far + 1]]), rows


def elements_of_release(buses: pd.DataFrame, branches: pd.DataFrame) -> pd.DataFrame:
    """A result saved by release 0.1.0 has no `network_elements`; these tables give most of it."""
    if "x" not in buses or "from_bus_index" not in branches:
        return pd.DataFrame()
    rows = {
        key: {"name": name, "known_as": name, "bus_index": index, "x": x, "y": y}
        for key, (index, name, x, y) in zip(
            ids_of(buses), buses[["name", "x", "y"]].itertuples(), strict=True
        )
    }
    ends: dict[str, dict[int, str]] = {}
    for key, row in zip(ids_of(branches), branches.itertuples(), strict=True):
        own = ends.setdefault(key, {})
        own |= {row.from_bus_index: row.from_bus, row.to_bus_index: row.to_bus}
        own.pop(-1, None)
        rows[key] = dict(zip(END_COLUMNS, own, strict=False))
        rows[key] |= {"known_as": "-".join(own.values()), "off": row.state == "out of service"}
    columns = ["name", "known_as", *END_COLUMNS, "x", "y", "off"]
    table = pd.DataFrame(list(rows.values()), list(rows), columns)
    table[END_COLUMNS] = table[END_COLUMNS].fillna(-1).astype(np.int64)
    return table.assign(label="", vn_kv=np.nan, in_service=~table.pop("off").eq(True))


def colour_range(values: Floats) -> tuple[float, float]:
    """On a large net a few extreme buses must not take all the colours."""
    low, high = float(values.min()), float(values.max())
    if len(values) > 100:
        inner_low, inner_high = np.percentile(values, [1, 99]).tolist()
        if 1e-3 * (high - low) < 3 * (inner_high - inner_low) < high - low:
            return inner_low, inner_high
    if high - low < 1e-4 * max(abs(high), 1):
        # One value: a scale from zero, not one that magnifies its last digits.
        return (min(low, 0), max(high, 0)) if abs(high) > 1e-3 else (0, 1)
    return low, high
