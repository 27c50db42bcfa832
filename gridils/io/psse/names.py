"""Names for equipment, which PSS/E knows by its buses and an identifier."""

from collections import Counter

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandapower.auxiliary import pandapowerNet

from gridils.io.names import bus_names, element_names
from gridils.io.psse.raw_file import RawFile
from gridils.io.psse.records import Records


def equipment_name(buses: list[float], identifier: str) -> str:
    """Such as `101_G1` or `4_5_1`. A spreadsheet would take `4-5-1` for a date."""
    return "_".join([*(str(abs(int(bus))) for bus in buses if bus), identifier.upper() or "1"])


def equipment_names(raw: RawFile, records: Records, *fields: str) -> NDArray[np.object_]:
    """From bus fields, then the identifier's."""
    buses = np.array([records.numbers(name) for name in fields[:-1]]).T.tolist()
    names = list(map(equipment_name, buses, records.texts(fields[-1])))
    raw.warnings.extend(
        records.remark(
            pd.Index(names).duplicated(),
            f"Some {records.what} records repeat the buses and identifier of an earlier one; all "
            "are kept, though PSS/E would not keep both",
        )
    )
    return np.array(names, dtype=object)


class MachineFinder:
    """Finds `BUS_ID` by name, or in a net whose units have no such names, as a bus's only unit."""

    def __init__(self, net: pandapowerNet) -> None:
        names = element_names(net.gen)
        self.named = dict(zip(names, net.gen.index.tolist(), strict=True))
        name_of_bus = dict(zip(net.bus.index, bus_names(net.bus), strict=True))
        buses = [name_of_bus.get(bus, "") for bus in net.gen["bus"]]
        counts = Counter(buses)
        self.alone = {
            bus: label
            for bus, name, label in zip(buses, names, net.gen.index.tolist(), strict=True)
            if counts[bus] == 1 and not name.startswith(f"{bus}_")
        }

    def find(self, name: str) -> int | None:
        return self.named.get(name, self.alone.get(name.split("_")[0]))
