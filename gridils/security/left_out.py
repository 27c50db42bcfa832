"""The cases of a list that could not be run, as a result shows them."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from gridils.findings import Findings


class LeftOut(NamedTuple):
    case: str
    place: str
    reason: str
    mend: str

    def __str__(self) -> str:
        return f"{self.place}: '{self.case}' was left out, as {self.reason}. {self.mend}."


def left_out_table(cases: Iterable[LeftOut] = ()) -> pd.DataFrame:
    return pd.DataFrame(list(cases), columns=list(LeftOut._fields), dtype=object)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ListFindings(Findings):
    """The findings of a study that takes a list of outages."""

    #: Entries of the list that were not understood. Nothing is known of their security.
    left_out: pd.DataFrame = field(default_factory=left_out_table)
