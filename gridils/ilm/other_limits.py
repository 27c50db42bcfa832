"""The limits that a plan was not asked to hold. An outage is secure only if it meets them too."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridils.errors import listed
from gridils.ilm.study import INTACT, IlmStudy
from gridils.powerflow.solution import Solution
from gridils.security import limits

_MEANS_ALL = "--means all enforces them."
# A plant may lie this many tolerances past its limit before the power flow switches it.
_REACTIVE_TOLERANCES = 10


class Breach(NamedTuple):
    """The worst of one kind of limit in one state."""

    limit: str
    element: str
    bound: float
    value: float
    unit: str

    def __str__(self) -> str:
        size, side = abs(self.value - self.bound), "over" if self.value > self.bound else "under"
        return (
            f"the {self.limit} of {self.element} is {size:,.4g} {self.unit} {side} "
            f"its limit of {self.bound:,.5g}"
        )


class _Kind(NamedTuple):
    limit: limits.Limit
    #: In a warning.
    words: str
    mend: str
    #: Whether a breach decides the verdict, or is only warned of.
    counts: bool = True


class OtherLimits:
    """Give it each state that holds the limits asked for."""

    def __init__(self, study: IlmStudy) -> None:
        grid, rules, settings = study.grid, study.rules, study.settings
        self._ids = [state.id for state in study.states]
        by_units = "Units hold some voltages outside them; --means all moves their set-points."
        self._kinds = [
            _Kind(
                limits.VoltageLimit(grid, rules),
                "voltage limits",
                by_units if settings.voltage_limits else "--voltage-limits enforces them.",
            ),
            _Kind(
                limits.ReactiveLimit(grid, rules),
                "units' reactive limits",
                f"A slack has none in a power flow; {_MEANS_ALL}"
                if rules.q_limits
                else "Leave out --no-q-limits.",
            ),
            _Kind(limits.OutputLimit(grid, rules), "output limits", "Correct the set-points."),
            _Kind(limits.AngleLimit(grid, rules), "angle limits", _MEANS_ALL),
        ]
        if settings.limit in ("current", "mva", "none"):
            stated = limits.FlowLimit(grid, replace(rules, limit="as-rated"))
            mend = "--limit as-rated enforces them."
            words = "ratings as they are stated"
            self._kinds.append(_Kind(stated, words, mend, counts=settings.limit != "mva"))
        #: By state.
        self.breaches: dict[int, list[Breach]] = {}
        self._by_kind: list[dict[int, Breach]] = [{} for _ in self._kinds]

    def see(self, state: int, solution: Solution) -> None:
        for (limit, _, _, counts), found in zip(self._kinds, self._by_kind, strict=True):
            values, (low, high) = limit.values(solution), limit.bounds(solution, state != INTACT)
            read, least = limit.monitored, limit.tolerance if counts else 1e-3 * limit.per_pu
            if isinstance(limit, limits.ReactiveLimit):
                read, least = solution.regulation.regulating, _REACTIVE_TOLERANCES * least
            beyond = np.where(read, np.maximum(values - high, low - values), 0)
            if beyond.max(initial=0) > least:
                at = int(beyond.argmax())
                bound = high[at] if values[at] > high[at] else low[at]
                found[state] = Breach(limit.kind, limit.label(at), bound, values[at], limit.unit)
                if counts:
                    self.breaches.setdefault(state, []).append(found[state])

    def warnings(self) -> list[str]:
        texts = []
        for kind, found in zip(self._kinds, self._by_kind, strict=True):
            if found:
                worst = max(found.values(), key=lambda breach: abs(breach.value - breach.bound))
                texts.append(
                    f"The plan breaks {kind.words} in {len(found)} of its states "
                    f"({listed((self._ids[at] for at in found), 4)}), by up to "
                    f"{abs(worst.value - worst.bound):,.4g} {worst.unit} at {worst.element}. "
                    f"{kind.mend}"
                )
        return texts
