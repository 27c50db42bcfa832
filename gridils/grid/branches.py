"""Compiles lines, transformers, impedances and switches, with their limits."""

from typing import Any

import numpy as np
from pandapower import pandapowerNet

from gridils.arrays import Floats, Ints
from gridils.errors import Problem, bad_input, listed
from gridils.grid.columns import Table, stacked
from gridils.grid.model import Branches
from gridils.grid.two_ports import TwoPorts

# The bundled IEEE cases use 9900 MVA and more for "no rating known".
_PLACEHOLDER_MVA = 9000.0
# What some of pandapower's bundled cases hold for a transformer that had no rating.
_STAND_IN_MVA = 99.999
# The second is pandapower's own.
_AFTER_OUTAGE = ("emergency_rating_mva", "max_loading_percent_nminus1", "short_term_rating_mva")


def compile_branches(net: pandapowerNet, ports: TwoPorts, base_mva: float) -> Branches:
    """Every two-port of the net, in per unit of `base_mva`."""
    bus_kv = Table(net, "bus").numbers("vn_kv")
    with np.errstate(all="ignore"):
        parts = [
            part
            for name in ports.rows or ["line"]
            for part in _table_parts(Table(net, name), bus_kv)
        ]
    if "switch" in ports.rows:
        parts[-1] = _only(parts[-1], np.flatnonzero(ports.switch_is_branch))
    fields = stacked(parts)
    given_susceptance, given_shift = fields.pop("dc_susceptance_pu"), fields.pop("dc_shift_degree")
    susceptance = np.where(np.isnan(given_susceptance), ports.dc_susceptance_pu, given_susceptance)
    rebase, on = net["sn_mva"] / base_mva, ports.in_service
    with np.errstate(all="ignore"):
        values: dict[str, Any] = {
            "series_pu": ports.series_pu * rebase,
            "charging_pu": ports.charging_pu * rebase,
            "turns": ports.ratio * np.exp(1j * ports.shift_rad),
            "dc_susceptance_pu": susceptance * rebase,
            "shift_rad": np.where(np.isnan(given_shift), ports.shift_rad, np.radians(given_shift)),
        }
    ready = ~on & np.isfinite(np.vstack(list(values.values()))).all(axis=0)
    present: dict[str, Any] = {
        name: np.where(on, value, float(name == "turns")) for name, value in values.items()
    }
    branches = Branches(
        **fields,
        in_service=on,
        node=ports.node,
        **present,
        standby={"in_service": ready, **values},
    )
    with np.errstate(all="ignore"):
        unusable = ~np.isfinite(branches.self_pu + branches.mutual_pu).all(axis=0)
    if unusable.any():
        raise bad_input(
            listed(dict.fromkeys(map(branches.id, np.flatnonzero(unusable)))),
            "its impedance is zero or undefined",
            "Check its impedance and tap data, or join the buses with a closed switch",
        )
    return branches


def rating_cautions(branches: Branches) -> list[Problem]:
    """Says so if the ratings look made up."""
    rating_mva = branches.rating_mva.min(axis=0)[branches.in_service]
    huge = rating_mva[np.isfinite(rating_mva) & (rating_mva >= _PLACEHOLDER_MVA)]
    mend, cautions = "Give real ones as rating_mva with --branches", []
    if 2 * len(huge) > len(rating_mva):
        fault = (
            f"they look like placeholders: {len(huge)} of {len(rating_mva)} are "
            f"{huge.min():,.0f} MVA or more"
        )
        cautions.append(Problem("branch ratings", fault, mend, "rating"))
    stand_in = branches.in_service & (branches.rating_mva == _STAND_IN_MVA).any(axis=0)
    if stand_in.any():
        fault = f"a rating of {_STAND_IN_MVA} MVA looks like a placeholder, but is enforced"
        place = listed(map(branches.id, np.flatnonzero(stand_in)))
        cautions.append(Problem(place, fault, f"{mend}, or 0 for no limit", "rating"))
    tighter = (branches.emergency_limit_mva < branches.limit_mva * (1 - 1e-6)).any(axis=0)
    if len(rows := np.flatnonzero(tighter & branches.in_service)):
        fault = "its emergency rating is below its normal one, and holds wherever those are used"
        place = listed(dict.fromkeys(map(branches.id, rows)))
        mend = "Give emergency_rating_mva with --branches, or 0 to use the normal rating"
        cautions.append(Problem(place, fault, mend, "rating"))
    return cautions


