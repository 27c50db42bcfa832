"""Runs what a study file asks for."""

import os
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import gridils
from gridils.api import STUDIES
from gridils.api.call import Call
from gridils.api.out_folder import check_out, check_out_of_kind
from gridils.errors import InputError, Problem
from gridils.options.study_file import StudyFile, StudyRun, read_study
from gridils.report.result import Result
from gridils.report.sweep import SweepResult, gather, run_folder
from gridils.report.text import printable


def run_for_folder(study: str | os.PathLike[str], local: bool, folder: Path | None) -> Result:
    """`run`, which first checks the folder that the caller will save the result in."""
    call = Call(gridils.run, {"study": study, "local": local})
    plan = read_study(Path(study), list(STUDIES), partial(getattr, gridils), local)
    if folder is not None:
        _check_folder(folder, plan)
    for sentence in _announcements(plan, study):
        print(printable(sentence), file=sys.stderr, flush=True)
    call.done_reading()
    outcomes = [_outcome(getattr(gridils, plan.command), each, call) for each in plan.runs]
    results = [outcome for outcome in outcomes if isinstance(outcome, Result)]
    if not results:
        refusals = [outcome for outcome in outcomes if isinstance(outcome, InputError)]
        problems = [problem for error in refusals for problem in error.problems]
        if call.notes and not str(plan.runs).isascii():
            fault = "it is not UTF-8, so its names and paths may have been misread"
            problems.append(Problem(os.fspath(study), fault, "Save it as UTF-8"))
        raise InputError(*dict.fromkeys(problems))
    if not plan.runs[0].swept:
        return results[0]
    findings = gather(plan.command, [each.swept for each in plan.runs], outcomes)
    inputs = {path: digest for result in results for path, digest in result.inputs.items()}
    return replace(call.result(SweepResult, findings), inputs=inputs)


def _check_folder(folder: Path, plan: StudyFile) -> None:
    if plan.runs[0].swept:
        check_out_of_kind(folder, SweepResult, plan.runs[0].arguments)
    for number, each in enumerate(plan.runs, 1):
        own = folder / run_folder(number) if each.swept else folder
        check_out(own, getattr(gridils, plan.command), each.arguments)


def _announcements(plan: StudyFile, study: str | os.PathLike[str]) -> list[str]:
    """A study file may come from anyone, and these two options reach beyond the process."""
    sentences = [f"Ignoring the {name} that {study} names." for name in plan.ignored]
    for each in plan.runs:
        if (address := each.arguments.get("scheduler")) is not None:
            sentences.append(
                f"{study} sends the network and its data to the Dask scheduler '{address}', and "
                "trusts what comes back. --local ignores that."
            )
        if (out := each.arguments.get("out")) is not None:
            sentences.append(f"{study} writes into {Path(out).resolve()}. --local ignores that.")
    return list(dict.fromkeys(sentences))


def _outcome(function: Callable[..., Result], each: StudyRun, call: Call) -> Result | InputError:
    """One bad value must not cost the other runs of a long sweep."""
    try:
        result = function(**each.arguments)
    except InputError as error:
        return error
    return replace(
        result, inputs=call.inputs | dict(result.inputs), notes=(*result.notes, *call.notes)
    )
