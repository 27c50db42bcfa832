"""`gridils.load_result`."""

import json
import os
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules

from gridils import report
from gridils.errors import bad_input
from gridils.io.text import file_bytes
from gridils.report.document import FORMAT_VERSION
from gridils.report.result import Result
from gridils.sources import FileSource


def result_file(path: FileSource) -> Path:
    """The `result.json` of a folder; any other path as it is."""
    return Path(path) / "result.json" if Path(path).is_dir() else Path(path)


def load_result(path: str | os.PathLike[str]) -> Result:
    """The result that `save` or `--out` wrote, from its folder or its `result.json`."""
    file = result_file(path)
    content = file_bytes(file)
    for module in iter_modules(report.__path__):
        import_module(f"{report.__name__}.{module.name}")
    try:
        document = json.loads(content)
        if (found := document["format_version"]) <= FORMAT_VERSION:
            return Result.kinds[document["kind"]]._from_dict(document)
    except (ValueError, KeyError, TypeError, IndexError, AttributeError, RecursionError) as error:
        fault = f"this is not a whole gridils result ({type(error).__name__}: {error})"
        raise bad_input(str(file), fault, "Give the result.json that --out wrote") from error
    raise bad_input(
        str(file), f"its format, {found}, is newer than this gridils", "Upgrade gridils"
    )
