"""What each kind of CGMES tap changer does at each of its positions.

The formulas agree with those that PowSyBl applies.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from gridils.arrays import Complexes, Floats, Ints
from gridils.io.cgmes.model import Model, Record, grouped, number, records, solved
from gridils.io.tap_tables import symmetrical_shift_rad

RATIO = "RatioTapChanger"
_LINEAR, _SYMMETRICAL, _ASYMMETRICAL, _TABULAR = (
    f"PhaseTapChanger{kind}" for kind in ("Linear", "Symmetrical", "Asymmetrical", "Tabular")
)
KINDS = (RATIO, _LINEAR, _ASYMMETRICAL, _SYMMETRICAL, _TABULAR)
_MOST_POSITIONS = 10_000
_ROUNDING_PERCENT = 1e-6


@dataclass
class TapChanger:
    """The ratios multiply its end's rated voltage, and the factors its r and x."""

    record: Record
    position: float
    neutral: float
    positions: Ints
    ratios: Complexes
    r_factors: Floats
    x_factors: Floats
    #: pandapower's changer_type, step_percent and step_degree, if they describe it exactly.
    formula: tuple[str, float, float] | None
    faults: list[str] = field(default_factory=list)

    def at_position(self) -> tuple[complex, float, float]:
        """The ratio and the factors on r and x, also between two steps."""
        size, angle_rad, r_factor, x_factor = (
            float(np.interp(self.position, self.positions, values))
            for values in (abs(self.ratios), np.angle(self.ratios), self.r_factors, self.x_factors)
        )
        return complex(size * np.exp(1j * angle_rad)), r_factor, x_factor

    def make_position_whole(self) -> None:
        """pandapower looks up whole positions only, so one between two steps becomes a step."""
        if self.position.is_integer():
            return
        row = int(np.searchsorted(self.positions, self.position))
        ratio, r_factor, x_factor = self.at_position()
        self.ratios = np.insert(self.ratios, row, ratio)
        self.r_factors = np.insert(self.r_factors, row, r_factor)
        self.x_factors = np.insert(self.x_factors, row, x_factor)
        self.positions = np.append(self.positions, self.positions[-1] + 1)
        if self.neutral > self.position:
            self.neutral += 1
        self.position = float(math.ceil(self.position))
        self.faults.append("the tap stands between two steps, so later ones are numbered 1 higher")


def tap_changers(model: Model) -> list[TapChanger]:
    """Each at the position in SV, or else in SSH."""
    positions = solved(model, "SvTapStep", "TapChanger", "position")
    ends = records(model, "PowerTransformerEnd")
    points: dict[str, list[Record]] = {}
    for table in ("RatioTapChangerTable", "PhaseTapChangerTable"):
        points |= grouped(model, f"{table}Point", table)
    found = []
    for identifier, record in records(model, *KINDS).items():
        neutral = number(record, "neutralStep", 0)
        position = number(record, "step", number(record, "normalStep", neutral))
        changer = _by_formula(record, positions.get(identifier, position), neutral)
        table = "RatioTapChangerTable" if record["class"] == RATIO else "PhaseTapChangerTable"
        own = points.get(record.get(table, ""))
        if own or record["class"] == _TABULAR:
            _apply_table(changer, own or [])
        elif record["class"] != RATIO:
            _vary_reactance(changer, number(ends.get(record["TransformerEnd"], {}), "x", 0))
        found.append(changer)
    return found


