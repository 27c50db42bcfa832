"""The ways to run the bus-block solver. Importing this loads no kernel."""

from dataclasses import dataclass

NAME = "bus-block"


@dataclass(frozen=True)
class Tactics:
    #: The waypoint of a nearby solution from which to go on; None to start cold.
    waypoint: int | None = None
    most_iterations: int = 200
    #: It gives up at a shorter step.
    least_step: float = 0.0
    equal_steps: bool = False
    #: Stops early, at a point well inside its limits.
    rough: bool = False


#: Most outages move the optimum little. The others need room to move, which a centred point has.
WARM: tuple[Tactics, ...] = (
    Tactics(0, most_iterations=12, least_step=0.02),
    Tactics(1, most_iterations=80),
)
COLD: tuple[Tactics, ...] = Tactics(), Tactics(equal_steps=True)
