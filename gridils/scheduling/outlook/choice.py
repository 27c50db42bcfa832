"""The scenarios that a study is solved for, as the user's options ask."""

from dataclasses import dataclass

from gridils.errors import bad_input
from gridils.io.profiles import GivenScenario
from gridils.scheduling.inputs.compile import ScheduleStudy
from gridils.scheduling.model.case import Scenario
from gridils.scheduling.outlook import scenarios
from gridils.scheduling.outlook.reduction import Reduction, reduce_scenarios
from gridils.scheduling.settings import ScenarioSettings

# Reduction holds the distance between every two scenarios.
_MOST_REDUCED = 20_000


@dataclass(frozen=True)
class Outlook:
    scenarios: list[Scenario]
    #: False if the one scenario is the forecast.
    uncertain: bool
    #: How many there were before any reduction.
    drawn: int
    #: Whether they are independent, equally likely draws, so that their mean has an interval.
    independent: bool
    reduction: Reduction | None
    #: Draws that play no part in choosing the commitment.
    fresh: list[Scenario]


def make_outlook(
    study: ScheduleStudy, settings: ScenarioSettings, given: list[GivenScenario] | None
) -> Outlook:
    case = study.case
    stage_hours = min(round(settings.stage_hours / case.period_h), case.hours)
    if settings.tree is not None and (given is not None or settings.count is not None):
        raise bad_input("--tree", "--scenarios is given too", "Choose one source of scenarios")
    if given is not None:
        every = scenarios.from_table(study, given)
    elif settings.tree is not None:
        every = scenarios.tree(case, settings.tree, stage_hours)
    elif settings.count is not None:
        every = scenarios.sample(study, settings.count, settings.seed, stage_hours, fresh=False)
    elif settings.reduce_to is not None:
        raise bad_input(
            "--reduce-to", "there are no scenarios to reduce", "Give --scenarios or --tree"
        )
    else:
        every = [case.forecast()]
    reduction = None
    if settings.reduce_to is not None and settings.reduce_to < len(every):
        if len(every) > _MOST_REDUCED:
            fault = f"more than {_MOST_REDUCED:,} scenarios take too much memory to compare"
            raise bad_input("--reduce-to", fault, "Start from fewer")
        reduction = reduce_scenarios(case, every, settings.reduce_to)
    fresh = []
    if settings.fresh:
        fresh = scenarios.sample(study, settings.fresh, settings.seed, stage_hours, fresh=True)
    return Outlook(
        scenarios=reduction.kept if reduction else every,
        uncertain=(given, settings.tree, settings.count) != (None, None, None),
        drawn=len(every),
        independent=settings.count is not None and reduction is None,
        reduction=reduction,
        fresh=fresh,
    )