def _by_formula(record: Record, position: float, neutral: float) -> TapChanger:
    low, high = (number(record, end, position) for end in ("lowStep", "highStep"))
    first, last = math.floor(min(low, high, position)), math.ceil(max(low, high, position))
    if last - first > _MOST_POSITIONS:
        raise ValueError(f"tap changer {record['rdfId']} has over {_MOST_POSITIONS:,} positions")
    positions = np.arange(first, last + 1)
    steps, kind = positions - neutral, record["class"]
    percent = number(record, "stepVoltageIncrement" if kind == RATIO else "voltageStepIncrement", 0)
    ratios: Complexes
    formula: tuple[str, float, float] | None = None
    if kind == RATIO:
        ratios, formula = (1 + steps * percent / 100).astype(complex), ("Ratio", percent, math.nan)
    elif kind == _ASYMMETRICAL:
        degree = number(record, "windingConnectionAngle", 90)
        ratios = 1 + steps * percent / 100 * np.exp(1j * np.radians(degree))
        formula = "Ratio", percent, degree
    elif kind == _SYMMETRICAL:
        ratios = np.exp(1j * symmetrical_shift_rad(steps * percent / 100))
    else:
        degree = number(record, "stepPhaseShiftIncrement", 0)
        ratios = np.exp(1j * np.radians(steps * degree))
        formula = ("Ideal", math.nan, degree) if degree else ("Ratio", 0.0, math.nan)
    r_factors, x_factors = np.ones((2, len(positions)))
    changer = TapChanger(
        record, position, neutral, positions, ratios, r_factors, x_factors, formula
    )
    if not min(low, high) <= position <= max(low, high):
        changer.faults.append("the tap stands outside its range, which is widened to hold it")
    return changer


def _apply_table(changer: TapChanger, points: list[Record]) -> None:
    by_step = {number(point, "step"): point for point in points}
    low, high = math.floor(changer.position), math.ceil(changer.position)
    if low not in by_step or high not in by_step:
        changer.faults.append("its tap table lacks the stored position, and is left out")
        return
    first, last = changer.positions[[0, -1]]
    while low > first and low - 1 in by_step:
        low -= 1
    while high < last and high + 1 in by_step:
        high += 1
    if (low, high) != (first, last):
        changer.faults.append("its tap table lacks some positions, so its range is cut short")
    rows = [by_step[step] for step in range(low, high + 1)]

    def column(name: str) -> Floats:
        return np.array([number(row, name) for row in rows])

    stepped = np.abs(changer.ratios[low - first : high - first + 1])
    sizes = np.where(column("ratio") > 0, column("ratio"), stepped)
    changer.positions, changer.formula = np.arange(low, high + 1), None
    changer.ratios = sizes * np.exp(1j * np.radians(np.nan_to_num(column("angle"))))
    changer.r_factors, changer.x_factors = (1 + np.nan_to_num(column(n)) / 100 for n in "rx")
    most_percent = np.abs(np.nan_to_num([column("g"), column("b")])).max()
    if most_percent > _ROUNDING_PERCENT:
        changer.faults.append(
            f"its tap table changes the magnetising admittance by up to {most_percent:.3g} %, "
            "which is left out"
        )


def _vary_reactance(changer: TapChanger, end_x_ohm: float) -> None:
    """From xMin with no shift to xMax with the largest."""
    record, angles_rad = changer.record, np.angle(changer.ratios)
    least_ohm, most_ohm = number(record, "xMin", 0), number(record, "xMax")
    # CGMES 3.0 leaves xMin out, as it is the end's own x.
    least_ohm = least_ohm if least_ohm > 0 else end_x_ohm
    if not (0 < least_ohm < most_ohm and angles_rad.any()):
        return
    # An end with no x of its own has the transformer's at the other end.
    if end_x_ohm and not math.isclose(end_x_ohm, least_ohm, rel_tol=0.01):
        changer.faults.append(
            f"its x of {end_x_ohm:.4g} ohms holds at every angle, as CGMES prescribes where xMin "
            f"disagrees with it; xMin and xMax are {least_ohm:.4g} and {most_ohm:.4g}"
        )
        return
    if record["class"] == _ASYMMETRICAL:
        boosts = np.abs(changer.ratios - 1)
    else:
        boosts = np.abs(np.sin(angles_rad / 2))
    widest = boosts[angles_rad.argmax()] if angles_rad.max() > 0 else boosts.max()
    changer.x_factors = 1 + (most_ohm / least_ohm - 1) * (boosts / widest) ** 2
    changer.formula = None
