"""Transformer records in per unit of the system base and the bus voltages, whatever their codes."""

from dataclasses import dataclass
from typing import NamedTuple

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
#: pandapower's names for windings 1, 2 and 3.
SIDES = ("hv", "mv", "lv")
PHASE_CONTROLS = (3, 5)
LEAST_LEG_PU = 1e-5
# A correction table that reaches beyond these is one of angles.
_RATIOS = (0.25, 2.0)


class Correction(NamedTuple):
    """Factors on an impedance, by ratio or by angle."""

    points: Floats
    factors: Complexes
    by_angle: bool

    def factor(self, ratio: Floats, angle_degree: Floats) -> Complexes:
        return np.interp(angle_degree if self.by_angle else ratio, self.points, self.factors)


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
    #: The ratio that a `WINDV`, `RMA` or `RMI` of 1 stands for.
    ratio_per_unit: Floats
    #: Between windings 1-2, 2-3 and 3-1, before correction.
    pair_pu: Complexes
    #: By winding and row.
    corrections: dict[tuple[int, int], Correction]
    #: The factors of the corrections at the stored settings.
    factor: Complexes
    #: Whether the factors apply to the pairs, and not to the legs of the star.
    corrects_pairs: Mask
    winding_on: Mask
    #: By rating set, then winding; NaN where there is none.
    ratings_mva: Floats
    #: At the bus of winding 1.
    magnetising_pu: Complexes

    def legs_pu(self, rows: Ints | Mask, factor: Complexes | None = None) -> Complexes:
        """The impedance of each winding, with the stored correction factors or with others."""
        factor = self.factor[:, rows] if factor is None else factor
        on_pairs = self.corrects_pairs[rows]
        pair_pu = self.pair_pu[:, rows] * np.where(on_pairs, factor, 1)
        star_pu = (pair_pu - np.roll(pair_pu, -1, axis=0) + np.roll(pair_pu, 1, axis=0)) / 2
        leg_pu = np.where(self.has_third[rows], star_pu, pair_pu * [[1], [0], [0]])
        return leg_pu * np.where(on_pairs, 1, factor)


def star_pairs_pu(leg_pu: Complexes) -> tuple[Complexes, Mask]:
    """The impedances between three windings, and where a leg was given the least reactance."""
    too_small = np.abs(leg_pu.imag) < LEAST_LEG_PU
    leg_pu = np.where(too_small, leg_pu.real + 1j * LEAST_LEG_PU, leg_pu)
    return leg_pu + np.roll(leg_pu, -1, axis=0), too_small.sum(axis=0) > 0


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
    exists = np.ones(bus.shape, dtype=bool)
    exists[2] = has_third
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

    corrections = _corrections(raw, windings)
    factor = np.ones(bus.shape, dtype=complex)
    for at, correction in corrections.items():
        factor[at] = correction.factor(ratio[at], angle_degree[at])
    ratings = np.stack([ratings_mva(winding) for winding in windings], axis=1)
    ratings[:, 1:, ~has_third] = np.nan
    return Transformers(
        records=head,
        name=equipment_names(raw, head, "I", "J", "K", "CKT"),
        has_third=has_third,
        bus=bus,
        ratio=ratio,
        angle_degree=angle_degree,
        ratio_per_unit=np.where(code == 3, nominal_pu, 1) / unit,
        pair_pu=np.stack([_pair_pu(raw, pair) for pair in _PAIRS]),
        corrections=corrections,
        factor=factor,
        corrects_pairs=head.flags("ZCOD", 0),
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


def _corrections(raw: RawFile, windings: list[Records]) -> dict[tuple[int, int], Correction]:
    tables, found = _correction_tables(raw), {}
    mend = "Add the impedance correction table, or use 0"
    for number, winding in enumerate(windings):
        named = winding.numbers("TAB")
        winding.refuse(~np.isin(named, [0, *tables]), "TAB", mend, ", which is not a table")
        shifts = np.isin(np.abs(winding.numbers("COD")), PHASE_CONTROLS)
        by_angle = shifts.copy()
        for row in np.flatnonzero(named).tolist():
            points, factors = tables[named[row]]
            by_angle[row] = points[0] < _RATIOS[0] or points[-1] > _RATIOS[1] or shifts[row]
            found[number, row] = Correction(points, factors, bool(by_angle[row]))
        raw.warnings.extend(
            winding.remark(
                by_angle & ~shifts,
                "The points of an impedance correction table are no ratios, so it was read by "
                "angle, though COD does not mark the winding as a phase shifter",
            )
        )
    return found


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
