"""The ways to run the bus-block solver. Importing this loads no kernel."""

from dataclasses import dataclass
from typing import NamedTuple

NAME = "bus-block"


class Stop(NamedTuple):
    """The errors at which a solve ends."""

    barrier: float
    breach_pu: float
    #: As a share of the top price.
    dual: float


FINE = Stop(1e-9, 1e-8, 1e-6)
#: At a point well inside its limits.
ROUGH = Stop(1e-3, 1e-2, 10.0)


@dataclass(frozen=True)
class Tactics:
    #: The waypoint of a nearby solution from which to go on; None to start cold.
    waypoint: int | None = None
    most_iterations: int = 200
    #: It gives up at a shorter step.
    least_step: float = 0.0
    equal_steps: bool = False
    stop: Stop = FINE


#: Most outages move the optimum little. The others need room to move, which a centred point has.
WARM: tuple[Tactics, ...] = (
    Tactics(0, most_iterations=12, least_step=0.02),
    Tactics(1, most_iterations=80),
)
COLD: tuple[Tactics, ...] = Tactics(), Tactics(equal_steps=True)
#: For prices that bound the cost, to within the solution's `duality_gap`.
COARSE = Tactics(1, most_iterations=40, stop=Stop(3e-5, 1e-4, 1e-3))
