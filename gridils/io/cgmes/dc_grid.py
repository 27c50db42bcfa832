"""Which converters the DC equipment joins, and through what resistance."""

from collections import defaultdict
from dataclasses import dataclass, field

import networkx as nx

from gridils.io.cgmes.model import Model, Record, flag, number, records

CONVERTERS = ("CsConverter", "VsConverter")
_IN_SERIES = ("DCLineSegment", "DCSeriesDevice", "DCSwitch", "DCBreaker", "DCDisconnector")
_CONTACT_OHM = 1e-6


@dataclass
class Circuit:
    """The way out and back between two converters."""

    converters: tuple[Record, Record]
    segments: list[str] = field(default_factory=list)
    resistance_ohm: float = 0.0
    is_closed: bool = True


def circuits(model: Model) -> list[Circuit]:
    """Those that are closed, and then those that only open equipment would complete."""
    closed = _circuits(model, with_open=False)
    taken = {one["rdfId"] for circuit in closed for one in circuit.converters}
    return closed + [
        circuit
        for circuit in _circuits(model, with_open=True)
        if taken.isdisjoint(one["rdfId"] for one in circuit.converters)
    ]


def _circuits(model: Model, with_open: bool) -> list[Circuit]:
    """A conductor that is not earthed and touches two converters is a pole between them."""
    equipment = records(model, *CONVERTERS, *_IN_SERIES, "DCGround")
    out = {key for key, one in equipment.items() if flag(one, "open", False)}
    nodes: dict[str, list[str]] = defaultdict(list)
    for terminal in records(model, "DCTerminal", "ACDCConverterDCTerminal").values():
        owner = terminal.get("DCConductingEquipment", "")
        node = terminal.get("DCNode") or terminal.get("DCTopologicalNode")
        is_on = flag(terminal, "connected", True) and owner not in out
        if owner in equipment and node and (with_open or is_on):
            nodes[owner].append(node)
    graph, attached = nx.MultiGraph(), defaultdict(list)
    for key, own in nodes.items():
        graph.add_nodes_from(own)
        if equipment[key]["class"] not in _IN_SERIES:
            for node in own:
                attached[node].append(equipment[key])
        elif len(own) == 2:
            graph.add_edge(*own, key, ohm=number(equipment[key], "resistance", 0) + _CONTACT_OHM)
    found: dict[tuple[str, ...], Circuit] = {}
    poles = set()
    for conductor in nx.connected_components(graph):
        on_it = [(one, node) for node in conductor for one in attached[node]]
        ends = {one["rdfId"]: node for one, node in on_it if one["class"] in CONVERTERS}
        earths = sum(one["class"] == "DCGround" for one, _ in on_it)
        if len(ends) != 2 or earths > 1:
            continue
        first, second = pair = tuple(sorted(ends))
        circuit = found.setdefault(
            pair, Circuit((equipment[first], equipment[second]), is_closed=not with_open)
        )
        part = graph.subgraph(conductor)
        circuit.segments += [
            key for *_, key in part.edges(keys=True) if equipment[key]["class"] == "DCLineSegment"
        ]
        if ends[first] != ends[second]:
            circuit.resistance_ohm += nx.resistance_distance(part, *ends.values(), weight="ohm")
        if not earths:
            poles.add(pair)
    # A converter with poles to two others is part of a larger grid.
    members = [key for pair in poles for key in pair]
    return [found[pair] for pair in sorted(poles) if all(members.count(key) == 1 for key in pair)]
