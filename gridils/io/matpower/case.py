"""A MATPOWER case whose tables have been checked."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridils.arrays import Floats, Ints, Mask
from gridils.errors import InputError, Problem, bad_input, listed
from gridils.io.limits import check_bus_count
from gridils.io.matpower import columns
from gridils.io.names import name_text

_READ = {"version", "baseMVA", "bus", "gen", "branch", "gencost", "dcline", "freq"}
_LABELS = {"bus_name", "gen_name", "branch_name", "gentype", "genfuel"}
# MATPOWER applies these by itself, so a study without them would be of another problem.
_REFUSED = {
    "A": "user constraints",
    "user_constraints": "user constraints",
    "N": "user costs",
    "Cw": "user costs",
    "userfcn": "user callbacks",
    "bus3p": "a three-phase network",
}
_LEFT_OUT = {
    "if": "interface flow limits",
    "reserves": "reserve requirements",
    "softlims": "soft limits",
    "dclinecost": "DC line costs",
}
_MAY_BE_INFINITE = {"VMAX", "VMIN", "MBASE", "PMAX", "PMIN", "ANGMIN", "ANGMAX"}
_INFINITE_PREFIXES = ("QMAX", "QMIN", "RATE_", "RAMP_")
# Nothing is computed from these, and some exporters leave them NaN.
_UNUSED = {"MBASE", "APF", "RAMP_AGC", "RAMP_10", "RAMP_30", "RAMP_Q"}


@dataclass(frozen=True)
class Matrix:
    """One table of the case, with its columns by MATPOWER's names."""

    file: str
    name: str
    values: Floats
    names: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, column: str) -> Floats:
        return self.values[:, self.names.index(column)]

    def refuse(self, faulty: Mask, column: str, fault: str, mend: str) -> None:
        """Raises if any row is faulty. `fault` follows the column's name and value."""
        rows = np.flatnonzero(faulty)
        if len(rows):
            also = f" (see also row {listed(rows[1:] + 1)})" if len(rows) > 1 else ""
            value = self[column][rows[0]]
            raise bad_input(self.place(rows[0]), f"{column} is {value:.12g}{fault}{also}", mend)

    def remark(self, rows: Mask, sentence: str) -> list[str]:
        """The sentence with the rows that it concerns, if there are any."""
        numbers = listed(np.flatnonzero(rows) + 1)
        return [f"{sentence} (mpc.{self.name} row {numbers})."] if rows.any() else []

    def place(self, row: int) -> str:
        return f"{self.file}, mpc.{self.name} row {row + 1}"


@dataclass(frozen=True)
class MatpowerCase:
    """The tables, and the notes on whatever the import drops, assumes or changes."""

    file: str
    base_mva: float
    bus: Matrix
    gen: Matrix
    branch: Matrix
    dcline: Matrix
    gencost: Floats
    fields: dict[str, Any]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def bus_rows(self, table: Matrix, column: str) -> Ints:
        """The row in the bus table of each bus that a column names."""
        order = np.argsort(self.bus["BUS_I"])
        found = np.searchsorted(self.bus["BUS_I"], table[column], sorter=order)
        rows = order[np.minimum(found, len(order) - 1)]
        table.refuse(
            self.bus["BUS_I"][rows] != table[column],
            column,
            ", which is not a bus in mpc.bus",
            "Correct the number, or add the bus",
        )
        return rows

    def bus_list(self, rows: Ints | Mask) -> str:
        return listed(name_text(number) for number in self.bus["BUS_I"][rows].tolist())

    def cell_rows(self, name: str, table: Matrix) -> list[list[Any]] | None:
        """A cell array with a row for each row of `table`, which a single row is turned into."""
        cells = self.fields.get(name)
        if isinstance(cells, list) and len(cells) == 1 and len(table) > 1:
            cells = [[cell] for cell in cells[0]]
        return cells if isinstance(cells, list) and len(cells) == len(table) else None

    def labels(self, name: str, table: Matrix) -> list[str | None]:
        """The texts of a cell array that has a row for each row of `table`."""
        if (cells := self.cell_rows(name, table)) is not None:
            texts = [row[0] for row in cells]
            if all(isinstance(text, str) for text in texts):
                return [text.strip() or None for text in texts]
        if self.fields.get(name) is not None:
            self.notes.append(
                f"mpc.{name} was left out: it does not hold one text for each row of "
                f"mpc.{table.name}."
            )
        return [None] * len(table)

    def note_rows(self, rows: Mask, table: Matrix, sentence: str) -> None:
        self.notes.extend(table.remark(rows, sentence))


