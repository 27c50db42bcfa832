"""Tells one copy of gridils from another, which the version number may not."""

import hashlib
from pathlib import Path


def hash_of_sources(package: Path) -> str:
    """The same wherever the package lies, and whichever line ends its files have."""
    digest = hashlib.sha256()
    files = {path.relative_to(package).as_posix(): path for path in package.rglob("[!.]*.py")}
    for name in sorted(name for name in files if "/." not in name):
        source = files[name].read_bytes().replace(b"\r\n", b"\n")
        digest.update(name.encode() + b"\0" + source + b"\0")
    return digest.hexdigest()


#: Taken on import, as the files may be upgraded while a process still runs the old code.
CODE_HASH = hash_of_sources(Path(__file__).parents[1])
