"""Which of a DYR file's models ANDES is to simulate. ANDES is GPL, so it is an optional extra."""

import logging
import math
import os
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from gridils.errors import bad_input, listed
from gridils.grid.model import Grid
from gridils.grid.unit_columns import unit_numbers
from gridils.io.psse.dyr import ModelRecord, model_records
from gridils.stability.swing.machines import Machines

#: ANDES's groups of the models that belong to a synchronous machine, each before its dependants.
_GROUPS = ("SynGen", "TurbineGov", "Exciter", "PSS", "VoltComp")


@dataclass(frozen=True)
class Dynamics:
    file: str
    #: By machine, its own model first. One with none, or with GENCLS, keeps its classical data.
    records: tuple[tuple[ModelRecord, ...], ...]
    warnings: tuple[str, ...]


@contextmanager
def quiet_andes() -> Iterator[Any]:
    """ANDES logs each failed step, and prints as it generates its code on first use."""
    try:
        andes = import_module("andes")
    except ImportError:
        mend = (
            "Install the extra gridils[andes], which is GPL: in a checkout, pip install '.[andes]'"
        )
        raise bad_input("--confirm", "ANDES is not installed", mend) from None
    logger = logging.getLogger("andes")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with redirect_stdout(sys.stderr), np.errstate(all="ignore"):
            yield andes
    finally:
        logger.setLevel(level)


def compile_dynamics(
    net: pandapowerNet, grid: Grid, machines: Machines, gens: object = None
) -> Dynamics:
    """From the DYR file that `gens` names, or else the one that came with the net."""
    sources = [gens, *net.get("import_files", ())]
    paths = [Path(one) for one in sources if isinstance(one, str | os.PathLike)]
    path = next((one for one in paths if one.suffix.lower() == ".dyr"), None)
    if path is None:
        mend = "Give it as --gens, or put it beside the RAW file under the same name"
        raise bad_input("--confirm", "there is no DYR file with the full models", mend)
    known, of_unit, left_out = _known_models(), dict[str, list[ModelRecord]](), Counter[str]()
    # ANDES's own examples list disturbances too.
    for record in (one for one in model_records(net, path) if one.model not in ("TOGGLE", "FAULT")):
        of_unit.setdefault(f"gen:{record.gen}", []).append(record)
    running = {grid.units.id(row) for row in machines.unit}
    for unit in of_unit.keys() - running:
        if not any(not grid.units.in_service[row] for row in grid.units.with_id(unit)):
            left_out.update(record.model for record in of_unit[unit])
    chosen = []
    for row in machines.unit:
        own = of_unit.get(grid.units.id(row), [])
        chosen.append(_usable(own, known))
        left_out.update(record.model for record in own if record not in chosen[-1])
    if not any(record.model != "GENCLS" for own in chosen for record in own):
        fault = "it has no model beyond GENCLS that ANDES can simulate"
        raise bad_input(str(path), fault, "Give the DYR file with the full models as --gens")

    warnings = []
    if left_out:
        counts = listed((f"{count} {model}" for model, count in sorted(left_out.items())), 20)
        warnings.append(f"Of {path.name}, the simulation in ANDES leaves out {counts}.")
    used = {record.model for own in chosen for record in own}
    if swapped := [f"{one} as {known[one][0]}" for one in sorted(used) if known[one][0] != one]:
        warnings.append(f"ANDES takes another model in place of some: {listed(swapped)}.")
    detailed = np.array([bool(own) and own[0].model != "GENCLS" for own in chosen])
    stepped_up = unit_numbers(net, grid, "step_up_x_pu")[machines.unit] > 0
    for marked, text in (
        (np.array([not own for own in chosen]) & (machines.inertia < math.inf), "stay classical"),
        (detailed & stepped_up, "lack the step-up transformer of their RAW record"),
    ):
        if marked.any():
            units = listed(map(grid.unit_label, machines.unit[marked]), 4)
            warnings.append(f"In ANDES these machines {text}: {units}.")
    return Dynamics(path.name, tuple(chosen), tuple(warnings))


def _known_models() -> dict[str, tuple[str, str, int]]:
    """By its name in a DYR file: ANDES's own model, its group, and how many values it takes."""
    with quiet_andes() as andes:
        models = andes.System(default_config=True, no_output=True).models
        text = (Path(andes.__file__).parent / "io" / "psse-dyr.yaml").read_text("utf-8")
    return {
        name: (entry["destination"], models[entry["destination"]].group, len(entry["inputs"]) - 2)
        for name, entry in import_module("yaml").safe_load(text).items()
        if entry["destination"] in models
    }


def _usable(
    records: list[ModelRecord], known: dict[str, tuple[str, str, int]]
) -> tuple[ModelRecord, ...]:
    """One of each group. A control needs its machine, and a stabiliser its exciter."""
    found: dict[str, ModelRecord] = {}
    for record in records:
        if record.model in known and known[record.model][2] == len(record.values):
            found.setdefault(known[record.model][1], record)
    if "SynGen" not in found:
        return ()
    groups = _GROUPS if "Exciter" in found else _GROUPS[:2]
    return tuple(found[group] for group in groups if group in found)
