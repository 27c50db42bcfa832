"""Finds out before a study runs whether its result can be saved."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, get_args, get_type_hints

import pandas as pd

from gridils.api.load_result import result_file
from gridils.io.tables import table_list
from gridils.report.files import check_folder
from gridils.report.result import Result


def check_out(
    folder: str | os.PathLike[str], study: Callable[..., Result], arguments: Mapping[str, Any]
) -> None:
    """Refuses a folder that cannot take the result of `study(**arguments)`."""
    returned = get_type_hints(study)["return"]
    # `equilibrium` has a kind of result for each model, and `margin` one for each of its studies.
    margin = "transfer" if arguments.get("source") else "qv" if arguments.get("qv") else "margin"
    ending = str(arguments.get("model", margin))
    kinds = [kind for kind in get_args(returned) if kind._kind.endswith(ending)]
    for kind in kinds if get_args(returned) else [returned]:
        check_out_of_kind(folder, kind, arguments)


def check_out_of_kind(
    folder: str | os.PathLike[str], kind: type[Result], arguments: Mapping[str, Any]
) -> None:
    tables = [name for name, hint in get_type_hints(kind).items() if hint is pd.DataFrame]
    given = [one for value in arguments.values() for one in table_list(value)]
    paths = [value for value in given if isinstance(value, str | os.PathLike)]
    if isinstance(earlier := arguments.get("dispatch"), str | os.PathLike):
        paths.append(result_file(earlier))
    inputs = [os.fspath(path) for path in paths if os.path.isfile(path)]  # noqa: PTH113
    check_folder(Path(folder), tables, inputs)
