"""Transformer records in per unit of the system base and the bus voltages, whatever their codes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from pandapower.auxiliary import pandapowerNet

from gridils.arrays import Complexes, Floats, Ints, Mask
from gridils.errors import bad_input
from gridils.io.psse.names import equipment_names
from gridils.io.psse.raw_file import RawFile
from gridils.io.psse.records import Records, to_number

_PAIRS = ("1-2", "2-3", "3-1")
# The STAT that takes out only winding 1, 2 and 3.
_WINDING_OUT = np.array([[4], [2], [3]])
_PHASE_CONTROLS = (3, 5)


@dataclass(frozen=True)
class Transformers:
    """Each winding runs from its bus, through an ideal ratio and an impedance, to a star point.

    Arrays of shape (3, n) are by winding. With two windings, the first has all the impedance.
    """

    records: Records
    name: NDArray[np.object_]
    has_third: Mask
    bus: Ints
    ratio: Floats
    angle_degree: Floats
    leg_pu: Complexes
    winding_on: Mask
    #: By rating set, then winding; NaN where there is none.
    ratings_mva: Floats
    #: At the bus of winding 1.
    magnetising_pu: Complexes


def ratings_mva(records: Records) -> Floats:
    """The first three rating sets, NaN where there is none. The second stands in for the third."""
    ratings = np.stack([records.numbers(f"RATE{number}") for number in (1, 2, 3)])
    for number, values in enumerate(ratings, 1):
        records.refuse(values < 0, f"RATE{number}", "Give a rating in MVA, or 0 for none")
    ratings[2] = np.where(ratings[2] == 0, ratings[1], ratings[2])
    return np.where(ratings == 0, np.nan, ratings)


def read_transformers(net: pandapowerNet, raw: RawFile) -> Transformers:
    head, windings = raw["transformer"], [raw[f"winding {number}"] for number in (1, 2, 3)]
    has_third = head.numbers("K") != 0
    bus = np.stack([raw.bus_rows(head, name) for name in "IJJ"])
    bus[2, has_third] = raw.bus_rows(head.where(has_third), "K")
    looped = (bus[0] == bus[1]) | (has_third & (bus[2] == bus[:2]).any(axis=0))
    head.refuse(looped, "I", "Join different buses", ", and two of its buses are the same")
    exists = np.stack([has_third | True, has_third | True, has_third])
    status = head.codes("STAT", range(5))
    head.refuse(~has_third & (status > 1), "STAT", "Use 1 or 0 for two windings")
    on = exists & (status != 0) & (status != _WINDING_OUT) & net.bus["in_service"].to_numpy()[bus]

    bus_kv = raw["bus"].numbers("BASKV")[bus]
    code = head.codes("CW", range(1, 4))
    mend = "Give its buses their base kV"
    head.refuse((code == 2) & (bus_kv == 0).any(axis=0), "CW", mend, ", for voltages in kV")
    nominal_kv = np.stack([winding.numbers("NOMV") for winding in windings])
    nominal_pu = np.divide(
        nominal_kv, bus_kv, out=np.ones(bus.shape), where=(nominal_kv > 0) & (bus_kv > 0)
    )
    unit = np.where(code == 2, bus_kv, 1.0)
    given = np.stack([winding.numbers("WINDV") for winding in windings])
    for winding, values in zip(windings, given, strict=True):
        winding.refuse(values < 0, "WINDV", "Give a number above zero")
    # MATPOWER writes 0 for a nominal ratio.
    given = np.where(given == 0, unit, given)
    ratio = given / unit * np.where(code == 3, nominal_pu, 1)
    angle_degree = np.stack([winding.numbers("ANG") for winding in windings])
    angle_degree[1:] *= has_third

    factor = np.stack(
        [_corrections(raw, *each) for each in zip(windings, ratio, angle_degree, strict=True)]
    )
    between_buses = head.flags("ZCOD", 0)
    pair_pu = np.stack([_pair_pu(raw, pair) for pair in _PAIRS]) * np.where(
        between_buses, factor, 1
    )
    star_pu = (pair_pu - np.roll(pair_pu, -1, axis=0) + np.roll(pair_pu, 1, axis=0)) / 2
    leg_pu = np.where(has_third, star_pu, pair_pu * [[1], [0], [0]])
    ratings = np.stack([ratings_mva(winding) for winding in windings], axis=1)
    ratings[:, 1:, ~has_third] = np.nan
    controlled = np.any([winding.numbers("COD") > 0 for winding in windings], axis=0)
    raw.notes.extend(
        head.remark(
            controlled & (status != 0), "Taps and phase shifts stay at their stored setting"
        )
    )
    return Transformers(
        records=head,
        name=equipment_names(raw, head, "I", "J", "K", "CKT"),
        has_third=has_third,
        bus=bus,
        ratio=ratio,
        angle_degree=angle_degree,
        leg_pu=leg_pu * np.where(between_buses, 1, factor),
        winding_on=on,
        ratings_mva=ratings,
        magnetising_pu=_magnetising_pu(raw)
        / np.where(head.numbers("CM") == 2, nominal_pu[0], 1) ** 2,
    )


def _own_base_mva(raw: RawFile, pair: str) -> Floats:
    given = raw["impedance"].numbers(f"SBASE{pair}")
    raw["impedance"].refuse(given < 0, f"SBASE{pair}", "Give the winding's base in MVA")
    return np.where(given == 0, raw.base_mva, given)


def _pair_pu(raw: RawFile, pair: str) -> Complexes:
    """CZ 1 is per unit of the system base, 2 of the pair's own, and 3 is loss in W with |Z|."""
    code, records = raw["transformer"].codes("CZ", range(1, 4)), raw["impedance"]
    r, x = records.numbers(f"R{pair}"), records.numbers(f"X{pair}", None if pair == "1-2" else 0)
    own_mva = _own_base_mva(raw, pair)
    r = np.where(code == 3, r / 1e6 / own_mva, r)
    mend = "With CZ 3, give the load loss in W and then |Z| in pu"
    records.refuse((code == 3) & (np.abs(x) < r), f"X{pair}", mend, ", less than the resistance")
    x = np.where(code == 3, np.sign(x) * np.sqrt(np.abs(x**2 - r**2)), x)
    return (r + 1j * x) * np.where(code == 1, 1, raw.base_mva / own_mva)


