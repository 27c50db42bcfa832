"""What the AC network adds to the forecast day's model."""

from dataclasses import dataclass

from gridils.arrays import Floats, Ints, Mask


@dataclass(frozen=True)
class AcLimits:
    """Losses, units that must run, and limits that are linear in one hour's decisions.

    A limit is `by_node @ net injection + by_output @ output + by_on @ on <= most_mw`. The outputs
    are those of the units, the plants, the stores, the links' sending ends and their other ends.
    """

    #: (nodes, hours)
    loss_mw: Floats
    #: (units, hours)
    must_run: Mask
    hour: Ints
    by_node: Floats
    by_output: Floats
    by_on: Floats
    most_mw: Floats
    #: Of each limit: its kind, its element, and the outage that it holds under.
    labels: list[tuple[str, str, str]]
    #: By hour: the most shedding and slacks together, so that neither buys security.
    allowed_harm_mw: Floats
    #: For passing a limit. Passing `allowed_harm_mw` costs ten times as much.
    price_per_mwh: float
