"""Everything that is measured, as named blocks of one vector, so that sums need no special case.

The vector of one state in one hour holds rates: MW, money an hour, and 1 or 0 for what holds or
does not. Times the hours, it holds what a year in that state would come to.
"""

from enum import IntEnum
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from gridils.arrays import Floats, Ints
from gridils.grid.model import Grid
from gridils.shedding.limits import Kind

#: The figures that get an interval from single draws. The three `short` ones are the control.
HEADLINES = (
    *("lost", "hours", "entries", "cost", "cut_off", "called", "avoided", "unsolved"),
    "at_minimums",
    *("short", "short_hours", "short_entries"),
)
#: Which of the control's figures corrects a block.
Family = Literal["energy", "hours", "entries", "none"]
LIMIT_KINDS: tuple[Kind, ...] = (*get_args(get_args(Kind)[0]), "shedding")
PRICES = ("lsmp", "lsmp_energy", "lsmp_loss", "lsmp_congestion", "lsmp_voltage")


class Rule(IntEnum):
    """How a state is counted. Each applies where those before it give no solution."""

    AS_SHED = 0
    BELOW_MINIMUMS = 1
    SPILLED = 2
    FIRM_LOAD = 3
    DC = 4
    ALL_LOST = 5


class Record(NamedTuple):
    """The entries of a vector that are not zero. A place may come more than once."""

    place: Ints
    value: Floats


EMPTY = Record(np.zeros(0, dtype=np.int32), np.zeros(0))


class Measures:
    def __init__(self, grid: Grid, component_count: int, bin_count: int) -> None:
        buses, loads, branches, nodes = (
            len(grid.buses),
            len(grid.loads),
            len(grid.branches),
            len(grid.nodes),
        )
        rows = {"flow": branches, "angle": branches, "interface": len(grid.interfaces)}
        rows |= {"voltage": nodes, "voltage deviation": nodes, "shedding": loads}
        #: Each kind of limit has a lower and an upper one for each of so many rows.
        self.limit_rows = {kind: rows.get(kind, len(grid.units)) for kind in LIMIT_KINDS}
        starts = 2 * np.cumsum([0, *self.limit_rows.values()])
        self._limit_start = dict(zip(LIMIT_KINDS, starts.tolist(), strict=False))

        headline: dict[str, Family] = {"lost": "energy", "cost": "energy"}
        headline |= {"hours": "hours", "entries": "entries"}
        blocks: list[tuple[str, int, Family]] = [
            *((name, 1, headline.get(name, "none")) for name in HEADLINES),
            *((name, 1, "energy") for name in ("tied", "doubted")),
            *((name, 1, "none") for name in ("unpriced", "call_cost")),
            *((name, len(Rule), "none") for name in ("rule_hours", "rule_lost", "rule_load")),
            *((name, 1, "none") for name in ("cleared", "audited", "missed", "missed_lost")),
            *((name, buses, "energy") for name in ("bus_lost", "bus_cost")),
            *((name, buses, "none") for name in ("bus_cut_off", "bus_avoided")),
            ("bus_hours", buses, "hours"),
            ("bus_entries", buses, "entries"),
            *((name, buses, "hours") for name in (*PRICES, "worth")),
            *((name, loads, "energy") for name in ("load_lost", "load_penalty")),
            *((name, loads, "none") for name in ("load_called", "load_call_cost")),
            *((name, loads, "none") for name in ("load_hours", "load_entries")),
            *((name, int(starts[-1]), "hours") for name in ("limit_price", "limit_hours")),
            ("limit_shared", int(starts[-1]), "hours"),
            ("element_lost", component_count, "energy"),
            ("element_unsolved", component_count, "none"),
            # By hour, less the control. See `cells.HOUR_ROWS`.
            ("by_hour", 5 * (bin_count + 1), "none"),
        ]
        ends = np.cumsum([size for _, size, _ in blocks]).tolist()
        self._slices = {
            name: slice(end - size, end) for (name, size, _), end in zip(blocks, ends, strict=True)
        }
        self.size, self.bin_count = ends[-1], bin_count
        self.family = np.repeat([family for *_, family in blocks], [size for _, size, _ in blocks])
        #: What is lost or not, in the system, at each bus and under each contract: where it has
        #: its MW, its hours and its entries.
        self.amounts, self.hours, self.entries = (
            np.r_[self[system], self[f"bus_{system}"], self[load]]
            for system, load in (
                ("lost", "load_called"),
                ("hours", "load_hours"),
                ("entries", "load_entries"),
            )
        )

    def __getitem__(self, name: str) -> slice:
        return self._slices[name]

    def at(self, name: str) -> int:
        return self._slices[name].start

    def zeros(self) -> Floats:
        """Without the block by hour, which is long and is filled apart."""
        return np.zeros(self.at("by_hour"))

    def limit_at(self, kind: Kind, row: Any, is_upper: Any) -> Any:  # noqa: ANN401
        """The place in a block of limits, for one limit or for arrays of them."""
        return self._limit_start[kind] + 2 * row + is_upper
