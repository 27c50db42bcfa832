"""The one bus that a user means by a name."""

from gridils.errors import bad_input, nearest
from gridils.grid.topology import Topology


def energised_bus(topology: Topology, name: str, place: str) -> int:
    """A row of the grid's buses."""
    buses = topology.grid.buses
    rows = buses.named(name)
    if not rows:
        raise bad_input(place, f"no bus is named '{name}'", nearest(name, buses.name))
    if len(set(buses.node[rows].tolist())) > 1:
        raise bad_input(place, f"{len(rows)} buses are named '{name}'", "Give each its own name")
    if not topology.live[buses.node[rows[0]]]:
        raise bad_input(place, f"bus {name} is not energised", "Choose a bus that has a supply")
    return rows[0]
