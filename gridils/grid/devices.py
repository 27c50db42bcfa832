"""What the compilers of tap changers and of switched shunts share."""

import math
from typing import Any

import numpy as np

from gridils.arrays import Floats, Mask
from gridils.grid.columns import Table

_MOST_POSITIONS = 10_000


def checked_band(table: Table, on: Mask, prefix: str, quantity: str) -> Floats:
    """Shape (2, rows), from columns such as `tap_min_vm_pu` and `tap_max_vm_pu`."""
    columns = f"{prefix}min_{quantity}", f"{prefix}max_{quantity}"
    band = np.stack([table.numbers(column) for column in columns])
    table.refuse(
        on & ~(band[0] <= band[1]),
        "it regulates, but {} and {} are blank or crossed".format(*columns),
        f"Give both ends of its band, or leave {prefix}control blank",
    )
    return band


def check_range(table: Table, on: Mask, least: Floats, most: Floats, columns: str) -> None:
    table.refuse(
        on & ~((least <= most) & (most - least <= _MOST_POSITIONS)),
        f"it regulates, but {columns} are blank, crossed or over {_MOST_POSITIONS:,} apart",
        "Give its lowest and highest position",
    )


def tabulated_positions(least: float, most: float, present: float) -> Floats:
    """The whole positions, the ends of the range, and the present position."""
    whole = np.arange(math.ceil(min(least, present)), math.floor(max(most, present)) + 1)
    return np.unique(np.r_[whole, least, most, present])


def device_fields(table: Table, on: Mask, **fields: Any) -> dict[str, Any]:  # noqa: ANN401
    """The fields of `Devices` for the marked rows. Arrays are given for the whole table."""
    rows = np.flatnonzero(on)
    identity = table.identity()
    identity["name"] = [identity["name"][row] for row in rows]
    return {
        name: values if isinstance(values, list) else np.full(len(table), values)[rows]
        for name, values in (identity | {"in_service": True} | fields).items()
    }
