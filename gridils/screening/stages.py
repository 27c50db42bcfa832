"""Runs the stages of a screening on the workers, and saves each outage as it ends."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from gridils.screening.checkpoint import (
    ADJUSTMENTS,
    POWER_FLOWS,
    SECURE_OUTAGES,
    SHEDDING,
    Checkpoint,
)
from gridils.screening.costing import Cost, Coster
from gridils.screening.records import Outcome
from gridils.screening.remedies import PriceKeeper
from gridils.screening.screener import Screener
from gridils.screening.sequences import Adjuster, Adjustment, SecondOutages
from gridils.security.contingency import Contingency
from gridils.solvers.executor import Executor, Failure

_Record = TypeVar("_Record", Outcome, Cost, Adjustment)
_Coster = Coster | SecondOutages


@dataclass(frozen=True)
class StageRunner:
    """Runs a stage's items that the checkpoint does not hold."""

    items: Sequence[Contingency]
    executor: Executor
    checkpoint: Checkpoint
    progress: Callable[[str, int, int], None]

    def run(
        self,
        stage: str,
        function: Callable[[Any, Any], _Record],
        context: object,
        positions: Sequence[int],
        restored: Callable[[dict[str, Any]], _Record],
        failed: Callable[[Contingency, str], _Record],
        trim: Callable[[dict[int, _Record], int], None] = lambda done, at: None,
    ) -> dict[int, _Record]:
        """The record of each of these `positions` among the items, in their order.

        `trim` is told of each record as it comes, and may make any of them smaller.
        """
        saved = self.checkpoint.saved(stage)
        done = {at: restored(saved.pop(at)) for at in positions if at in saved}
        for at in list(done):
            trim(done, at)
        left = [at for at in positions if at not in done]
        self.progress(stage, len(done), len(positions))
        for number, found in self.executor.run(function, context, [self.items[at] for at in left]):
            at = left[number]
            if isinstance(found, Failure):
                # Not saved: it may come from the machine, and go better next time.
                done[at] = failed(self.items[at], found.message)
            else:
                done[at] = found
                trim(done, at)
                self.checkpoint.add(stage, at, done[at])
            self.progress(stage, len(done), len(positions))
        return {at: done[at] for at in positions}

    def adjustments(self, adjuster: Adjuster) -> list[Adjustment]:
        found = self.run(
            ADJUSTMENTS,
            Adjuster.adjust,
            adjuster,
            range(len(self.items)),
            Adjustment.from_dict,
            lambda _, message: Adjustment(Cost("failed", message)),
        )
        return list(found.values())

    def outcomes(self, screener: Screener | SecondOutages) -> list[Outcome]:
        found = self.run(
            POWER_FLOWS,
            type(screener).screen,
            screener,
            range(len(self.items)),
            Outcome.from_dict,
            lambda contingency, message: Outcome(contingency.id, "failed", message),
        )
        return list(found.values())

    def costs(self, stage: str, coster: _Coster, positions: Sequence[int]) -> dict[int, Cost]:
        function = type(coster).cost_of_secure if stage == SECURE_OUTAGES else type(coster).cost
        return self.run(
            stage,
            function,
            coster,
            positions,
            Cost.from_dict,
            lambda _, why: Cost("failed", why),
            PriceKeeper().add,
        )

    def all_costs(
        self, coster: _Coster, outcomes: list[Outcome], known: Mapping[int, Cost]
    ) -> list[Cost]:
        """The insecure outages first. Those that are `known` are not solved again."""
        costs = dict(known)
        for stage, secure in ((SHEDDING, False), (SECURE_OUTAGES, True)):
            chosen = [
                at for at, found in enumerate(outcomes) if (found.status == "secure") == secure
            ]
            costs |= self.costs(stage, coster, [at for at in chosen if at not in known])
        return [costs[at] for at in range(len(outcomes))]
