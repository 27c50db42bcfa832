"""Quick access to a column of a table. It does not import pandapower, which workers do without."""

from typing import Any

import numpy as np
import pandas as pd

from gridils.errors import bad_input


def column_cells(table: pd.DataFrame, column: str, table_name: str = "net") -> Any:  # noqa: ANN401
    """The table's own array, which must not be changed. A Series takes ten times as long."""
    if not isinstance(at := table.columns.get_loc(column), int | np.integer):
        raise bad_input(table_name, f"the column {column} is there twice", "Drop one of them")
    # Private to pandas, which is why it is held to one major version.
    return table._get_column_array(at)
