"""The means, costs and contracts of interruptible-load management."""

from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Annotated, Literal

from gridils.options import choices
from gridils.options.declaration import NOT_NEGATIVE, POSITIVE, SHARE, Option, Range
from gridils.sources import TableSource

if TYPE_CHECKING:
    from gridils.ilm.limit import SecurityLimit
else:
    SecurityLimit = type("SecurityLimit", (), {})

_means = partial(Option, topic="Means")
_limits = partial(Option, topic="Limits")
_costs = partial(Option, topic="Costs")
_contracts = partial(Option, topic="Contracts")
_further = partial(Option, topic="Further results")

Control = Annotated[choices.Control, _means("Act before outages, after each, or both.")]
Means = Annotated[
    choices.Means,
    _means(
        "Use units, loads, or both. all moves voltage set-points, regulating devices and DC links "
        "too, and enforces voltage, reactive and angle limits."
    ),
]
FullSecurity = Annotated[
    bool,
    _means(
        "Every means and limit, against n-1 unless another list is given, with lost power shared "
        "as in screen."
    ),
]
Interruptible = Annotated[
    float, _means("Share of demand offered by loads that have no interruptible_mw.", SHARE)
]
Capability = Annotated[
    float,
    _means(
        "Share of a load's demand or a unit's range that can move after an outage, where it has "
        "no corrective_mw.",
        SHARE,
    ),
]
KeepMvar = Annotated[bool, _means("Curtail active power only, not at constant power factor.")]

VoltageLimits = Annotated[bool, _limits("Enforce the buses' voltage limits too.")]
ShortTerm = Annotated[
    float | None,
    _limits(
        "What a branch may carry until a corrective action, as a multiple of its emergency "
        "rating, where it has no higher short_term_rating_mva.",
        Range(1, takes_infinity=True, mend="Give 1.2 for 120 %, or inf"),
    ),
]
OwnLimits = Annotated[
    SecurityLimit | Iterable[SecurityLimit], _limits("Further limits to meet; see SecurityLimit.")
]

ReschedulePrice = Annotated[
    float | None,
    _costs("Per MWh moved either way, for units with no price.", NOT_NEGATIVE, otherwise="10"),
]
K1 = Annotated[
    float | None,
    _costs(
        "Curtailing x MW of a load of type t costs k1 x^2 + k2 (1 - t) x per hour.",
        NOT_NEGATIVE,
        otherwise="0.0025",
    ),
]
K2 = Annotated[
    float | None, _costs("Cost per MWh of curtailing a load of type 0.", POSITIVE, otherwise="23")
]
Backstop = Annotated[
    float | None,
    _costs("Allow shedding with no contract, at the load's penalty or else this price.", POSITIVE),
]
Probability = Annotated[float, _costs("Of each outage that has none of its own.", SHARE)]
NormalWeight = Annotated[
    float, _costs("Weight of preventive actions in the cost.", Range(0, 1, above=True))
]
Aim = Annotated[choices.Aim, _costs("What the dispatch makes least.")]

LoadType = Annotated[
    float | None,
    _contracts("Type, 0 to 1, of loads that have none. No type means no contract.", SHARE),
]
MarginalType = Annotated[
    float | Literal["nodal"],
    _contracts("Lowest type that gets a contract, or nodal: from the cost of supply.", SHARE),
]
Types = Annotated[
    TableSource | None,
    _contracts(
        "CSV or Excel table of the menu's load_type and probability.",
        otherwise="0, 0.05, ..., 0.95, equally common",
    ),
]
Menu = Annotated[choices.MenuKind, _contracts("A list of types, or a contract for every type.")]
Fee = Annotated[
    choices.Fee,
    _contracts("How loads are paid. thesis (Wu's eq. 4.14) and cost (no rent) reward lies."),
]

Lerner = Annotated[bool, _further("Solve again without interruptible load, for the Lerner index.")]
Sweep = Annotated[
    bool,
    _further(
        "Also find the cost at corrective capabilities from 0 to 0.5, and at 0.7 to 1.2 times "
        "vsm and cct."
    ),
]
