"""Where a study runs, and where its result goes."""

from functools import partial
from typing import Annotated

from gridils.options.declaration import Option, Range
from gridils.sources import FileSource

TOPIC = "Running and output"
_option = partial(Option, topic=TOPIC)

Jobs = Annotated[
    int | None,
    _option("Local worker processes.", Range(1, 4096), otherwise="all cores, if worth it"),
]
Scheduler = Annotated[
    str | None, _option("Run on the Dask cluster at this address.", metavar="ADDRESS")
]
ResumableOut = Annotated[
    FileSource | None,
    _option(
        "Write result.json, CSV tables, result.xlsx and report.html. Finished work is saved there "
        "as it comes, and the same call resumes a run that was stopped.",
        metavar="FOLDER",
    ),
]

StudyFile = Annotated[FileSource, Option("A command and its options.", metavar="STUDY.toml")]
Local = Annotated[
    bool,
    _option("Ignore the study file's scheduler and out. Otherwise they are announced before use."),
]
