"""The machine data of a net, on the grid's base."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pandapower import pandapowerNet

from gridils.arrays import Floats, Ints, Mask
from gridils.errors import InputError, Problem, bad_input, is_number, listed
from gridils.grid.model import Grid
from gridils.grid.unit_columns import unit_flags, unit_numbers

_NEEDED = ("sn_mva", "inertia_s", "xd_transient_pu")
# Stands for no reactance at an infinite bus; smaller would cost digits in the reduction.
_STIFF_PU = 1e-8
#: Ranges outside which a value was probably given on another base than the unit's own rating.
_USUAL = {"inertia_s": (0.5, 15.0), "xd_transient_pu": (0.08, 1.0)}


@dataclass(frozen=True, eq=False)
class Machines:
    """Classical machines: `inertia * d(speed)/dt = Pm - Pe - damping * speed`, speed in rad/s."""

    frequency_hz: float
    #: Rows of the grid's units.
    unit: Ints
    #: Infinite for an infinite bus.
    inertia: Floats
    damping: Floats
    reactance_pu: Floats
    #: How the machines of one node share its reactive power.
    weight: Floats
    cautions: tuple[Problem, ...]


def compile_machines(net: pandapowerNet, grid: Grid, frequency: float | None = None) -> Machines:
    """Every `gen` and `ext_grid` in service is a machine, and so is any other unit with inertia.

    An SVC or a STATCOM is none, in whichever table it stands.
    """
    units = grid.units
    data = {name: unit_numbers(net, grid, name) for name in (*_NEEDED, "damping_pu")}
    infinite = unit_flags(net, grid, "infinite_bus")
    rotates = np.isin(units.table, ("gen", "ext_grid")) | (data["inertia_s"] > 0) | infinite
    compensates = (units.q_exponent > 0) | np.isin(units.table, ("svc", "ssc"))
    rotates &= ~compensates
    rows = np.flatnonzero(rotates & units.in_service)
    data, infinite = {name: values[rows] for name, values in data.items()}, infinite[rows]

    def named(marked: Mask) -> str:
        return listed(map(grid.unit_label, rows[marked]), 30)

    _refuse_gaps(data, infinite, named)
    if len(rows) < 2 or infinite.all():
        raise bad_input(
            grid.name,
            "a swing needs two machines in service, one of them no infinite bus",
            "Add a unit with machine data",
        )
    frequency_hz = _frequency_hz(net, frequency)
    size = data["sn_mva"] / grid.base_mva
    per_speed = size / (2 * math.pi * frequency_hz)
    cautions = [
        Problem(
            named(odd),
            f"{name} is outside the usual {low:g} to {high:g}",
            "Check that it is on the unit's own sn_mva",
        )
        for name, (low, high) in _USUAL.items()
        if (odd := ~infinite & ((data[name] < low) | (data[name] > high))).any()
    ]
    if (small := np.abs(units.p_mw[rows]) > 1.25 * data["sn_mva"]).any():
        cautions.append(
            Problem(named(small), "its output is well above sn_mva", "Check the rating")
        )
    if (static := units.in_service & compensates).any():
        cautions.append(
            Problem(
                listed(map(grid.unit_label, np.flatnonzero(static))),
                "an SVC or STATCOM is held at the admittance that it had before the fault",
                "Use a dynamic simulator to credit its voltage control",
            )
        )
    if (static := units.in_service & ~rotates & ~compensates).any():
        cautions.append(
            Problem(
                listed(map(grid.unit_label, np.flatnonzero(static))),
                "it is no machine, so it acts as a fixed admittance, like a negative load",
                "Give it machine data if it is synchronous",
            )
        )
    return Machines(
        frequency_hz=frequency_hz,
        unit=rows,
        inertia=np.where(infinite, np.inf, 2 * data["inertia_s"] * per_speed),
        damping=np.where(infinite, 0, np.nan_to_num(data["damping_pu"]) * per_speed),
        reactance_pu=np.fmax(data["xd_transient_pu"] / np.where(size > 0, size, np.nan), _STIFF_PU),
        weight=np.where(infinite, 1e9, size),
        cautions=tuple(cautions),
    )


def _refuse_gaps(data: dict[str, Floats], infinite: Mask, named: Callable[[Mask], str]) -> None:
    behind_reactance = infinite & (data["xd_transient_pu"] > 0)
    gaps: dict[str, list[str]] = {}
    for name in _NEEDED:
        needed = ~infinite | (behind_reactance & (name != "inertia_s"))
        if (lacking := needed & ~((data[name] > 0) & np.isfinite(data[name]))).any():
            gaps.setdefault(named(lacking), []).append(name)
    problems = [
        Problem(
            place,
            f"machine data are missing or not above zero: {listed(names)}",
            "Give them as columns of the unit's table or with --gens, in pu of its own sn_mva; "
            "or set infinite_bus for a connection to a far larger grid",
        )
        for place, names in gaps.items()
    ]
    if (wrong := (data["damping_pu"] < 0) | np.isinf(data["damping_pu"])).any():
        problems.append(
            Problem(named(wrong), "damping_pu is negative or infinite", "Give 0 or more")
        )
    if problems:
        raise InputError(*problems)


def _frequency_hz(net: pandapowerNet, given: float | None) -> float:
    if given is None and net.get("f_hz_is_assumed"):
        raise bad_input(
            str(net.get("name") or "network"),
            "its file states no frequency, and clearing times differ by 9 % between 50 and 60 Hz",
            "Give --frequency, or add a line such as mpc.freq = 60; to the file",
        )
    found = net.get("f_hz") if given is None else given
    if not (is_number(found) and 1 <= found <= 1000):
        raise bad_input("f_hz", f"{found!r} is not a grid frequency", "Give it in Hz, such as 50")
    return float(found)
