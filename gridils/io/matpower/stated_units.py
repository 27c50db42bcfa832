"""Finds tables that a file's own comments give in kW or ohms, and that nothing converts."""

import re

from gridils.errors import bad_input

_UNITS = {
    "bus": (re.compile(r"\bk(?:W|VAr?)\b", re.IGNORECASE), "kW", "MW"),
    "branch": (re.compile(r"\bohms?\b", re.IGNORECASE), "ohms", "pu"),
}
# The comments that head a table: the line that opens it, and the two above.
_HEADING_LINES = 3


def unconverted_units(text: str, file: str) -> list[str]:
    """Warnings. Raises where the comment promises a conversion below, since that was cut off."""
    remarks = []
    for table, (unit, stated, read) in _UNITS.items():
        opening = re.search(rf"^[ \t]*\w+\.{table}[ \t]*=[ \t]*\[.*", text, re.MULTILINE)
        if opening is None:
            continue
        heading = text[: opening.end()].rsplit("\n", _HEADING_LINES)[-_HEADING_LINES:]
        comments = " ".join(line.partition("%")[2] for line in heading)
        changed = re.compile(rf"^[ \t]*\w+\.{table}[ \t]*\(", re.MULTILINE)
        if not unit.search(comments) or changed.search(text, opening.end()):
            continue
        fault = f"a comment gives mpc.{table} in {stated}, but no code converts it to {read}"
        if re.search(r"\bbelow\b", comments):
            mend = "Copy the file again; if the table is already converted, remove the comment"
            raise bad_input(file, f"{fault}, so the file looks cut off", mend)
        remarks.append(f"In {file} {fault}. It was read as {read}; check that this is right.")
    return remarks
