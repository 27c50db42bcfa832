"""Solves a case with every remedy that it allows: shedding, moving devices and stopping units."""

from dataclasses import replace

from gridils.shedding.answer import Answer
from gridils.shedding.attempt import Attempt
from gridils.shedding.diagnosis import unbounded_reason
from gridils.shedding.feeder_search import solve_in_feeders
from gridils.shedding.positions import solve_with_devices
from gridils.shedding.stops import fewest_stops, islanded_plants, minimums_block, stoppable
from gridils.shedding.study import SheddingCase


def solve_case(case: SheddingCase, warm: Attempt | None = None) -> Answer:
    """`warm` is the optimum of a nearby case.

    The answer has a case of its own, with the devices where they end and the stopped units off.
    """
    if case.study.feeders is not None:
        return solve_in_feeders(case, warm, _solve_continuous)
    return _solve_continuous(case, warm)


def _solve_continuous(case: SheddingCase, warm: Attempt | None) -> Answer:
    if reason := unbounded_reason(case):
        return Answer(case, "failed", reason)
    islanded, must_stop = islanded_plants(case)
    if not must_stop:
        answer = solve_with_devices(case, warm)
        if answer.status == "solved":
            return answer
    if islanded.any():
        # One plant to an island leaves no choice.
        islands = case.topology.island[case.grid.units.node[islanded]]
        fewest = fewest_stops(case, islanded, warm) if len(set(islands)) < len(islands) else None
        answer = fewest or solve_with_devices(case.with_stops(islanded), warm)
    if answer.status == "solved" or not stoppable(case).any():
        return answer
    if case.settings.stop_units:
        if fewest := fewest_stops(case, stoppable(case), warm):
            return fewest
        return replace(answer, reason=f"{answer.reason} The search found no stops that cure this.")
    if answer.status == "infeasible" and minimums_block(answer.case):
        hint = (
            "Without the units' minimum outputs there is a solution: "
            "--stop-units lets shed and screen stop units."
        )
        return replace(answer, reason=f"{answer.reason} {hint}")
    return answer
