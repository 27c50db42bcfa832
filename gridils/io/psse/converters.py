"""The operating point of a line-commutated converter, and the current of a DC line."""

import numpy as np

from gridils.arrays import Floats, Mask
from gridils.io.psse.records import Records


def converter_power(
    converter: Records,
    on: Mask,
    vm_pu: Floats,
    dc_kv: Floats,
    current_ka: Floats,
    sign: int | Floats,
) -> tuple[Floats, Floats]:
    """The MW through a converter and the Mvar that it draws, by Kimbark's bridge equations.

    `sign` is 1 for a rectifier and -1 for an inverter.
    """
    for name in ("NB", "EBAS", "TR"):
        given = converter.numbers(name, float(name != "EBAS"))
        converter.refuse(on & (given <= 0), name, "Give a number above zero")
    converter.refuse(on & (vm_pu <= 0), "IP", "Give that bus its voltage", ", whose VM is 0")
    bridges = converter.numbers("NB", 1)
    valve_kv = vm_pu * converter.numbers("EBAS") * converter.numbers("TR", 1)
    ideal_kv = 3 * np.sqrt(2) / np.pi * bridges * valve_kv / converter.positive("TAP", 1)
    ideal_kv = np.where(on, ideal_kv, 1)
    behind_resistance_kv = dc_kv + sign * 2 * bridges * converter.numbers("RC") * current_ka
    overlap_kv = 3 / np.pi * bridges * converter.numbers("XC") * current_ka
    # A stored tap may not suit the schedule; the angle is then at its limit.
    least, most = (np.radians(converter.numbers(name)) for name in ("ANMN", "ANMX"))
    needed = np.arccos(np.clip((behind_resistance_kv + overlap_kv) / ideal_kv, 0, 1))
    # An angle stays above its range if the tap is at its limit, or within a step of curing it.
    tap = converter.numbers("TAP", 1)
    one_step_up = np.cos(needed) * (1 + converter.settings("STP", 0.00625) / tap)
    stays = (tap >= converter.settings("TMX", 1.5)) | (one_step_up >= np.cos(most))
    most = np.where(stays, np.pi / 2, np.maximum(most, least))
    # Commutating capacitors add to the voltage that the valves see, so the bus may see less angle.
    capacitor_kv = 2 * bridges * converter.numbers("XCAP") * current_ka
    start = np.clip(needed, least - np.arcsin(np.clip(capacitor_kv / ideal_kv, 0, 1)), most)
    end = np.arccos(np.clip(np.cos(start) - 2 * overlap_kv / ideal_kv, 0, 1))
    end = np.maximum(end, start + 1e-6)
    tan_phi = (2 * (end - start) + np.sin(2 * start) - np.sin(2 * end)) / (
        np.cos(2 * start) - np.cos(2 * end)
    )
    p_mw = behind_resistance_kv * current_ka
    return p_mw, p_mw * tan_phi


def dc_current_ka(link: Records, name: str, power_mw: Floats, kv: Floats, ohm: Floats) -> Floats:
    """The current at which (kv + ohm * I) * I is the power."""
    square = kv**2 + 4 * ohm * power_mw
    link.refuse(square < 0, name, "Check the schedule", ", so the line cannot carry its power")
    return 2 * power_mw / (kv + np.sqrt(square))
