"""How an outage ends: a small record that pickles and turns into JSON."""

from dataclasses import asdict
from typing import Any, NamedTuple

from gridils.findings import Check
from gridils.security.ratings import RatingDoubt
from gridils.security.verdict import Status
from gridils.security.violations import Violation


class Outcome(NamedTuple):
    """How one outage ended. The figures are None where nothing was solved."""

    id: str
    status: Status
    reason: str = ""
    #: Whether every live island was solved. If not, the figures cover those that were, if most.
    converged: bool = False
    max_loading_percent: float | None = None
    #: A row of the grid's branches; None also if no rated branch carries power.
    max_loading_branch: int | None = None
    #: Over live buses; zero, at no node, if none is left.
    min_vm_pu: float | None = None
    min_vm_node: int | None = None
    max_vm_pu: float | None = None
    max_vm_node: int | None = None
    #: At the buses that are no longer part of the largest live piece of their island.
    cut_off_load_mw: float = 0.0
    cut_off_generation_mw: float = 0.0
    #: The part of the cut-off load that has no source left.
    unsupplied_load_mw: float = 0.0
    #: Lost power that no unit had room for, and excess power that none could back off.
    unmet_mw: float = 0.0
    surplus_mw: float = 0.0
    violations: tuple[Violation, ...] = ()
    #: The devices that left their place in the intact grid.
    devices_moved: int = 0
    #: Those that hunt, and those that end short of a band which they held in the intact grid.
    devices_hunting: int = 0
    devices_out_of_band: int = 0
    #: Only those that came out worse than in the intact grid, to keep the record small.
    checks: tuple[Check, ...] = ()
    rating_doubt: RatingDoubt | None = None
    #: The most that a slack passes its reactive limit by.
    slack_excess_mvar: float = 0.0

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON."""
        return self._asdict() | {
            "violations": [found._asdict() for found in self.violations],
            "checks": [asdict(check) for check in self.checks],
        }

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "Outcome":
        """The inverse of `to_dict`."""
        doubt = values.get("rating_doubt")
        return cls(**values)._replace(
            violations=tuple(Violation(**found) for found in values["violations"]),
            checks=tuple(Check(**check) for check in values.get("checks", ())),
            rating_doubt=doubt and RatingDoubt(*doubt),
        )
