"""Reads a TOML file of settings, and checks the version of its format."""

import tomllib
from pathlib import Path
from typing import Any

from gridils.errors import bad_input
from gridils.io.limits import MOST_STUDY_BYTES
from gridils.io.text import decode, file_bytes

FORMAT_VERSION = 1


def read_settings(path: Path) -> dict[str, Any]:
    """The entries of a TOML file, whose `format_version` is checked and taken out."""
    entries = _entries(path)
    _check_version(entries.pop("format_version", None), path)
    return entries


def _entries(path: Path) -> dict[str, Any]:
    text = decode(file_bytes(path, MOST_STUDY_BYTES), str(path))
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        reason = "it is nested too deeply" if isinstance(error, RecursionError) else error
        raise bad_input(
            str(path),
            f"this is not valid TOML ({reason})",
            "Write each option as name = value, with text in quotes and / in paths",
        ) from None


def _check_version(found: object, path: Path) -> None:
    if type(found) is int and found > FORMAT_VERSION:
        fault = f"its format, {found}, is newer than this gridils"
        raise bad_input(str(path), fault, "Upgrade gridils")
    if type(found) is not int or found < 1:
        fault = "it has no format_version" if found is None else f"format_version is {found!r}"
        raise bad_input(str(path), fault, f"Start the file with format_version = {FORMAT_VERSION}")
