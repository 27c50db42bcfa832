"""Headings, numbers and cells as people read them."""

import math
from numbers import Integral, Real

import numpy as np
import pandas as pd

# Longest first. A column's name ends in its unit.
_UNITS = {
    "_mwh_per_year": "MWh per year",
    "_h_per_year": "h per year",
    "_per_mw_year": "per MW and year",
    "_mw_per_mvar": "MW per Mvar",
    "_mw_per_mw": "MW per MW",
    "_s_per_mw": "s per MW",
    "_per_mwh": "per MWh",
    "_per_year": "per year",
    "_percent": "%",
    "_degree": "degrees",
    "_per_h": "per h",
    "_mvar": "Mvar",
    "_mwh": "MWh",
    "_mva": "MVA",
    "_mw": "MW",
    "_kv": "kV",
    "_pu": "pu",
    "_s": "s",
    "_h": "h",
    "_t": "t",
}
# A name that ends in one of these is a sum of money.
_MONEY = ("cost", "payment", "profit", "rent", "revenue")
_WORDS = {
    "co2": "CO2",
    "eens": "EENS",
    "edns": "EDNS",
    "lole": "LOLE",
    "lolf": "LOLF",
    "lolp": "LOLP",
    "pv": "PV",
    "mw": "MW",
    "lsmp": "LSMP",
    "lmp": "LMP",
    "vm": "voltage",
    "va": "angle",
    "p": "P",
    "q": "Q",
}


def heading(column: object) -> str:
    """A column's name for people: `shed_mw` is `shed (MW)`."""
    name = str(column)
    if name in ("mw", "mwh"):
        return _UNITS[f"_{name}"]
    suffix = next((suffix for suffix in _UNITS if name.endswith(suffix)), "")
    words = name.removesuffix(suffix).split("_")
    unit = _UNITS.get(
        suffix, "per MWh" if words[0] in ("lsmp", "lmp") and "is" not in words else ""
    )
    unit = unit or ("currency" if words[-1] in _MONEY else "")
    text = " ".join(_WORDS.get(word, word) for word in words)
    return f"{text} ({unit})" if unit else text


def number(value: float) -> str:
    """About five digits, with separators and no exponent in the everyday range."""
    if math.isnan(value):
        return ""
    if math.isinf(value):
        return "unlimited" if value > 0 else "-unlimited"
    size = abs(value)
    if size and not 1e-3 <= size < 1e13:
        return f"{value:.2g}"
    decimals = (
        0 if size >= 1e4 else 1 if size >= 1e3 else 2 if size >= 100 else 3 if size >= 2 else 4
    )
    text = f"{value + 0.0:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def cell(value: object) -> str:
    """Any table cell as text."""
    if isinstance(value, float):
        return number(value)
    if isinstance(value, str):
        return printable(value)
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return str(value)
    if isinstance(value, Real):
        return number(float(value))
    return "" if value is None or value is pd.NA else printable(str(value))


def printable(text: str) -> str:
    """Names come from users' files, and a control character could drive a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)
