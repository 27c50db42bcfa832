"""Checks pandapower's JSON before pandapower sees it.

pandapower imports whichever module a file names, resolves named functions, and hands a table's
extra keys to `pandas.read_json`. So every object in the file must first be on a list.

It also decodes some objects a second time, after they are built. A net, table or series built from
plain data could then pose as another object, so each must have the shape that pandapower writes.
"""

import contextlib
import json
import re
from enum import Enum
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from types import NoneType
from typing import Any

from pandapower.io_utils import JSONSerializableClass

from gridils.errors import InputError, bad_input, listed

_SIGNATURE = {"_module", "_class", "_object"}
NET_KIND = ("pandapower.auxiliary", "pandapowerNet")
_SERIES_KEYS = {"orient", "dtype", "typ", "is_multiindex", "index_name", "index_names"}
_FRAME_KEYS = _SERIES_KEYS - {"typ"} | {"is_multicolumn", "column_name", "column_names"}
_NUMPY = (
    "array bool bool_ int8 int16 int32 int64 intc longlong uint8 uint16 uint32 uint64 uintc "
    "ulonglong float16 float32 float64 complex64 complex128"
)
# Each allowed (module, class), with the keys it may carry besides its signature.
_HOLDING_JSON: dict[tuple[str, str], set[str]] = {
    NET_KIND: set(),
    ("pandas.core.frame", "DataFrame"): _FRAME_KEYS,
    ("pandas", "DataFrame"): _FRAME_KEYS,
    ("pandas.core.series", "Series"): _SERIES_KEYS,
    ("pandas", "Series"): _SERIES_KEYS,
    ("geopandas.geodataframe", "GeoDataFrame"): {"dtype", "crs", "columns"},
}
_HOLDING_VALUES: dict[tuple[str, str], set[str]] = {
    (module, name): {"dtype"}
    for module, names in {
        "numpy": _NUMPY,
        "pandas": "Index RangeIndex DatetimeIndex",
        "builtins": "complex tuple set frozenset",
        "networkx": "MultiGraph",
        "shapely": "Point LineString Polygon",
    }.items()
    for name in names.split()
}
# By class, the type of `_object`. A numpy number is a number or text.
_CONTENT: dict[str, type | tuple[type, ...]] = {
    **dict.fromkeys(("DataFrame", "Series", "GeoDataFrame", "complex"), str),
    **dict.fromkeys(("array", "tuple", "set", "frozenset"), list),
    **dict.fromkeys(("Index", "RangeIndex", "DatetimeIndex"), list),
    **dict.fromkeys(("MultiGraph", "Point", "LineString", "Polygon"), dict),
}
_SINGLE_VALUE = (str, int, float, NoneType)
_CHOICES = {"orient": ("split", "columns", "index"), "typ": ("series",)}
_OWN_OBJECT_MODULES = (
    "pandapower.control",
    "pandapower.timeseries",
    "pandapower.protection.protection_devices.fuse",
    "pandapower.protection.protection_devices.ocrelay",
)
# pandas' parser drops or stops at these, so it could see another key than the one checked.
_UNSTABLE_KEY = re.compile("[\0\ud800-\udfff]")
_MAY_BE_SIGNED = re.compile(r"_module|\\u00")


