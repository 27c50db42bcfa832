"""`gridils.run`."""

from gridils import report
from gridils.options import running
from gridils.options.study_function import study_function


@study_function
def run(study: running.StudyFile, *, local: running.Local = False) -> "report.result.Result":
    """Run any study, or a sweep of one, from a TOML file.

    The file gives `format_version = 1`, a `command` such as `"shed"`, and that function's
    arguments by name. Paths are relative to the file. A `sweep` table gives lists of values, and
    every combination of them is run.

    Returns:
        The command's own result; or for a sweep, one with the table `runs` and the `results`.
    """
    from gridils.api.study_runs import run_for_folder

    return run_for_folder(study, local, None)
