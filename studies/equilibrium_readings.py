"""Whether any reading of Devine and Bertsch (2018) gives both of their figures for market power.

They report that it raises generator 5's profit by 469 % and shedding about sixfold. For each
reading of the doubtful data, the price maker's slope is derived from the consumers' data, and
then searched for as a constant until the first figure is met.
"""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
from scipy.optimize import brentq

import gridils
from gridils.io.network import builtin_folder

GENERATOR_2_MW, FUEL_MWH = (1000, 1100), (100, 1000)
PUBLISHED_GAIN_PERCENT = 469
FOLDER = builtin_folder() / "ireland" / "rolling"


def outcome(case: dict, policy: str) -> tuple[float, float]:
    result = gridils.equilibrium("rolling", case, policy=policy)
    return result.firms.set_index("firm").at["generator 5", "profit"], result.shed_mwh


def reading(generator_2_mw: float, fuel_mwh: float, slope: str | float) -> dict:
    plants, groups = (pd.read_csv(FOLDER / f"{name}.csv") for name in ("plants", "consumers"))
    plants.loc[plants["name"] == "generator 2", "capacity_mw"] = generator_2_mw
    groups.loc[groups["name"] == "active", "fuel_mwh"] = fuel_mwh
    return {
        "plants": plants,
        "consumers": groups,
        "hourly": FOLDER / "hourly.csv",
        "conjecture": slope,
        "rolling": {"outage_lognormal": {"location": 2.233, "scale": 1}},
    }


def print_rows(size_mw: float, fuel_mwh: float) -> None:
    competitive = outcome(reading(size_mw, fuel_mwh, "all-groups"), "no-market-power")

    @cache
    def figures(slope: str | float) -> tuple[float, float]:
        profit, shed = np.divide(outcome(reading(size_mw, fuel_mwh, slope), "base"), competitive)
        return 100 * (profit - 1), shed

    fitted = brentq(lambda slope: figures(slope)[0] - PUBLISHED_GAIN_PERCENT, 1, 30, rtol=0.02)
    for slope, label in (("all-groups", "derived"), (fitted, f"{fitted:.1f}")):
        gain, shed = figures(slope)
        print(f"| {size_mw} | {fuel_mwh} | {label} | {gain:.0f} | {shed:.1f} |", flush=True)


def main() -> None:
    print("| Generator 2, MW | Fuel, MWh | Slope | Generator 5's gain, % | Times the shedding |")
    print("| --- " * 5 + "|")
    for size_mw, fuel_mwh in product(GENERATOR_2_MW, FUEL_MWH):
        print_rows(size_mw, fuel_mwh)


if __name__ == "__main__":
    main()