def _magnetising_pu(raw: RawFile) -> Complexes:
    """CM 1 is an admittance, and 2 the no-load loss in W with the exciting current."""
    head = raw["transformer"]
    first, second = head.numbers("MAG1"), head.numbers("MAG2")
    conductance = first / 1e6 / raw.base_mva
    size = second * _own_base_mva(raw, "1-2") / raw.base_mva
    from_test = conductance - 1j * np.sqrt(np.maximum(size**2 - conductance**2, 0))
    return np.where(head.codes("CM", range(1, 3)) == 2, from_test, first + 1j * second)


def _corrections(raw: RawFile, winding: Records, ratio: Floats, angle_degree: Floats) -> Complexes:
    """The factor on each winding's impedance at its tap or phase shift."""
    tables, named = _correction_tables(raw), winding.numbers("TAB")
    mend = "Add the impedance correction table, or use 0"
    winding.refuse(~np.isin(named, [0, *tables]), "TAB", mend, ", which is not a table")
    shifts = np.isin(np.abs(winding.numbers("COD")), _PHASE_CONTROLS)
    factor = np.ones(len(winding), dtype=complex)
    for row in np.flatnonzero(named):
        points, factors = tables[named[row]]
        by_angle = shifts[row] or points[0] < 0
        factor[row] = np.interp(angle_degree[row] if by_angle else ratio[row], points, factors)
    return factor


def _correction_tables(raw: RawFile) -> dict[float, tuple[Floats, Complexes]]:
    width = 3 if raw.revision >= 34 else 2
    tables = {}
    for line in raw["impedance correction"].lines:
        number, *values = (to_number(cell or "0") for cell in line.fields)
        rows = np.array(values + [0.0] * (-len(values) % width)).reshape(-1, width)
        factors = rows[:, 1] + 1j * rows[:, 2:].sum(axis=1)
        points, factors = rows[factors != 0, 0], factors[factors != 0]
        if np.isnan([number, *values]).any() or not len(points) or (np.diff(points) < 0).any():
            raise bad_input(
                f"{raw.file}, line {line.number}",
                "this impedance correction table is not a rising series of points",
                "Give each tap or angle in order, followed by its factor",
            )
        tables[number] = points, factors
    return tables
