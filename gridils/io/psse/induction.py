"""Induction machines, at the power that their equivalent circuit draws at the stored voltage."""

import numpy as np

from gridils.arrays import Complexes, Floats, Mask
from gridils.io.psse.raw_file import RawFile

_CIRCUIT = ("RA", "XA", "XM", "R1", "X1", "R2", "X2", "X3")
# A general-purpose motor with two cages, in per unit of its own base.
_TYPICAL_PU = np.array([0.03, 0.09, 2.8, 0.025, 0.11, 0.15, 0.04, 0.0])
_NO_CAGE_PU = 999.0
_MECHANICAL = 1
_SLIPS = np.geomspace(1e-9, 0.5, 200)[:, None]
_HALVINGS = 40


def induction_demand_mva(raw: RawFile, stored_pu: Floats, on: Mask) -> Complexes:
    """What each machine draws; a generator's MW are negative. `stored_pu` is at its bus."""
    machine = raw["induction machine"]
    set_mw, base_mva = machine.numbers("PSET"), machine.positive("MBASE", raw.base_mva)
    at_shaft = machine.codes("PCODE", range(1, 3)) == _MECHANICAL
    bus_kv, rated_kv = raw["bus"].numbers("BASKV")[raw.bus_rows(machine)], machine.numbers("RATEKV")
    ratio = np.divide(bus_kv, rated_kv, out=np.ones(len(on)), where=(bus_kv > 0) & (rated_kv > 0))
    vm_pu = np.where(stored_pu > 0, stored_pu, 1) * ratio
    given = np.stack([machine.numbers(name) for name in _CIRCUIT])
    is_given = (given >= 0).all(axis=0) & (given[2] > 0) & (given[3] > 0) & (given[3] < _NO_CAGE_PU)
    circuit = np.where(is_given, given, _TYPICAL_PU[:, None])
    # The format's default base, the system's, would make a typical motor far too large.
    base_mva = np.where(is_given | (machine.numbers("MBASE") > 0), base_mva, np.abs(set_mw) + 1e-9)
    is_shaft_rating = ~is_given & (machine.codes("BCODE", range(1, 3)) == _MECHANICAL)
    base_mva = base_mva / np.where(is_shaft_rating, _typical_rated_output_pu(), 1)
    sign = np.where(set_mw < 0, -1, 1)

    def shortfall_pu(slip: Floats) -> Floats:
        drawn, shaft = _powers_pu(circuit, vm_pu, sign * slip)
        shortfall: Floats = sign * (set_mw / base_mva - np.where(at_shaft, shaft, drawn.real))
        return shortfall

    # The first slip that gives the power is the stable one.
    shortfall = shortfall_pu(_SLIPS)
    stalls = (shortfall > 0).all(axis=0)
    first = np.where(stalls, shortfall.argmin(axis=0), (shortfall <= 0).argmax(axis=0))
    low, high = _SLIPS[np.maximum(first - 1, 0), 0], _SLIPS[first, 0]
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = np.where(shortfall_pu(middle) > 0, [middle, high], [low, middle])
    drawn_mva = _powers_pu(circuit, vm_pu, sign * high)[0] * base_mva
    drawn_mva = np.where(stalls, set_mw + 1j * drawn_mva.imag, drawn_mva)

    guessed = on & ~is_given
    for rows, sentence in (
        (
            guessed,
            "Induction machines with no circuit data were given those of a typical motor, so "
            f"their losses and their {drawn_mva.imag[guessed].sum():,.3g} Mvar are estimates",
        ),
        (
            on & stalls,
            "Induction machines cannot carry their PSET at the stored voltage, and would stall or "
            "trip. Here they keep it, with the Mvar of their pull-out point",
        ),
    ):
        raw.warnings.extend(machine.remark(rows, sentence))
    sentence = "Induction machines keep the MW and Mvar of the stored voltage, and never stall"
    raw.notes.extend(machine.remark(on, sentence))
    return drawn_mva


def _typical_rated_output_pu() -> float:
    """What the typical motor's shaft gives at 1 pu of voltage and current."""
    drawn, shaft = _powers_pu(_TYPICAL_PU, np.ones(1), _SLIPS[:, 0])
    return float(np.interp(1, np.abs(drawn), shaft))


def _powers_pu(circuit: Floats, vm_pu: Floats, slip: Floats) -> tuple[Complexes, Floats]:
    """What the terminals draw, and what the shaft gives."""
    ra, xa, xm, r1, x1, r2, x2, x3 = circuit
    has_second = (r2 > 0) & (r2 < _NO_CAGE_PU)
    cages = 1 / (r1 / slip + 1j * x1) + has_second / (np.where(has_second, r2, 1) / slip + 1j * x2)
    air_gap = 1 / (1 / (1j * xm) + 1 / (1j * x3 + 1 / cages))
    current = vm_pu / (ra + 1j * xa + air_gap)
    return vm_pu * current.conj(), np.abs(current) ** 2 * air_gap.real * (1 - slip)
