"""The commands `ilm` and `contracts`."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from gridils.cli import options, stability
from gridils.cli.output import run

Control = Annotated[
    Literal["preventive", "corrective", "both"],
    Option(help="Act before outages, after each, or both."),
]
Contingencies = Annotated[
    str, Option(help="branches, n-1, gens, none, a table, a .con file or a change table.")
]
Means = Annotated[
    Literal["both", "reschedule", "curtail", "all"],
    Option(help="Use units, loads, or both; all adds set-points, devices and DC links."),
]
FullSecurity = Annotated[
    bool, Option("--full-security", help="Every limit and means, and branch and unit outages.")
]
ReschedulePrice = Annotated[
    float | None,
    Option(help="Per MWh moved either way, for units with no price.", show_default="10"),
]
LoadType = Annotated[float | None, Option(help="Type, 0 to 1, of loads that have none.")]
Interruptible = Annotated[
    float, Option(help="Share of demand offered by loads with no interruptible_mw.")
]
Capability = Annotated[
    float, Option(help="Share of a load's demand or a unit's range that can move after an outage.")
]
Probability = Annotated[float, Option(help="Of each outage that has none of its own.")]
NormalWeight = Annotated[float, Option(help="Weight of preventive actions in the cost.")]
K1 = Annotated[
    float | None, Option(help="Cost of curtailment per MW squared and hour.", show_default="0.0025")
]
K2 = Annotated[
    float | None, Option(help="Cost per MWh of curtailing a load of type 0.", show_default="23")
]
MarginalType = Annotated[
    str, Option(help="Lowest type that gets a contract, or nodal: from the cost of supply.")
]
Types = Annotated[
    Path | None, Option(help="CSV or Excel table of the menu's load_type and probability.")
]
Menu = Annotated[
    Literal["discrete", "continuous"], Option(help="A list of types, or a contract for every type.")
]
Aim = Annotated[Literal["social-cost", "payment"], Option(help="What the dispatch makes least.")]
Fee = Annotated[
    Literal["truthful", "thesis", "cost"],
    Option(help="How loads are paid. Only truthful rewards the truth."),
]
Backstop = Annotated[
    float | None, Option(help="Price per MWh of shedding load without a contract.")
]
Limit = Annotated[
    Literal["current", "series-current", "mva", "mw", "as-rated", "none"],
    Option(help="What a rating limits."),
]
VoltageLimits = Annotated[
    bool, Option("--voltage-limits", help="Enforce the buses' voltage limits too.")
]
QLimits = Annotated[bool, Option(help="Hold units within their reactive limits.")]
ShortTerm = Annotated[
    float | None,
    Option(help="Flow allowed until a corrective action, as a multiple of the emergency rating."),
]
KeepMvar = Annotated[bool, Option("--keep-mvar", help="Curtail active power only.")]
Lerner = Annotated[bool, Option(help="Solve again without loads, for the Lerner index.")]
Sweep = Annotated[
    bool,
    Option("--sweep", help="Also find the cost against corrective capability, --vsm and --cct."),
]


def ilm(
    net: options.Net,
    control: Control = "preventive",
    contingencies: Contingencies = "branches",
    means: Means = "both",
    full_security: FullSecurity = False,
    loads: options.Loads = None,
    gens: options.Gens = None,
    branches: options.Branches = None,
    buses: options.Buses = None,
    monitor: options.Monitor = None,
    load_scale: options.LoadScale = 1.0,
    reschedule_price: ReschedulePrice = None,
    load_type: LoadType = None,
    interruptible: Interruptible = 0.4,
    capability: Capability = 0.4,
    probability: Probability = 0.01,
    normal_weight: NormalWeight = 1.0,
    k1: K1 = None,
    k2: K2 = None,
    marginal_type: MarginalType = "0.4",
    types: Types = None,
    menu: Menu = "discrete",
    aim: Aim = "social-cost",
    fee: Fee = "truthful",
    backstop: Backstop = None,
    limit: Limit = "current",
    voltage_limits: VoltageLimits = False,
    q_limits: QLimits = True,
    short_term: ShortTerm = None,
    devices: options.Devices = "regulate",
    balance: options.Balance = None,
    keep_mvar: KeepMvar = False,
    vsm: stability.Vsm = None,
    direction: stability.Direction = "proportional",
    pickup: stability.Pickup = "slack",
    no_slack_q_limit: stability.NoSlackQLimit = False,
    cct: stability.Cct = None,
    faults: stability.Faults = None,
    horizon: stability.Horizon = 3.0,
    frequency: stability.Frequency = None,
    lerner: Lerner = True,
    sweep: Sweep = False,
    subsystems: options.Subsystems = None,
    strict: options.Strict = False,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """The cheapest rescheduling and contracted curtailment that secure the grid."""
    run("ilm", locals() | {"marginal_type": _number_or_word(marginal_type)})


def contracts(
    net: options.Net,
    control: Control = "preventive",
    contingencies: Contingencies = "branches",
    means: Means = "both",
    full_security: FullSecurity = False,
    loads: options.Loads = None,
    gens: options.Gens = None,
    branches: options.Branches = None,
    buses: options.Buses = None,
    monitor: options.Monitor = None,
    load_scale: options.LoadScale = 1.0,
    reschedule_price: ReschedulePrice = None,
    load_type: LoadType = None,
    interruptible: Interruptible = 0.4,
    capability: Capability = 0.4,
    probability: Probability = 0.01,
    normal_weight: NormalWeight = 1.0,
    k1: K1 = None,
    k2: K2 = None,
    marginal_type: MarginalType = "0.4",
    types: Types = None,
    menu: Menu = "discrete",
    aim: Aim = "social-cost",
    fee: Fee = "truthful",
    backstop: Backstop = None,
    limit: Limit = "current",
    voltage_limits: VoltageLimits = False,
    q_limits: QLimits = True,
    short_term: ShortTerm = None,
    devices: options.Devices = "regulate",
    balance: options.Balance = None,
    keep_mvar: KeepMvar = False,
    vsm: stability.Vsm = None,
    direction: stability.Direction = "proportional",
    pickup: stability.Pickup = "slack",
    no_slack_q_limit: stability.NoSlackQLimit = False,
    cct: stability.Cct = None,
    faults: stability.Faults = None,
    horizon: stability.Horizon = 3.0,
    frequency: stability.Frequency = None,
    subsystems: options.Subsystems = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Audit interruption contracts: each customer's profit at every report."""
    run("contracts", locals() | {"marginal_type": _number_or_word(marginal_type)})


def _number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