class JsonGuard:
    """Parses JSON as plain data, and refuses any object that is not on the lists."""

    def __init__(self, file: str, resave: str) -> None:
        self.file, self.resave = file, resave
        self._net_count = 0

    def allow_nets(self, count: int) -> None:
        """Refuses what was parsed if it held more."""
        if self._net_count > count:
            raise self._refuse("it holds a net inside the net", "Save each net in its own file")

    def document(self, text: str) -> object:
        try:
            return self.parse(text)
        except InputError:
            raise
        except json.JSONDecodeError as error:
            raise bad_input(
                f"{self.file}, line {error.lineno}, column {error.colno}",
                f"the JSON is damaged or cut off ({error.msg.removesuffix(' at')})",
                self.resave,
            ) from None
        except (RecursionError, ValueError):
            raise self._refuse("the JSON is nested too deeply, or a number is too long") from None

    def parse(self, text: str) -> object:
        return json.loads(text, object_pairs_hook=self._checked)

    def _refuse(self, fault: str, mend: str = "") -> InputError:
        return bad_input(self.file, fault, mend or self.resave)

    def _checked(self, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        for key, value in pairs:
            if key in entries or _UNSTABLE_KEY.search(key):
                raise self._refuse(f"the key {key!a} is repeated or damaged")
            entries[key] = value
            if key != "_object" and isinstance(value, str) and _MAY_BE_SIGNED.search(value):
                with contextlib.suppress(json.JSONDecodeError):
                    self.parse(value)
        if "_module" in entries or "_class" in entries:
            self._check_object(entries)
        return entries

    def _check_object(self, entries: dict[str, Any]) -> None:
        if (kind := object_kind(entries)) is None:
            raise self._refuse("an object does not give both its module and its class as text")
        shown = ascii(".".join(kind)[:100])
        extra_keys = _HOLDING_JSON.get(kind, _HOLDING_VALUES.get(kind))
        holds_json, shape = kind in _HOLDING_JSON, _CONTENT.get(kind[1], _SINGLE_VALUE)
        holds_attributes = kind == NET_KIND
        if extra_keys is None:
            own = _own_classes().get(kind) if kind[0].startswith("pandapower.") else None
            if own is None:
                raise self._refuse(
                    f"it holds an object of type {shown}, and loading that could run code",
                    "Remove the object (often a custom controller) from the net and save it again",
                )
            extra_keys, holds_json = set(), not issubclass(own, Enum)
            holds_attributes = holds_json
        package = kind[0].split(".")[0]
        if package in ("geopandas", "shapely") and find_spec(package) is None:
            raise self._refuse(
                f"it holds {package} geodata, and {package} is not installed",
                f"Run 'pip install {package}', or save the net without geodata",
            )
        if "_object" not in entries:
            raise self._refuse(f"an object of type {shown} has no content")
        if unknown := sorted(entries.keys() - _SIGNATURE - extra_keys):
            raise self._refuse(f"an object of type {shown} has the unknown key {listed(unknown)}")
        content = entries["_object"]
        if holds_json and isinstance(content, str):
            try:
                inner = self.parse(content)
            except json.JSONDecodeError:
                # This also catches a path, which pandapower would read the table from.
                raise self._refuse(f"an object of type {shown} does not hold JSON data") from None
            fits = _is_plain(inner, dict)
        else:
            fits = _is_plain(content, dict if holds_attributes else shape)
        if fits and kind[1] == "array":
            fits = not any(object_kind(item) in _HOLDING_JSON for item in content)
        if not (fits and _has_usual_options(entries)):
            raise self._refuse(f"an object of type {shown} is not laid out as pandapower writes it")
        if kind == NET_KIND:
            self._net_count += 1


def object_kind(value: object) -> tuple[str, str] | None:
    """The module and class of an object; None for plain data."""
    entries = value if isinstance(value, dict) else {}
    module, name = entries.get("_module"), entries.get("_class")
    return (module, name) if isinstance(module, str) and isinstance(name, str) else None


def _is_plain(value: object, shape: type | tuple[type, ...]) -> bool:
    """Of that type, and not an object that would be decoded into something else."""
    return isinstance(value, shape) and object_kind(value) is None


def _has_usual_options(entries: dict[str, Any]) -> bool:
    dtype = entries.get("dtype", "")
    types = dtype.values() if _is_plain(dtype, dict) else [dtype]
    return all(isinstance(each, str) for each in types) and all(
        entries[key] in choices for key, choices in _CHOICES.items() if key in entries
    )


@cache
def _own_classes() -> dict[tuple[str, str], type]:
    """pandapower's controllers, characteristics, protection devices and enumerations."""
    for module in _OWN_OBJECT_MODULES:
        with contextlib.suppress(ImportError):
            import_module(module)
    found = {}
    pending: list[type] = [JSONSerializableClass, Enum]
    while pending:
        kind = pending.pop()
        pending += type.__subclasses__(kind)
        if kind.__module__.startswith("pandapower."):
            found[kind.__module__, kind.__name__] = kind
    return found
