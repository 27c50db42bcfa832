"""Lines, switching devices and transformers."""

from typing import Any

import numpy as np
from pandapower.auxiliary import pandapowerNet

from gridils.arrays import Mask
from gridils.io.frames import fill
from gridils.io.pi_branches import PiBranches, add_pi_branches
from gridils.io.psse.multi_section import outage_groups
from gridils.io.psse.names import equipment_names
from gridils.io.psse.ownership import OWNER_COLUMNS, owners
from gridils.io.psse.raw_file import RawFile
from gridils.io.psse.records import Records, to_number
from gridils.io.psse.taps import add_tap_changers
from gridils.io.psse.transformers import (
    LEAST_LEG_PU,
    SIDES,
    Transformers,
    ratings_mva,
    read_transformers,
    star_pairs_pu,
)

# PSS/E takes a branch of up to this reactance as a tie with no impedance.
_TIE_PU = 1e-4
_UNRATED_MVA = 99999.0


def add_branches(net: pandapowerNet, raw: RawFile) -> None:
    transformers = read_transformers(net, raw)
    # With one winding out, three windings are two.
    has_three = transformers.has_third & (transformers.winding_on.sum(axis=0) != 2)
    parts = [
        _lines(net, raw, raw["branch"]),
        _lines(net, raw, raw["switching device"]),
        _two_windings(raw, transformers, ~has_three),
    ]
    fields = {name: np.concatenate([part[name] for part in parts], axis=-1) for name in parts[0]}
    normal, short_term, emergency = fields.pop("ratings_mva")
    columns = {
        name: fields.pop(name)
        for name in ("name", "label", "in_service", "source_line", "rated_as", *OWNER_COLUMNS)
    }
    columns |= {"short_term_rating_mva": short_term, "emergency_rating_mva": emergency}
    groups = outage_groups(raw, fields["from_bus"], fields["to_bus"])
    if any(groups):
        columns["outage_group"] = groups
    is_tie = fields["series_pu"] == 0
    fields["series_pu"][is_tie] = 1j * _TIE_PU
    no_limit = np.full(len(normal), np.nan)
    branches = PiBranches(
        **fields,
        rating_mva=normal,
        min_angle_degree=no_limit,
        max_angle_degree=no_limit,
        columns=columns,
    )
    as_impedance = add_pi_branches(net, branches)
    if is_tie.any():
        raw.notes.append(f"{is_tie.sum()} branches with no impedance were given x = {_TIE_PU} pu.")
    if as_impedance.any():
        raw.notes.append(
            f"{as_impedance.sum()} branches that are no plain line or transformer, such as lines "
            "with shunts of their own, are in the impedance table, which holds them exactly."
        )
    raw.notes.extend(
        transformers.records.remark(
            transformers.has_third & ~has_three,
            "Three-winding transformers with one winding out are two-winding ones here",
        )
    )
    _add_three_windings(net, raw, transformers, has_three)
    add_tap_changers(net, raw, transformers)
    adjustments = raw["transformer adjustment"]
    raw.warnings.extend(
        adjustments.remark(
            np.ones(len(adjustments), dtype=bool),
            f"The transformer adjustment data of revision {raw.revision} were left out, so those "
            "taps stay at their stored setting, with no impedance correction",
        )
    )


def _identity(raw: RawFile, records: Records) -> dict[str, Any]:
    unit = raw.header.numbers("XFRRAT" if records.what == "transformer" else "NXFRAT").item()
    return owners(raw, records, raw.bus_rows(records)) | {
        "rated_as": np.full(len(records), "current" if unit > 0 else "mva", dtype=object),
        "label": np.array([label or None for label in records.texts("NAME")], dtype=object),
        "source_line": records.line_numbers(),
    }


def _lines(net: pandapowerNet, raw: RawFile, records: Records) -> dict[str, Any]:
    from_bus, to_bus = raw.bus_rows(records, "I"), raw.bus_rows(records, "J")
    records.refuse(from_bus == to_bus, "J", "Join two different buses", ", and so is I")
    # With the fields of an older revision, each rating would land in the wrong set.
    records.refuse(
        np.isfinite([to_number(cell) for cell in records.cells("NAME")]),
        "NAME",
        f"Revision {raw.revision} has a name in quotation marks here; check the first line",
    )
    live = net.bus["in_service"].to_numpy()
    # A switching device of status 2 is stuck closed.
    closed = records.codes("STAT", range(2 if records.what == "branch" else 3)) != 0
    # Only the old format has transformers here.
    ratio = records.numbers("RATIO")
    records.refuse(ratio < 0, "RATIO", "Give a ratio above zero, or 0 for a line")
    return _identity(raw, records) | {
        "name": equipment_names(raw, records, "I", "J", "CKT"),
        "in_service": closed & live[from_bus] & live[to_bus],
        "from_bus": from_bus,
        "to_bus": to_bus,
        "series_pu": records.numbers("R") + 1j * records.numbers("X", None),
        "charging_pu": records.numbers("B"),
        "ratio": np.where(ratio == 0, 1.0, ratio),
        "shift_degree": records.numbers("ANGLE"),
        "from_shunt_pu": records.numbers("GI") + 1j * records.numbers("BI"),
        "to_shunt_pu": records.numbers("GJ") + 1j * records.numbers("BJ"),
        "is_transformer": ratio != 0,
        "ratings_mva": ratings_mva(records),
    }


