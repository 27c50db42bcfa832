"""The range of a DC link in both directions, and the ratings of its converters."""

import numpy as np

from gridils.arrays import Floats, Ints, Mask
from gridils.grid.columns import Table
from gridils.grid.model import CapabilityCurve

_ENDS = ("from", "to")
# A polygon with these corners lies inside a converter's circle, by at most 0.12 % of its radius.
_CORNERS_RAD = np.linspace(np.pi, 0, 33)
_FAR_MW = 1e5


def link_fields(table: Table) -> list[tuple[str, dict[str, Floats]]]:
    """The fields of `Units` for each end. The limits on MW are those of the end that now sends.

    A link may reverse only if its `min_p_mw` is given.
    """
    p_mw = table.numbers("p_mw")
    efficiency, loss_mw = 1 - table.numbers("loss_percent") / 100, table.numbers("loss_mw")
    on = table.flags("in_service", True)
    table.refuse(on & (efficiency <= 0), "loss_percent is 100 or more", "Give its real losses")
    efficiency = np.where(efficiency > 0, efficiency, 1.0)
    forward, sent_mw = p_mw >= 0, np.abs(p_mw)
    top_mw = table.numbers("max_p_mw", sent_mw)
    bottom_mw = table.numbers("min_p_mw", np.where(forward, 0, -top_mw))
    least_mw, most_mw = np.where(forward, [bottom_mw, top_mw], [-top_mw, -bottom_mw])
    least_mw = np.where(np.isnan(table.numbers("min_p_mw")), np.maximum(least_mw, 0), least_mw)

    rating_mva, low_mvar, high_mvar = _converters(table)
    rated_mw = np.sqrt(np.maximum(rating_mva**2 - np.clip(0, low_mvar, high_mvar) ** 2, 0))
    slope = _mvar_per_mw(table)
    rated_mw = np.where(np.isnan(slope), rated_mw, rating_mva / np.hypot(1, slope))
    near_mw, far_mw = np.where(forward, rated_mw, rated_mw[::-1])
    most_mw = np.minimum(most_mw, np.minimum(near_mw, (far_mw + loss_mw) / efficiency))
    back_mw = np.minimum(near_mw, np.maximum(far_mw - loss_mw, 0) * efficiency)
    least_mw = np.minimum(np.maximum(least_mw, -back_mw), most_mw)
    return [
        (
            end,
            {
                "p_mw": np.where(sends, -sent_mw, sent_mw * efficiency - loss_mw),
                "vm_pu": table.numbers(f"vm_{end}_pu"),
                "min_p_mw": np.where(sends, -most_mw, -np.inf),
                "max_p_mw": np.where(sends, -least_mw, np.inf),
                "min_q_mvar": low,
                "max_q_mvar": high,
            },
        )
        for end, sends, low, high in zip(
            _ENDS, (forward, ~forward), low_mvar, high_mvar, strict=True
        )
    ]


def converter_curves(
    table: Table, rows: Ints, on: Mask, reach_mw: Floats
) -> dict[int, CapabilityCurve]:
    """The Mvar of each converter by its MW, where a rating or a power factor sets them.

    `rows` are those of the ends, and `reach_mw` is the most that each link can send.
    """
    rating_mva, low_mvar, high_mvar = (each.ravel() for each in _converters(table))
    on, slope, curves = np.tile(on, 2), _mvar_per_mw(table).ravel(), {}
    for at in np.flatnonzero(on & np.isfinite(rating_mva) & (low_mvar < high_mvar)):
        p_mw, q_mvar = rating_mva[at] * np.stack([np.cos(_CORNERS_RAD), np.sin(_CORNERS_RAD)])
        limits_mvar = np.clip([-q_mvar, q_mvar], low_mvar[at], high_mvar[at])
        curves[int(rows[at])] = CapabilityCurve(p_mw, *limits_mvar)
    for at in np.flatnonzero(on & np.isfinite(slope)):
        p_mw = np.array([-2, 2]) * min(reach_mw[at % len(table)], _FAR_MW)
        curves[int(rows[at])] = CapabilityCurve(p_mw, slope[at] * p_mw, slope[at] * p_mw)
    return curves


def _mvar_per_mw(table: Table) -> Floats:
    """Of each converter that keeps the power factor of its set-point; NaN for the others."""
    _, low_mvar, high_mvar = _converters(table)
    p_mw = table.numbers("p_mw")
    sent_mw = np.abs(p_mw)
    received_mw = sent_mw * (1 - table.numbers("loss_percent") / 100) - table.numbers("loss_mw")
    fed_mw = np.where(p_mw >= 0, [-sent_mw, received_mw], [received_mw, -sent_mw])
    follows = table.flags("constant_power_factor", False) & (low_mvar == high_mvar) & (fed_mw != 0)
    return np.divide(high_mvar, fed_mw, out=np.full(fed_mw.shape, np.nan), where=follows)


def _converters(table: Table) -> tuple[Floats, Floats, Floats]:
    """The rating, and the least and most Mvar, each of shape (2, links)."""
    rating_mva = np.stack([table.amounts(f"sn_{end}_mva", 0) for end in _ENDS])
    return (
        np.where(rating_mva > 0, rating_mva, np.inf),
        np.stack([table.numbers(f"min_q_{end}_mvar", -np.inf) for end in _ENDS]),
        np.stack([table.numbers(f"max_q_{end}_mvar", np.inf) for end in _ENDS]),
    )
