"""The forms in which data can be given."""

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    from pandapower import pandapowerNet
    from pandas import DataFrame
else:
    # Stand-ins, as importing the real ones takes seconds.
    pandapowerNet, DataFrame = type("pandapowerNet", (), {}), type("DataFrame", (), {})

FileSource: TypeAlias = str | os.PathLike[str]
#: A net, a file, a built-in name or `pandapower:NAME`.
NetSource: TypeAlias = pandapowerNet | FileSource
TableSource: TypeAlias = FileSource | DataFrame
#: A kind of list such as `n-1`, a file or table, or the elements of each outage by its name.
OutageSource: TypeAlias = TableSource | Mapping[str, str | Iterable[str]]
CaseSource: TypeAlias = FileSource | Mapping[str, Any]
