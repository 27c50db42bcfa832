"""Files as bytes and as text, whichever encoding they were saved in."""

import codecs
import re
from pathlib import Path

from gridils.errors import InputError, bad_input, nearest
from gridils.io.code_pages import CODE_PAGES, likely_code_page
from gridils.io.limits import MOST_FILE_BYTES, check_count

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FOREIGN_WORD = re.compile(r"[A-Za-z]{0,20}[^\x00-\x7f]\w{0,20}")


def file_bytes(path: Path, most_bytes: int = MOST_FILE_BYTES) -> bytes:
    """The content of a file that exists, can be read, and is neither empty nor too large."""
    try:
        if path.is_dir():
            raise bad_input(str(path), "this is a folder", "Give the path of a file")
        mend = "Check that it is the right file"
        check_count(path.stat().st_size, most_bytes, "bytes", str(path), mend)
        with path.open("rb") as file:
            # A pipe has no size until it is read.
            content = file.read() if path.is_file() else file.read(most_bytes + 1)
        check_count(len(content), most_bytes, "bytes", str(path), mend)
    except FileNotFoundError:
        raise bad_input(str(path), "there is no such file", _similar_file(path)) from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise bad_input(
            str(path), f"the file cannot be read ({reason})", "Check its path and permissions"
        ) from None
    if not content.strip():
        raise bad_input(str(path), "the file is empty", "Save or copy it again")
    return content


def decode(content: bytes, place: str) -> str:
    """The text, with line ends as '\\n'."""
    encoding = _marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise bad_input(
                place,
                f"the {encoding.upper()} text is damaged or cut off",
                "Save it again as UTF-8",
            ) from None
        text = content.decode(guessed_code_page(content) or "ascii", errors="replace")
    if "\0" in text:
        raise bad_input(place, "this is not a text file", "Check that its suffix fits its content")
    # Some DOS programs end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def guessed_code_page(content: bytes) -> str | None:
    """The codec that `decode` has to guess; None for Unicode, and for a file that is not text."""
    if b"\0" in content or _marked_encoding(content):
        return None
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return likely_code_page(content)
    return None


def code_page_notes(content: bytes, file: str) -> list[str]:
    """A sentence on the guess, if there was one, with words to judge it by."""
    if not (codec := guessed_code_page(content)):
        return []
    words = _FOREIGN_WORD.findall(content.decode(codec, errors="replace"))
    shown = ", ".join(f"'{word}'" for word in list(dict.fromkeys(words))[:3])
    return [
        f"{Path(file).name} is not UTF-8, so its code page was guessed: {CODE_PAGES[codec]}, which "
        f"gives {shown}. If that is wrong, save it as UTF-8."
    ]


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows itself by a zero in every other byte.
    head = content[:200]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 and min(even, odd) == 0:
        return "utf-16-le" if odd else "utf-16-be"
    return None


def _similar_file(path: Path) -> str:
    suffix = path.suffix.lower()
    try:
        names = sorted(item.name for item in path.parent.iterdir() if item.suffix.lower() == suffix)
    except OSError:
        names = []
    return nearest(path.name, names) if names else "Check the path"
