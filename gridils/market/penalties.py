"""The loads' offers to be shed, from the columns of `net.load`."""

import re
from difflib import get_close_matches
from functools import lru_cache

import numpy as np

from gridils.arrays import Floats
from gridils.errors import Problem
from gridils.grid.columns import Table
from gridils.grid.used_offers import Used
from gridils.market.offers import Offers

DEFAULT_PENALTY_PER_MWH = 1000.0

_STEP = re.compile(r"penalty_step([1-9]\d*)_(mw|per_mwh)")
_COLUMNS = ("penalty_per_mwh", "penalty_per_mw2h", "min_shed_mw", "max_shed_mw", "firm")


def load_offers(loads: Table, penalty_per_mwh: float | None) -> Offers:
    """`penalty_per_mwh` stands in for the blank cells of the column of that name."""
    blank = DEFAULT_PENALTY_PER_MWH if penalty_per_mwh is None else penalty_per_mwh
    price = _amounts(loads, "penalty_per_mwh", blank)
    numbers = {int(found[1]) for name in loads.frame if (found := _STEP.fullmatch(str(name)))}
    rows = [np.zeros(0, dtype=np.int64)]
    from_mw: list[Floats] = [np.zeros(0)]
    rises: list[Floats] = [np.zeros(0)]
    last_mw, last_price = np.full(len(loads), -np.inf), price
    for number in sorted(numbers):
        mw_column, price_column = f"penalty_step{number}_mw", f"penalty_step{number}_per_mwh"
        step_mw, step_price = _amounts(loads, mw_column), _amounts(loads, price_column)
        given = ~np.isnan(step_mw)
        loads.refuse(
            given == np.isnan(step_price),
            f"only one of {mw_column} and {price_column} is given",
            "Give both or neither",
        )
        loads.refuse(
            step_mw <= last_mw,
            f"{mw_column} is not above the step before",
            "Give the MW shed from which the step's price applies, not the step's width",
        )
        loads.refuse(
            step_price < last_price,
            f"{price_column} is below the price before it",
            "Give penalties that rise with the amount shed, or split the load in two",
        )
        rows.append(np.flatnonzero(given))
        from_mw.append(step_mw[given])
        rises.append((step_price - last_price)[given])
        last_mw, last_price = np.fmax(last_mw, step_mw), np.fmax(last_price, step_price)
    return Offers(
        fixed_per_h=np.zeros(len(loads)),
        price_per_mwh=price,
        quadratic_per_mw2h=_amounts(loads, "penalty_per_mw2h", 0),
        step_row=np.concatenate(rows),
        step_mw=np.concatenate(from_mw),
        step_rise_per_mwh=np.concatenate(rises),
    )


def shed_caps_mw(loads: Table) -> Floats:
    """The most that each load may be shed, whatever its size."""
    most_mw = loads.numbers("max_shed_mw", np.inf)
    loads.refuse(most_mw < 0, "max_shed_mw is negative", "Give zero or more")
    used = Used.of(loads)
    most_mw = (most_mw - used.contract_mw - used.shed_mw).clip(0)
    return np.where(loads.flags("firm", False), 0.0, most_mw)


def sheddable_mw(loads: Table, demand_mw: Floats) -> tuple[Floats, Floats]:
    """The least and the most that each load may be shed. A negative load is never shed."""
    size_mw = np.maximum(demand_mw, 0)
    most_mw = np.minimum(shed_caps_mw(loads), size_mw)
    least_mw = np.where(size_mw > 0, _amounts(loads, "min_shed_mw", 0), 0)
    least_mw = (least_mw - Used.of(loads).total_mw).clip(0)
    loads.refuse(
        least_mw > most_mw + 1e-9,
        "min_shed_mw is more than the load, its max_shed_mw or its being firm allows",
        "Lower min_shed_mw",
    )
    return np.minimum(least_mw, most_mw), most_mw


def penalty_cautions(loads: Table, demand_mw: Floats, penalty: float | None) -> list[Problem]:
    """Where the default penalty was used, where the given one was not, and what is misspelt."""
    blank = np.isnan(loads.numbers("penalty_per_mwh")) & (demand_mw > 0)
    cautions = []
    if penalty is None:
        cautions += loads.problems(
            blank & ~loads.flags("firm", False),
            f"no penalty is given, so {DEFAULT_PENALTY_PER_MWH:,.0f} per MWh is used",
            "Set --penalty, or penalty_per_mwh with --loads",
            "penalty",
        )
    elif not blank.any():
        fault = "it has no effect, since every load has its own penalty_per_mwh"
        cautions.append(Problem("--penalty", fault, "Change those with --loads", "penalty"))
    return cautions + misspelt_columns(loads)


def misspelt_columns(loads: Table) -> list[Problem]:
    """Columns that look meant for shedding, and are not read."""
    cautions = []
    for name in map(str, loads.frame):
        close = _close_column(name.lower())
        known = name in _COLUMNS or _STEP.fullmatch(name)
        if not known and (close or name.lower().startswith("penalty")):
            mend = f"If it is meant for this study, rename it '{close or _COLUMNS[0]}'"
            fault = f"the column '{name}' is not read"
            cautions.append(Problem("net.load", fault, mend, "penalty"))
    return cautions


@lru_cache(maxsize=256)
def _close_column(name: str) -> str:
    return "".join(get_close_matches(name, _COLUMNS, n=1, cutoff=0.85))


def _amounts(loads: Table, column: str, blank: float = np.nan) -> Floats:
    values = loads.numbers(column, blank)
    loads.refuse(
        (values < 0) | np.isinf(values),
        f"{column} is negative or infinite",
        "Give zero or more; set firm to True for a load that must not be shed",
    )
    return values
