"""pandapower tables filled a column at a time, which is far faster than row by row."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from gridils.arrays import Floats, Ints

_BLANKS = {"O": None, "b": False, "f": np.nan}


def fill(net: pandapowerNet, table: str, index: Ints, columns: dict[str, Any]) -> None:
    """Replaces an empty table. Its standard columns keep their types, and are blank by default."""
    labels = pd.Index(index, dtype=np.int64)
    data = {}
    for name, dtype in net[table].dtypes.items():
        values = columns.get(name, _BLANKS.get(dtype.kind))
        if values is None:
            values = [None] * len(labels)
        data[name] = pd.Series(values, index=labels, dtype=dtype)
    extra = {name: values for name, values in columns.items() if name not in data}
    net[table] = pd.DataFrame(data | extra, index=labels)


def blank_if_unlimited(limits: Floats) -> Floats:
    return np.where(np.isinf(limits), np.nan, limits)
