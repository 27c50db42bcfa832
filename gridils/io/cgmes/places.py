"""The substation of each bus, and where that stands."""

import math

from pandapower.auxiliary import pandapowerNet

from gridils.io.cgmes.model import Model, records, stated
from gridils.io.frames import geo_point


def set_places(net: pandapowerNet, model: Model) -> None:
    """The converter places only the nodes that a voltage level holds itself, not those in bays."""
    if "Substation_id" not in net.bus:
        return
    owner = {
        row["rdfId"]: row.get("PowerSystemResources") for row in stated(model, "gl", "Location")
    }
    points: dict[str | None, str] = {}
    for row in stated(model, "gl", "PositionPoint"):
        x, y = (_number(row.get(name, "")) for name in ("xPosition", "yPosition"))
        if point := geo_point(x, y):
            points.setdefault(owner.get(row.get("Location")), point)
    points.pop(None, None)
    names = {key: row.get("name") for key, row in records(model, "Substation").items()}
    stations = net.bus["Substation_id"].tolist()
    net.bus["substation"] = [names.get(station) for station in stations]
    net.bus["geo"] = [
        own if isinstance(own, str) else points.get(station)
        for own, station in zip(net.bus["geo"], stations, strict=True)
    ]


def _number(text: str) -> float:
    """The network stands without its coordinates."""
    try:
        return float(text)
    except ValueError:
        return math.nan
