"""Whether any reading of Devine and Bertsch (2018) gives both of their figures for market power.

They report that it raises generator 5's profit by 469 % and shedding about sixfold. Both figures
are printed for each reading of the doubtful data: generator 2's size, the fuel store and the slope.
"""

from itertools import product

import numpy as np
import pandas as pd

import gridils
from gridils.io.network import builtin_folder

GENERATOR_2_MW, FUEL_MWH = (1000, 1050, 1100), (1000, 100)
FOLDER = builtin_folder() / "ireland" / "rolling"


def outcome(case: dict, policy: str) -> tuple[float, float]:
    result = gridils.equilibrium("rolling", case, policy=policy)
    return result.firms.set_index("firm").at["generator 5", "profit"], result.shed_mwh


def reading(generator_2_mw: float, fuel_mwh: float, slope: str) -> dict:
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
    for slope in ("all-groups", "printed"):
        profit, shed = np.divide(outcome(reading(size_mw, fuel_mwh, slope), "base"), competitive)
        row = (size_mw, fuel_mwh, slope, f"{100 * (profit - 1):.0f}", f"{shed:.1f}")
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def main() -> None:
    print("| Generator 2, MW | Fuel, MWh | Slope | Generator 5's gain, % | Times the shedding |")
    print("| --- " * 5 + "|")
    for size_mw, fuel_mwh in product(GENERATOR_2_MW, FUEL_MWH):
        print_rows(size_mw, fuel_mwh)


if __name__ == "__main__":
    main()
