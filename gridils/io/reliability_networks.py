"""The built-in systems for reliability, `rts79` and `rbts`. See networks/README.md."""

from pathlib import Path

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from gridils.arrays import Floats
from gridils.io.profiles import OWN_PROFILES
from gridils.io.study_columns import with_study_tables

NAMES = ("rbts", "rts79")

# In percent: each week's peak of the year's, each day's of the week's, each hour of the day's.
_WEEKS = """86.2 90.0 87.8 83.4 88.0 84.1 83.2 80.6 74.0 73.7 71.5 72.7 70.4
    75.0 72.1 80.0 75.4 83.7 87.0 88.0 85.6 81.1 90.0 88.7 89.6 86.1
    75.5 81.6 80.1 88.0 72.2 77.6 80.0 72.9 72.6 70.5 78.0 69.5 72.4
    72.4 74.3 74.4 80.0 88.1 88.5 90.9 94.0 89.0 94.2 97.0 100 95.2"""
_DAYS = "93 100 98 96 94 77 75"
# Winter, summer and the rest of the year, each with a weekday and then a weekend day.
_HOURS = """67 63 60 59 59 60 74 86 95 96 96 95 95 95 93 94 99 100 100 96 91 83 73 63
    78 72 68 66 64 65 66 70 80 88 90 91 90 88 87 87 91 100 99 97 94 92 87 81
    64 60 58 56 56 58 64 76 87 95 99 100 99 100 100 97 96 96 93 92 92 93 87 72
    74 70 66 65 64 62 62 66 81 86 91 93 93 92 91 91 92 94 95 95 100 93 88 80
    63 62 60 58 59 65 72 85 95 99 100 99 93 92 90 88 90 92 96 98 96 90 80 70
    75 73 69 66 65 65 68 74 83 89 92 94 91 90 90 86 85 88 92 100 97 95 90 85"""


def with_year(net: pandapowerNet, folder: Path) -> pandapowerNet:
    """The net with the folder's outage data, and the hourly load of the IEEE RTS."""
    factor = _load_factors()
    net[OWN_PROFILES] = pd.DataFrame({"hour": np.arange(len(factor)) + 1, "load_factor": factor})
    return with_study_tables(net, gens=folder / "gens.csv", branches=folder / "branches.csv")


def _load_factors() -> Floats:
    """52 weeks, from a Monday."""
    weeks, days, hours = (np.array(text.split(), dtype=float) for text in (_WEEKS, _DAYS, _HOURS))
    number = np.arange(1, 53)
    season = np.select([(number <= 8) | (number >= 44), (number >= 18) & (number <= 30)], [0, 1], 2)
    by_day = hours.reshape(3, 2, 24)[season][:, [0, 0, 0, 0, 0, 1, 1]]
    return (weeks[:, None, None] * days[:, None] * by_day / 1e6).ravel().round(7)
