"""The choices that decide whether an outage is secure."""

from dataclasses import dataclass
from typing import Literal

from gridils.options.choices import LimitKind
from gridils.powerflow.rules import FlowRules

Kind = Literal[
    "flow", "interface", "angle", "voltage", "voltage deviation", "output", "reactive output"
]
#: The limits of the network itself, as against those of its units.
NETWORK_KINDS: tuple[Kind, ...] = ("flow", "interface", "angle", "voltage", "voltage deviation")

RATING_WORDS = {
    "mva": "ratings limit MVA",
    "mw": "ratings limit MW",
    "current": "ratings limit current",
    "series-current": "ratings limit series current",
    "as-rated": "each rating limits what it is stated in",
    "none": "ratings are not enforced",
}


@dataclass(frozen=True)
class Rules(FlowRules):
    """Those of the power flow, which takes them as they are, and those of the verdict."""

    #: What a rating limits.
    limit: LimitKind = "mva"
    #: Whether emergency ratings and voltage limits hold after an outage.
    emergency: bool = True
    #: The limits that a verdict covers. Reactive limits are for the power flow to enforce.
    checked: tuple[Kind, ...] = (*NETWORK_KINDS, "output")

    @property
    def limits_basis(self) -> str:
        """Such as `ratings limit MVA; emergency limits hold after an outage`."""
        ratings = RATING_WORDS["mw" if self.model == "dc" and self.limit != "none" else self.limit]
        post_outage = "emergency" if self.emergency else "normal"
        return f"{ratings}; {post_outage} limits hold after an outage"
