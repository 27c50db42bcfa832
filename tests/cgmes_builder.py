"""Builds CGMES models of our own."""

from collections import defaultdict

from file_samples import cim

C_KV, D_KV = 112.2, 20.6


class Builder:
    """Adds equipment to the two-bus sample, with node C at 110 kV and D at 20 kV."""

    def __init__(self):
        self.more = defaultdict(list, nodes=[("C", 110, C_KV), ("D", 20, D_KV)])

    def add(self, kind, name, nodes="", ssh=None, **fields):
        self.more["eq"].append(cim(kind, name, name=name, **fields))
        self.more["wiring"] += [(name, n, node) for n, node in enumerate(nodes, 1)]
        if ssh:
            self.more["ssh"].append(cim(kind, name, False, **ssh))

    def control(self, kind, name, terminal, mode, target, **state):
        state = {"enabled": "true", "discrete": "true", "targetValue": target} | state
        self.add(kind, f"{name}_c", ssh=state, mode=f"Kind.{mode}", Terminal=terminal)
        return {kind: f"{name}_c"}

    def regulating(self, kind, name, node, control, ssh, state=None, **fields):
        fields |= self.control("RegulatingControl", name, *control, **state or {})
        self.add(kind, name, node, {"controlEnabled": "true"} | ssh, **fields)

    def transformer(self, name, nodes, ohms=(1 + 40j, 0, 0)):
        self.add("PowerTransformer", name, nodes)
        for n, (node, ohm) in enumerate(zip(nodes, ohms, strict=False), 1):
            kv = {"A": 400, "B": 380, "C": 110, "D": 20}[node]
            self.add(
                "PowerTransformerEnd", f"{name}_e{n}", PowerTransformer=name, endNumber=n, b=0,
                Terminal=f"{name}{n}", ratedU=kv, ratedS=200, r=ohm.real, x=ohm.imag,
            )  # fmt: skip

    def changer(self, kind, end, step, control=None, state=None, on="true", **fields):
        name = f"{end}_{kind}"
        if control:
            fields |= self.control("TapChangerControl", name, *control, **state or {})
        fields = {"lowStep": 1, "neutralStep": 3, "highStep": 5, "TransformerEnd": end} | fields
        self.add(kind, name, ssh={"step": step, "controlEnabled": on}, **fields)


def named(net, table):
    return net[table].reset_index().set_index("name")


def bus(net, name):
    return named(net, "bus").at[name, "index"]
