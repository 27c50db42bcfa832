"""The words that options take. The studies use the same types."""

from typing import Literal

Model = Literal["ac", "dc"]
LimitKind = Literal["mva", "mw", "current", "as-rated", "none"]
FlowKind = Literal["current", "series-current", "mva", "mw", "as-rated", "none"]
DeviceRule = Literal["regulate", "locked"]
Balance = Literal["slack", "headroom", "capacity", "weights"]

Redispatch = Literal["full", "reserve", "down", "none"]
Solver = Literal["auto", "ipopt"]

Control = Literal["preventive", "corrective", "both"]
Means = Literal["both", "reschedule", "curtail", "all"]
MenuKind = Literal["discrete", "continuous"]
Aim = Literal["social-cost", "payment"]
Fee = Literal["truthful", "thesis", "cost"]

Direction = Literal["proportional", "closest", "given"]
Pickup = Literal["slack", "pro-rata", "given"]
ShiftKind = Literal["generation", "load"]

AuctionMethod = Literal["rational", "sequential"]
CommitmentMethod = Literal["auto", "extensive", "decomposition"]
InvestmentMethod = Literal["whole", "benders"]
Conjecture = Literal["all-groups", "shedding-groups", "printed"]
