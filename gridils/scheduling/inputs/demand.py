"""Compiles the loads of a net, with their forecasts, bids and values of lost load."""

import numpy as np
from pandapower import pandapowerNet

from gridils.arrays import Mask
from gridils.errors import Problem, bad_input
from gridils.grid.cells import Cells
from gridils.grid.profiles import load_profiles_mw
from gridils.io.periods import Clock
from gridils.io.profiles import Profiles
from gridils.io.schedule_columns import LOAD_COLUMNS
from gridils.io.scheduling_networks import OWN_PENALTY
from gridils.market.book import BLANK_BID, Book
from gridils.market.penalties import misspelt_columns, penalty_cautions
from gridils.scheduling.inputs.cells import members, offer_blocks
from gridils.scheduling.model.case import LONG_AGO_H, ScheduleLoads
from gridils.scheduling.settings import ModelSettings

_DEFAULT_ERROR_PERCENT = 2.5


def blank_penalty(net: pandapowerNet, settings: ModelSettings) -> float | None:
    return net.get(OWN_PENALTY) if settings.penalty is None else settings.penalty


def compile_loads(
    book: Book,
    profiles: Profiles,
    settings: ModelSettings,
    clock: Clock,
    regions: dict[str, Mask],
) -> tuple[ScheduleLoads, list[Problem]]:
    net, grid, table, bids = book.net, book.grid, book.loads, book.bids
    rows = np.flatnonzero(grid.loads.in_service)
    cells = Cells(net, grid.loads, rows, LOAD_COLUMNS)
    usual_mw = np.repeat(grid.loads.p_mw[rows, None], clock.count, axis=1)
    forecast_mw = load_profiles_mw(cells.ids, usual_mw, profiles, "--profiles", regions)
    size_mw, firm = np.maximum(forecast_mw, 0), cells.flags("firm")

    penalty = blank_penalty(net, settings)
    peak_mw = np.zeros(len(grid.loads))
    peak_mw[rows] = size_mw.max(axis=1)
    if settings.penalty is None and penalty is not None:
        # The net's own penalty is no option that the user gave in vain.
        cautions = misspelt_columns(table)
    else:
        cautions = penalty_cautions(table, peak_mw, penalty)
    cells.refuse(
        cells.numbers("min_shed_mw", 0) > 0,
        "min_shed_mw has no meaning over a day",
        "Leave it blank, and lower the load's profile",
    )
    cap_mw = book.shed_caps_mw[rows]
    reach_mw = np.minimum(cap_mw, np.maximum(peak_mw[rows], 1e-3))
    shed_block_mw, shed_per_mwh = offer_blocks(
        book.penalties, rows, 0 * reach_mw, reach_mw, settings.blocks
    )
    # The last block also takes what a scenario adds to the forecast.
    last = np.maximum((shed_block_mw > 0).sum(axis=1) - 1, 0)
    shed_block_mw[np.arange(len(rows)), last] += np.minimum(cap_mw, 1e9) - reach_mw

    share = bids.share[rows]
    if settings.participation is not None:
        share = settings.participation * ~firm
    responsive_mw = share[:, None] * size_mw
    max_curtail_mw = np.minimum(responsive_mw, bids.max_curtail_mw[rows, None])
    min_curtail_mw = np.maximum(
        bids.min_curtail_mw[rows, None],
        bids.min_curtail_share[rows, None] * size_mw,
    )
    responds = np.asarray((max_curtail_mw > 0).any(axis=1))
    stuck = responds & (min_curtail_mw > max_curtail_mw).all(axis=1)
    if stuck.any():
        fault = "its least curtailment is above its most in every hour, so it cannot respond"
        cautions.append(Problem(cells.listed(stuck), fault, "Lower it, or raise participation"))
    shift_in_mw = cells.numbers("max_shift_in_mw")[:, None]
    max_curtail_mwh, bid = bids.max_curtail_mwh[rows], bids.bid_per_mwh[rows]
    cells.refuse(np.isnan(bid) & responds & (max_curtail_mwh > 0), *BLANK_BID)
    error = cells.numbers("forecast_error_percent", _DEFAULT_ERROR_PERCENT) / 100
    curtailed_h = cells.numbers("curtailed_h", -LONG_AGO_H)
    mend = "Give the hours curtailed, or minus the hours restored"
    cells.refuse(curtailed_h == 0, "curtailed_h is 0", mend)
    loads = ScheduleLoads(
        **members(grid, grid.loads, rows),
        forecast_mw=forecast_mw,
        error=error,
        responsive_mw=responsive_mw,
        min_curtail_mw=min_curtail_mw * responds[:, None],
        max_curtail_mw=max_curtail_mw,
        max_shift_in_mw=np.where(np.isnan(shift_in_mw), responsive_mw, shift_in_mw)
        * (responds[:, None] & (forecast_mw >= 0)),
        pickup_mw=cells.numbers("pickup_mw_per_h", np.inf) * clock.period_h,
        dropoff_mw=cells.numbers("dropoff_mw_per_h", np.inf) * clock.period_h,
        min_curtail_h=np.ceil(cells.periods("min_curtail_h", clock.period_h)).astype(np.int64),
        min_restore_h=np.ceil(cells.periods("min_restore_h", clock.period_h)).astype(np.int64),
        curtailed_h=(curtailed_h / clock.period_h).round(9),
        max_curtail_mwh=max_curtail_mwh,
        bid_per_mwh=np.nan_to_num(bid),
        bid_step_mw=bids.step_mw[rows],
        bid_fall_per_mwh=bids.fall_per_mwh[rows],
        shed_block_mw=shed_block_mw,
        shed_per_mwh=shed_per_mwh,
        max_shed_share=cells.numbers("max_shed_percent", 100) / 100,
    )
    _check_rates(loads, clock.period_h)
    return loads, cautions


def _check_rates(loads: ScheduleLoads, period_h: float) -> None:
    """The limits are on the whole load, so a load that does not respond must meet them too."""
    change_mw = np.diff(loads.forecast_mw, axis=1) * loads.responds[:, None]
    for column, sign, rate_mw in (
        ("pickup", 1, loads.pickup_mw),
        ("dropoff", -1, loads.dropoff_mw),
    ):
        for load, hour in np.argwhere(sign * change_mw > rate_mw[:, None] + 1e-9):
            raise bad_input(
                loads.id[load],
                f"its forecast changes by {change_mw[load, hour]:+,.2f} MW into hour {hour + 2}, "
                f"but {column}_mw_per_h is {rate_mw[load] / period_h:g}",
                "Raise the rate: it limits the whole load, not only the response",
            )
