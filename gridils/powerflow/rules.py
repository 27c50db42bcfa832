"""The choices that decide which state a power flow finds."""

from dataclasses import dataclass

from gridils.grid.model import Grid
from gridils.options.choices import Balance, DeviceRule, Model


@dataclass(frozen=True)
class FlowRules:
    model: Model = "ac"
    q_limits: bool = True
    devices: DeviceRule = "regulate"
    #: Who makes up lost generation; see `controls.balance`.
    balance: Balance = "headroom"
    #: Whether the slacks have reactive limits too.
    slack_q_limit: bool = False
    #: Whether `capacity` shares the imbalance of the intact grid too, as `weights` always does.
    shares_intact: bool = False

    @property
    def moves_devices(self) -> bool:
        return self.model == "ac" and self.devices == "regulate"


def chosen_balance(grid: Grid, given: Balance | None, default: Balance) -> Balance:
    """The user's choice, else the net's own distributed slack, else the study's default."""
    if given is not None:
        return given
    return "weights" if grid.distributed_slack else default
