"""Which Windows code page a file that is not Unicode was saved in. No such file says."""

import re
from contextlib import suppress
from itertools import permutations

_WESTERN = "cp1252"
#: By Python's codec, the name that people know.
CODE_PAGES = {
    _WESTERN: "Windows-1252",
    "cp1250": "Windows-1250",
    "cp1251": "Windows-1251",
    "cp1253": "Windows-1253",
    "cp1254": "Windows-1254",
    "cp1255": "Windows-1255",
    "cp1256": "Windows-1256",
    "cp1257": "Windows-1257",
    "cp874": "Windows-874",
    "cp932": "Shift-JIS",
    "cp949": "Windows-949",
    "gb18030": "GBK",
    "big5hkscs": "Big5",
}
# A few place names hardly tell the Latin pages apart, so the commonest wins a close call.
_WESTERN_ODDS = 1.5
_WORD = re.compile(rb"""[^\s,;"'0-9]+""")
# Spaces, dashes, quotation marks and units, which mean the same in most pages.
_SIGNS = bytes(range(0x80)) + "\u00a0\u2013\u2014\u2018\u2019\u201c\u201d€°µ²".encode(_WESTERN)


def likely_code_page(content: bytes) -> str:
    """The codec under which the words read most like a language."""
    import chardet  # only these files need it

    # Numbers and English headings would drown the few words that tell.
    words = [word for word in dict.fromkeys(_WORD.findall(content)) if word.strip(_SIGNS)]
    if not words:
        return _WESTERN
    guesses = chardet.detect_all(
        b" ".join(words), ignore_threshold=True, include_encodings=CODE_PAGES, compat_names=False
    )
    odds = {
        codec: guess["confidence"] * (_WESTERN_ODDS if codec == _WESTERN else 1)
        for guess in guesses
        if (codec := guess["encoding"]) in CODE_PAGES
    }
    for codec in sorted(odds, key=odds.__getitem__, reverse=True):
        with suppress(UnicodeDecodeError):
            content.decode(codec)
            return codec
    return _WESTERN


def other_readings(name: str) -> list[str]:
    """What a name may have been, if its file was read in the wrong code page."""
    readings = []
    for read_as, saved_as in () if name.isascii() else permutations(CODE_PAGES, 2):
        with suppress(UnicodeError):
            readings.append(name.encode(read_as).decode(saved_as))
    return readings
