"""A DYR file: its classical machine data, and its records for a simulator of full models."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pandapower.auxiliary import pandapowerNet

from gridils.errors import bad_input, listed
from gridils.io.psse.names import MachineFinder, equipment_name
from gridils.io.psse.records import Line, split_line, to_number, unquoted
from gridils.io.row_keys import Element
from gridils.io.text import decode, file_bytes

# These start with the kind of saturation. Other programs put it last, among more values.
_WITH_SELECTOR = ("GENQEC", "GENQECU", "GENQEJ", "GENQEJU")
# By model: the fewest values that it has, and where H, D and X'd stand among them.
_MODELS: dict[str, tuple[int, int, int, int | None]] = {
    "GENCLS": (2, 0, 1, None),
    "GENTRA": (9, 1, 2, 5),
    **dict.fromkeys(("GENSAL", "GENSAE"), (12, 3, 4, 7)),
    **dict.fromkeys(("GENROU", "GENROE", "GENDCO"), (14, 4, 5, 8)),
    **dict.fromkeys(("GENTPJ1", "GENTPJU1", "GENTPF"), (15, 4, 5, 8)),
    **dict.fromkeys(_WITH_SELECTOR, (17, 5, 6, 9)),
}
# A user model gives its name after the identifier, then its kind and the sizes of its arrays.
_USER_MODEL, _USER_SIZES = "USRMDL", 6


def machine_data(net: pandapowerNet, path: Path) -> tuple[dict[Element, dict[str, Any]], list[str]]:
    """The columns to set on each unit, per unit of its own rating, and notes on the rest."""
    file, units = str(path), MachineFinder(net)
    changes: dict[Element, dict[str, Any]] = {}
    other_models: Counter[str] = Counter()
    unmatched = []
    for record in _records(decode(file_bytes(path), file), file):
        place, (bus, model, identifier, values) = f"{file}, line {record.number}", _parts(record)
        if model not in _MODELS:
            other_models[model[:16]] += 1
            continue
        constants = list(map(to_number, values))
        count = _MODELS[model][0]
        miscounted = len(values) != count if model in _WITH_SELECTOR else len(values) < count
        if miscounted or np.isnan([bus, *constants]).any():
            fault = f"{model} needs a bus number, an identifier and {count} numbers"
            raise bad_input(place, fault, "Give them in PSS/E's order, and end the record with /")
        name = equipment_name([bus], identifier)
        if (label := units.find(name)) is None:
            unmatched.append(name)
        elif Element("gen", label) in changes:
            raise bad_input(place, f"gen:{label} already has a machine model", "Keep one")
        else:
            changes[Element("gen", label)] = _columns(net, label, model, constants, place)
    if not changes:
        raise bad_input(
            file,
            "it has no machine model for any unit of the network",
            f"Check that it belongs to this case; the models read are {listed(_MODELS, 20)}",
        )
    notes = [f"{path.name} gave {len(changes)} machines their inertia, damping and reactance."]
    if other_models:
        counts = (f"{count} {model}" for model, count in other_models.most_common())
        notes.append(f"Classical machines leave out its other models: {listed(counts)}.")
    if unmatched:
        notes.append(f"Its machines {listed(unmatched)} are not in the network.")
    return changes, notes


class ModelRecord(NamedTuple):
    #: The index of its unit in `net.gen`; None if it belongs to none.
    gen: int | None
    model: str
    identifier: str
    values: tuple[str, ...]


def model_records(net: pandapowerNet, path: Path) -> list[ModelRecord]:
    """Every record. A user model goes by its own name."""
    file, units, found = str(path), MachineFinder(net), []
    for record in _records(decode(file_bytes(path), file), file):
        bus, model, identifier, values = _parts(record)
        gen = None if np.isnan(bus) else units.find(equipment_name([bus], identifier))
        found.append(ModelRecord(gen, model[:16], identifier.upper(), tuple(values)))
    return found


def _parts(record: Line) -> tuple[float, str, str, list[str]]:
    """The bus, the model, the identifier and the values."""
    fields = [*map(unquoted, record.fields), "", ""]
    model, values = fields[1].upper(), fields[3:-2]
    if model == _USER_MODEL and values:
        model, values = values[0].upper(), values[1 + _USER_SIZES :]
    return to_number(fields[0]), model, fields[2], values


def _records(text: str, file: str) -> Iterator[Line]:
    """A record may run over several lines, and ends at a slash."""
    first = 0
    fields: list[str] = []
    for number, line in enumerate(text.split("\n"), 1):
        if line.lstrip().startswith("@!"):
            continue
        part = split_line(line, number, file)
        first = first if fields else number
        fields += [field for field in part.fields if field]
        if part.comment and fields:
            yield Line(first, fields, "")
            fields = []
    if fields:
        fault = "the last record has no closing slash, so the file looks cut off"
        raise bad_input(f"{file}, line {first}", fault, "Copy or save the file again")


def _columns(
    net: pandapowerNet, label: int, model: str, constants: list[float], place: str
) -> dict[str, Any]:
    def from_raw(column: str) -> float:
        return float(net.gen.at[label, column]) if column in net.gen else np.nan

    _, inertia_at, damping_at, reactance_at = _MODELS[model]
    inertia_s, damping_pu = constants[inertia_at], constants[damping_at]
    # GENCLS stands behind the source impedance of the RAW file.
    reactance_pu = from_raw("source_x_pu") if reactance_at is None else constants[reactance_at]
    if inertia_s < 0 or reactance_pu < 0:
        raise bad_input(place, f"{model} has a negative H or X'd", "Correct it")
    columns = {
        "inertia_s": inertia_s,
        "damping_pu": damping_pu,
        "infinite_bus": model == "GENCLS" and inertia_s == 0,
    }
    if not np.isnan(reactance_pu):
        # A step-up transformer in the machine's record is not in the network.
        columns["xd_transient_pu"] = reactance_pu + np.nan_to_num(from_raw("step_up_x_pu"))
    return columns
