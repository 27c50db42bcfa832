"""Areas, zones and owners, by which subsystems are chosen."""

import numpy as np

from gridils.arrays import Floats, Ints
from gridils.io.psse.raw_file import RawFile
from gridils.io.psse.records import Records

OWNER_COLUMNS = ("owner", "owner_2", "owner_3", "owner_4")


def owners(raw: RawFile, records: Records, bus: Ints) -> dict[str, Floats]:
    """Up to four, blank where there are fewer. The first is by default that of the bus."""
    first = records.settings("O1", raw["bus"].settings("OWNER", 1)[bus])
    numbers = np.stack([first, *(records.settings(f"O{number}") for number in (2, 3, 4))])
    return dict(zip(OWNER_COLUMNS, np.where(numbers > 0, numbers, np.nan), strict=True))


def membership(raw: RawFile, records: Records, bus: Ints) -> dict[str, Floats]:
    """A load's area, zone and owner, which need not be those of its bus."""
    return {
        name.lower(): records.settings(name, raw["bus"].settings(name, 1)[bus])
        for name in ("AREA", "ZONE", "OWNER")
    }
