"""Load response characteristics as ZIP shares."""

import math

import numpy as np
from pandapower.auxiliary import pandapowerNet

from gridils.errors import counted
from gridils.io.cgmes.model import Model, Record, flag, number, records, solved
from gridils.io.frames import with_values

_LOADS = ("EnergyConsumer", "ConformLoad", "NonConformLoad", "StationSupply")
_USUAL_VM_PU = np.array([0.9, 1.1])


def set_load_response(net: pandapowerNet, model: Model) -> None:
    loads, responses = records(model, *_LOADS), records(model, "LoadResponseCharacteristic")
    in_sv = solved(model, "SvPowerFlow", "Terminal", "p")
    stored_pu = net.bus["start_vm_pu"].fillna(1.0).to_dict()
    rows: dict[int, dict[str, float]] = {}
    errors: dict[int, float] = {}
    for label, row in net.load.to_dict("index").items():
        response = responses.get(loads.get(row["origin_id"], {}).get("LoadResponse", ""), {})
        # SSH gives the demand at the nominal voltage, and SV what is drawn at the stored one.
        vm_pu = stored_pu.get(row["bus"], 1.0) if row["terminal"] in in_sv else 1.0
        for part, column in (("p", "p_mw"), ("q", "q_mvar")):
            impedance, current, error = _shares(response, part)
            if impedance or current:
                rows.setdefault(label, {}).update(
                    {
                        f"const_z_{part}_percent": 100 * impedance,
                        f"const_i_{part}_percent": 100 * current,
                        column: row[column]
                        / (1 + impedance * (vm_pu**2 - 1) + current * (vm_pu - 1)),
                    }
                )
            if error > 1e-9:
                errors[label] = max(error, errors.get(label, 0))
    net["load"] = with_values(net.load, rows)
    if errors:
        net["import_notes"].append(
            f"The voltage exponents of {counted(len(errors), 'load')} became ZIP shares, which are "
            f"off by up to {100 * max(errors.values()):.2g} % between 0.9 and 1.1 pu."
        )


def _shares(response: Record, part: str) -> tuple[float, float, float]:
    """Of constant impedance and constant current, and how far they are off, in pu."""
    if flag(response, "exponentModel", False):
        # The same value, slope and curvature at 1 pu, which is exact for 0, 1 and 2.
        exponent = number(response, f"{part}VoltageExponent", 0)
        impedance, current = exponent * (exponent - 1) / 2, exponent * (2 - exponent)
        fitted = 1 + impedance * (_USUAL_VM_PU**2 - 1) + current * (_USUAL_VM_PU - 1)
        return impedance, current, float(np.abs(fitted - _USUAL_VM_PU**exponent).max())
    shares = [number(response, f"{part}Constant{k}", 0) for k in ("Impedance", "Current", "Power")]
    # CIM asks that they be scaled to a sum of 1.
    total = math.fsum(shares)
    return (shares[0] / total, shares[1] / total, 0.0) if total else (0.0, 0.0, 0.0)