def _table_parts(table: Table, bus_kv: Floats) -> list[dict[str, Any]]:
    nowhere = np.full(len(table), -1)
    circuits = table.numbers("parallel", 1)
    derating = table.numbers("df", 1) * circuits
    if table.name == "trafo3w":
        return [_winding(table, side, bus_kv) for side in ("hv", "mv", "lv")]
    if table.name == "trafo":
        bus = np.stack([table.bus_rows("hv_bus"), table.bus_rows("lv_bus")])
        rated_kv = np.stack([table.numbers("vn_hv_kv"), table.numbers("vn_lv_kv")])
        return [_part(table, bus, table.numbers("sn_mva") * derating, bus_kv[bus] / rated_kv)]
    if table.name == "xward":
        return [_part(table, np.stack([table.bus_rows(), nowhere]), np.zeros(len(table)), 1.0)]
    if table.name == "impedance":
        bus = np.stack([table.bus_rows("from_bus"), table.bus_rows("to_bus")])
        return [_part(table, bus, table.numbers("sn_mva"), 1.0)]
    if table.name == "switch":
        bus = np.stack([table.bus_rows(), table.bus_rows("element")])
        rated_ka = table.numbers("in_ka")
    else:
        bus = np.stack([table.bus_rows("from_bus"), table.bus_rows("to_bus")])
        rated_ka = table.numbers("max_i_ka") * derating
    return [_part(table, bus, np.sqrt(3) * bus_kv[bus[0]] * rated_ka, bus_kv[bus] / bus_kv[bus[0]])]


def _winding(table: Table, side: str, bus_kv: Floats) -> dict[str, Any]:
    """One winding, rated at its terminal. The high-voltage one runs towards the star point."""
    terminal, star = table.bus_rows(f"{side}_bus"), np.full(len(table), -1)
    bus = np.stack([terminal, star] if side == "hv" else [star, terminal])
    rated_mva = table.numbers(f"sn_{side}_mva")
    factor = bus_kv[terminal] / table.numbers(f"vn_{side}_kv")
    return _part(table, bus, rated_mva, factor, share=rated_mva / table.numbers("sn_hv_mva"))


def _part(
    table: Table,
    bus: Ints,
    nameplate_mva: Floats,
    current_factor: Floats | float,
    share: Floats | float = 1.0,
) -> dict[str, Any]:
    """`share` scales the study columns, which a three-winding transformer gives for its hv side."""
    allowed = table.numbers("max_loading_percent", 100) / 100
    given_mva = table.numbers("rating_mva") * share
    # pandapower marks an unrated branch by max_loading_percent = 0.
    rating_mva = np.where(np.isnan(given_mva), np.where(allowed > 0, nameplate_mva, 0), given_mva)
    rating_mva = np.where(rating_mva > 0, rating_mva, np.inf)
    limit_mva = rating_mva * np.where(allowed > 0, allowed, 1)
    emergency_mva, short_mva = limit_mva, limit_mva + np.inf
    if any(column in table for column in _AFTER_OUTAGE):
        rated_mva = np.where(np.isnan(given_mva), nameplate_mva, given_mva)
        emergency_mva, short_mva = _limits_after_outage_mva(table, rated_mva, limit_mva, share)
    in_amperes = np.isnan(given_mva) & (table.name in ("line", "switch"))
    rated_as = table.choices("rated_as", ("mva", "mw", "current"))
    angle_limits, monitored = table.name != "trafo3w", table.flags("monitored", True)
    at_bus = bus >= 0
    enforced = at_bus & monitored
    return {
        **table.identity(),
        "group": table.texts("outage_group"),
        "bus": bus,
        "circuits": table.numbers("parallel", 1).astype(np.int64),
        "rating_mva": np.where(at_bus, rating_mva, np.inf),
        "limit_mva": np.where(enforced, limit_mva, np.inf),
        "emergency_limit_mva": np.where(enforced, emergency_mva, np.inf),
        "short_term_limit_mva": np.where(enforced, short_mva, np.inf),
        "monitored": monitored,
        "rated_as": np.where(rated_as != "", rated_as, np.where(in_amperes, "current", "mva")),
        "current_factor": np.where(at_bus & np.isfinite(current_factor), current_factor, 1.0),
        "min_angle_rad": _angle_limit(table, "min_angle_degree", -np.inf, angle_limits),
        "max_angle_rad": _angle_limit(table, "max_angle_degree", np.inf, angle_limits),
        "dc_susceptance_pu": table.numbers("dc_susceptance_pu"),
        "dc_shift_degree": table.numbers("dc_shift_degree"),
    }


def _limits_after_outage_mva(
    table: Table, rated_mva: Floats, limit_mva: Floats, share: Floats | float
) -> tuple[Floats, Floats]:
    """The emergency and the short-term limit."""
    emergency_mva, n_1_percent, short_mva = (table.numbers(name, 0) for name in _AFTER_OUTAGE)
    n_1_mva = rated_mva * (n_1_percent / 100)
    emergency_mva = np.where(emergency_mva * share > 0, emergency_mva * share, n_1_mva)
    emergency_mva = np.where(emergency_mva > 0, emergency_mva, limit_mva)
    short_mva *= share
    return emergency_mva, np.where(short_mva > 0, np.maximum(short_mva, emergency_mva), np.inf)


def _angle_limit(table: Table, column: str, blank: float, allowed: bool) -> Floats:
    degrees = table.numbers(column, blank)
    if not allowed:
        table.refuse(
            np.isfinite(degrees), f"{column} has no meaning for three windings", "Leave it blank"
        )
    return np.radians(degrees)


def _only(part: dict[str, Any], rows: Ints) -> dict[str, Any]:
    return {
        field: [values[row] for row in rows] if isinstance(values, list) else values[..., rows]
        for field, values in part.items()
    }
