"""What every public function does around its study: read the inputs, and record them."""

import hashlib
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import fields
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple, TypeVar

import pandas as pd
from pandapower import pandapowerNet

from gridils.api.dispatch import dispatched
from gridils.api.load_result import result_file
from gridils.api.read_network import read_network
from gridils.errors import InputError, bad_input
from gridils.findings import Findings, StateFindings
from gridils.grid.directory import PendingTable
from gridils.grid.set_points import changed_set_points, network_digest, set_point_table
from gridils.grid.validation import require_tables
from gridils.io.study_columns import with_study_tables
from gridils.io.text import code_page_notes, file_bytes
from gridils.options.declaration import parameters
from gridils.report.document import plain
from gridils.report.result import Result
from gridils.security.mon_file import with_monitoring

_R = TypeVar("_R", bound=Result)
_Settings = TypeVar("_Settings")
_TABLES = ("loads", "gens", "branches", "buses")
_SOLVERS = ("casadi", "clarabel", "highspy", "numba", "piqp", "pyomo", "scipy")


class _Nets(NamedTuple):
    given: pandapowerNet
    #: With the study tables, the dispatch and the monitoring.
    studied: pandapowerNet


class Call:
    """One call of a public function. Make it first, as `Call(shed, locals())`."""

    def __init__(self, function: Callable[..., Any], values: Mapping[str, Any]) -> None:
        self._started = self._read = perf_counter()
        self.function = function
        self.arguments = {name: values[name] for name in parameters(function)}
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.inputs: dict[str, str] = {}
        self._nets: _Nets | None = None
        for value in self.arguments.values():
            self.record_input(value)

    def record_input(self, source: object) -> None:
        """Note a file that the study reads, if `source` names one, or is a list of such."""
        for each in source if isinstance(source, list | tuple) else ():
            self.record_input(each)
        if isinstance(source, str | os.PathLike) and os.path.isfile(source):  # noqa: PTH113
            # The reader will say what is wrong with it.
            with suppress(InputError):
                content = file_bytes(Path(source))
                self.inputs[os.fspath(source)] = hashlib.sha256(content).hexdigest()
                self.notes += code_page_notes(content, os.fspath(source))

    def arguments_named(self, *wanted: str) -> dict[str, Any]:
        """Those arguments, by name."""
        return {name: self.arguments[name] for name in wanted}

    def settings(self, kind: type[_Settings], **others: object) -> _Settings:
        """A dataclass with the arguments that are named as its fields."""
        wanted = {field.name for field in fields(kind)}  # type: ignore[arg-type]
        return kind(**{name: v for name, v in self.arguments.items() if name in wanted} | others)

    def read_net(self) -> pandapowerNet:
        """With the study tables, `dispatch` and `monitor`. The caller's net is not changed."""
        net = self.arguments["net"]
        tables = {name: self.arguments.get(name) for name in _TABLES}
        found = read_network(net) if isinstance(net, str | os.PathLike) else net
        if isinstance(found, pandapowerNet):
            if any(table is not None for table in tables.values()):
                require_tables(found)
            self._nets = _Nets(found, self._monitored(self._dispatched(found, tables)))
            found = self._nets.studied
            self.notes += names(found.get("import_notes", ()))
            self.warnings += names(found.get("import_warnings", ()))
            if isinstance(net, str | os.PathLike):
                for file in found["import_files"]:
                    self.record_input(file)
        self.done_reading()
        return found

    def _dispatched(self, net: pandapowerNet, tables: dict[str, Any]) -> pandapowerNet:
        if (source := self.arguments.get("dispatch")) is not None:
            if isinstance(source, str | os.PathLike):
                self.record_input(result_file(source))
            return dispatched(net, self.arguments, tables, self.inputs)
        if self.arguments.get("hour") is not None:
            raise bad_input("--hour", "it picks an hour of a schedule", "Give --dispatch too")
        return with_study_tables(net, **tables)

    def _monitored(self, net: pandapowerNet) -> pandapowerNet:
        monitor, subsystems = map(self.arguments.get, ("monitor", "subsystems"))
        if monitor is not None:
            return with_monitoring(net, monitor, subsystems)
        if subsystems is not None and "contingencies" not in self.arguments:
            raise bad_input("--subsystems", "nothing uses it here", "Give --monitor too")
        return net

    def done_reading(self) -> None:
        """Time from here on counts as computing."""
        self._read = perf_counter()

    def result(self, kind: type[_R], findings: Findings) -> _R:
        """The findings as a result, with the record of this call."""
        record: dict[str, Any] = {
            "warnings": (*self.warnings, *findings.warnings),
            "notes": (*findings.notes, *dict.fromkeys(self.notes)),
            "options": {name: _recorded(value) for name, value in self.arguments.items()},
            "inputs": self.inputs,
            "versions": _versions(),
            "timing_s": {
                "read": self._read - self._started,
                "compute": perf_counter() - self._read,
            },
        }
        if self._nets is not None and findings.status != "bad_input":
            record["network_elements"] = PendingTable(self._nets.studied)
        if isinstance(findings, StateFindings) and self._nets is not None:
            record["network_digest"] = network_digest(self._nets.studied)
            record["start"] = set_point_table(changed_set_points(*self._nets))
        return kind(**{f.name: getattr(findings, f.name) for f in fields(findings)} | record)


def names(given: str | Iterable[str] | None) -> list[str]:
    """One name or several, as a list."""
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _recorded(value: object) -> object:
    """Data given in memory are named, not copied."""
    if isinstance(value, pandapowerNet | pd.DataFrame | Result):
        return f"<{type(value).__name__}>"
    if isinstance(value, list | tuple):
        return list(map(_recorded, value))
    return plain(value)


@cache
def _versions() -> dict[str, str]:
    found = {}
    for package in ("gridils", "pandapower", "numpy", "pandas", *_SOLVERS):
        try:
            found[package] = version(package)
        except PackageNotFoundError:
            found[package] = "not installed"
    return found