def _two_windings(raw: RawFile, transformers: Transformers, chosen: Mask) -> dict[str, Any]:
    rows = np.flatnonzero(chosen)
    on = transformers.winding_on[:, rows]
    has_third = transformers.has_third[rows]
    near = (has_third & ~on[0]).astype(int), rows
    far = np.where(has_third & on[2], 2, 1), rows
    leg_pu = transformers.legs_pu(np.arange(len(chosen)))
    return _identity(raw, transformers.records.where(chosen)) | {
        "name": transformers.name[rows],
        "in_service": on.sum(axis=0) == 2,
        "from_bus": transformers.bus[near],
        "to_bus": transformers.bus[far],
        # The impedance lies between two ideal ratios, and is referred through the far one.
        "series_pu": (leg_pu[near] + leg_pu[far]) * transformers.ratio[far] ** 2,
        "charging_pu": np.zeros(len(rows)),
        "ratio": transformers.ratio[near] / transformers.ratio[far],
        "shift_degree": transformers.angle_degree[near] - transformers.angle_degree[far],
        "from_shunt_pu": transformers.magnetising_pu[rows] * (near[0] == 0),
        "to_shunt_pu": np.zeros(len(rows), dtype=complex),
        "is_transformer": np.ones(len(rows), dtype=bool),
        "ratings_mva": np.fmin(
            transformers.ratings_mva[:, *near], transformers.ratings_mva[:, *far]
        ),
    }


def _add_three_windings(
    net: pandapowerNet, raw: RawFile, transformers: Transformers, rows: Mask
) -> None:
    """Windings 1, 2 and 3 are pandapower's hv, mv and lv. Rated voltages carry the taps."""
    records, bus = transformers.records.where(rows), transformers.bus[:, rows]
    pair_pu, raised = star_pairs_pu(transformers.legs_pu(rows))
    raw.notes.extend(
        records.remark(raised, f"Windings with no reactance were given {LEAST_LEG_PU} pu")
    )
    records.refuse(
        pair_pu.imag.min(axis=0) <= 0,
        "K",
        "Give each pair of windings a reactance above zero",
        ", and a reactance between two windings is not positive",
    )
    normal, short_term, emergency = transformers.ratings_mva[:, :, rows]
    rated = np.isfinite(normal).any(axis=0)
    sn_mva = np.where(np.isnan(normal), np.where(rated, _UNRATED_MVA, raw.base_mva), normal)
    to_percent = 100 * np.minimum(sn_mva, np.roll(sn_mva, -1, axis=0)) / raw.base_mva
    rated_kv = net.bus["vn_kv"].to_numpy()[bus] * transformers.ratio[:, rows]
    angle_degree = transformers.angle_degree[:, rows]
    magnetising_mva = (
        transformers.magnetising_pu[rows] * transformers.ratio[0, rows] ** 2 * raw.base_mva
    )
    is_lossy_coil = (magnetising_mva.real >= 0) & (magnetising_mva.imag <= 0)
    raw.warnings.extend(
        records.remark(
            ~is_lossy_coil,
            "Magnetising admittances of the wrong sign on three windings were left out",
        )
    )
    magnetising_mva *= is_lossy_coil
    # One factor serves all three windings, so the smallest is taken.
    overload = np.fmin.reduce(np.where(np.isnan(emergency), normal, emergency) / normal)
    # A winding with no short-term rating must not borrow that of another.
    brief = np.fmin.reduce(np.where(np.isnan(short_term), normal, short_term) / normal)
    brief[np.isnan(short_term).all(axis=0)] = np.nan
    columns = _identity(raw, records) | {
        "name": transformers.name[rows],
        "in_service": transformers.winding_on[:, rows].all(axis=0),
        "pfe_kw": magnetising_mva.real * 1e3,
        "i0_percent": np.abs(magnetising_mva) / sn_mva[0] * 100,
        "shift_mv_degree": angle_degree[0] - angle_degree[1],
        "shift_lv_degree": angle_degree[0] - angle_degree[2],
        "max_loading_percent": np.where(rated, 100.0, 0.0),
        "emergency_rating_mva": overload * sn_mva[0],
        "short_term_rating_mva": brief * sn_mva[0],
    }
    for winding, side in enumerate(SIDES):
        columns |= {
            f"{side}_bus": bus[winding],
            f"sn_{side}_mva": sn_mva[winding],
            f"vn_{side}_kv": rated_kv[winding],
            f"vk_{side}_percent": np.abs(pair_pu[winding]) * to_percent[winding],
            f"vkr_{side}_percent": pair_pu[winding].real * to_percent[winding],
        }
    fill(net, "trafo3w", np.arange(len(records)), columns)