def checked_case(fields: dict[str, Any], file: str) -> MatpowerCase:
    """The case that the fields of a file describe."""
    missing = [f"mpc.{name}" for name in ("baseMVA", "bus", "gen", "branch") if name not in fields]
    if missing:
        raise bad_input(
            file,
            f"it does not define {listed(missing)}",
            "Check that it is a MATPOWER case and is not cut off",
        )
    base_mva = _numbers(fields, "baseMVA", file)
    if base_mva.size != 1 or not 0 < base_mva.item() < np.inf:
        raise bad_input(file, "mpc.baseMVA is not one positive number", "Set it, usually to 100")
    version = fields.get("version", "2")
    if isinstance(version, np.ndarray) and version.size == 1:
        version = version.item()
    version = name_text(version) if isinstance(version, str | float) else "?"
    if version not in ("1", "2"):
        raise bad_input(file, f"case format version {version} is not known", "Save it as version 2")
    case = MatpowerCase(
        file,
        base_mva.item(),
        _matrix(fields, "bus", file, columns.BUS, 13),
        _matrix(fields, "gen", file, columns.GEN, 10, version),
        _matrix(fields, "branch", file, columns.BRANCH, 11, version),
        _matrix(fields, "dcline", file, columns.DCLINE, 17),
        _numbers(fields, "gencost", file),
        fields,
    )
    if version == "1" and (fields["gen"].shape[1] > 10 or fields["branch"].shape[1] > 11):
        case.notes.append(
            "The case is in format version 1, so columns after the 10th of gen and the 11th of "
            "branch were taken as results and left out."
        )
    _check_buses(case.bus)
    _account_for_other_fields(case)
    return case


def _numbers(fields: dict[str, Any], name: str, file: str) -> Floats:
    value = fields.get(name, np.zeros((0, 0)))
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "bif" or value.ndim != 2:
        raise bad_input(file, f"mpc.{name} is not a matrix of real numbers", "Write it as [ ... ]")
    return value.astype(float, copy=False)


def _matrix(
    fields: dict[str, Any],
    name: str,
    file: str,
    names: tuple[str, ...],
    least: int,
    version: str = "2",
) -> Matrix:
    given = _numbers(fields, name, file)
    if len(given) and given.shape[1] < least:
        raise bad_input(
            f"{file}, mpc.{name}",
            f"it has {given.shape[1]} columns and needs at least {least}",
            f"Give the columns {', '.join(names[:least])}",
        )
    # In version 1, whatever follows the required columns is results.
    width = min(given.shape[1], least if version == "1" else len(names))
    values = np.zeros((len(given), len(names)))
    values[:, :width] = given[:, :width]
    table = Matrix(file, name, values, names)
    for column in names:
        if column in _UNUSED:
            continue
        if column in _MAY_BE_INFINITE or column.startswith(_INFINITE_PREFIXES):
            no_limit = -np.inf if "MIN" in column else np.inf
            faulty = ~np.isfinite(table[column]) & (table[column] != no_limit)
            table.refuse(faulty, column, "", f"Give a number, or {no_limit} for no limit")
        else:
            table.refuse(~np.isfinite(table[column]), column, "", "Give a finite number")
    return table


def _check_buses(bus: Matrix) -> None:
    if not len(bus):
        raise bad_input(bus.file, "mpc.bus has no rows", "Give at least one bus")
    check_bus_count(len(bus), bus.file)
    numbers = bus["BUS_I"]
    bus.refuse((numbers < 0) | (numbers % 1 != 0), "BUS_I", "", "Use a positive whole number")
    repeated = np.ones(len(bus), dtype=bool)
    repeated[np.unique(numbers, return_index=True)[1]] = False
    bus.refuse(repeated, "BUS_I", ", as in an earlier row", "Give each bus its own number")
    bus.refuse(
        ~np.isin(bus["BUS_TYPE"], (1, 2, 3, 4)),
        "BUS_TYPE",
        "",
        "Use 1 (PQ), 2 (PV), 3 (reference) or 4 (isolated)",
    )
    bus.refuse(bus["BASE_KV"] < 0, "BASE_KV", "", "Give the nominal voltage, or 0 if unknown")


def _account_for_other_fields(case: MatpowerCase) -> None:
    filled = [name for name, value in case.fields.items() if 0 not in getattr(value, "shape", ())]
    others = sorted({name.split(".")[0] for name in filled} - _READ - _LABELS)
    problems = [
        Problem(
            f"{case.file}, mpc.{name}",
            f"gridils does not model {_REFUSED[name]}",
            "Remove the field to study the network without it",
        )
        for name in others
        if name in _REFUSED
    ]
    if problems:
        raise InputError(*problems)
    for name in others:
        if name in _LEFT_OUT:
            case.warnings.append(
                f"mpc.{name} ({_LEFT_OUT[name]}) was left out, so results may differ from "
                "MATPOWER's with that extension on."
            )
        else:
            case.notes.append(f"mpc.{name} was left out and has no effect on results.")
