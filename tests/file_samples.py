"""Small networks written out in other tools' formats, and their admittances by closed form."""

import zipfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from gridils.grid.compile import compile_grid
from gridils.grid.outage import Outage
from gridils.grid.topology import apply_outage


def packaged(package, pattern):
    """A file inside a package, which need not be imported for it."""
    return next(Path(find_spec(package).origin).parent.rglob(pattern))


def admittances(net):
    """The bus admittance matrix on 100 MVA, with star points eliminated."""
    grid = compile_grid(net)
    whole = apply_outage(grid, Outage()).admittance_matrix().toarray() * grid.base_mva / 100
    n = len(net.bus)
    return whole[:n, :n] - whole[:n, n:] @ np.linalg.pinv(whole[n:, n:]) @ whole[n:, :n]


def raw_text(revision=33, **sections):
    """Buses 1 and 2 at 230 kV, 3 at 110 kV and 4 at 20 kV, with the sections given as lines."""
    order = ["bus", "load", "fixed_shunt", "generator", "branch"]
    order += ["switching_device"] * (revision >= 34)
    order += ["transformer", "area", "two_terminal_dc", "vsc", "correction", "multi_terminal"]
    order += ["multi_section", "zone", "transfer", "owner", "facts", "switched_shunt", "gne"]
    order += ["induction_machine"] * (revision >= 33)
    sections = {
        "bus": ["1,'NORTH, A/B',230,3", "2,'O'HARE ',230,1", "3,'TOWN',110,1", "4,'WORKS',20,1"],
        "load": ["2,'1 ',1,1,1,50,10", "3,'1 ',1,1,1,30,5", "4,'1 ',1,1,1,10,2"],
        "generator": [machine(revision, 1, "G1", 90)],
        "branch": [branch(revision, 1, 2, 0.01, 0.1, 0.04)],
    } | sections
    lines = [f"0, 100.0, {revision}, 0, 0, 50.0 / a comment", "title", ""]
    if revision >= 34:
        lines = ["@!IC,SBASE,REV", *lines, "GENERAL, THRSHZ=0.0001", "0 / END OF SYSTEM-WIDE DATA"]
    for name in order:
        lines += [*sections.get(name, ()), f"0 / END OF {name.upper().replace('_', ' ')} DATA"]
    return "\n".join([*lines, "Q", ""])


def ratings(revision, *values):
    return ",".join(map(str, [*values, *[0] * ((12 if revision >= 34 else 3) - len(values))]))


def machine(revision, bus, name, p_mw, status=1, regulated=0, tail=""):
    node, base_load = ("0,", ",0") if revision >= 35 else ("", "")
    return (
        f"{bus},'{name}',{p_mw},0,80,-40,1.02,{regulated},{node}250,0,0.3,0,0,1,{status},100,200,10"
        f"{base_load},1,1,0,1,0,1,0,1{tail}"
    )


def branch(revision, start, end, r, x, b, shunts="0,0,0,0", status=1, circuit=1):
    name = "'A LINE'," * (revision >= 34)
    rates = ratings(revision, 120, 130, 140)
    return f"{start},{end},'{circuit}',{r},{x},{b},{name}{rates},{shunts},{status},1,10"


def winding(revision, windv, nomv=0, angle=0, rating=100, table=0):
    node = "0," * (revision >= 35)
    rates = ratings(revision, rating, 1.1 * rating, 1.2 * rating)
    return f"{windv},{nomv},{angle},{rates},0,0,{node}1.1,0.9,1.1,0.9,33,{table},0,0"


def three_windings(revision, status=1):
    """Its legs are 0.002+0.08j, 0.001-0.01j and 0.004+0.15j on 100 MVA."""
    return [
        f"2,3,4,'1',1,2,1,0,0,2,'T3',{status}",
        "0.006,0.14,200, 0.0025,0.07,50, 0.0024,0.092,40, 1.0,0.0",
        winding(revision, 1.04, 0, 5, 200),
        winding(revision, 0.98, 0, 0, 150),
        winding(revision, 1.01, 0, -30, 40),
    ]


UCTE = """##C 2007.05.01
##N
##ZFR
FALPHA11 Alpha        0 3  400.0     0.0     0.0  -300.0     0.0     0.0  -900.0   500.0  -500.0
FBRAVO11 Bravo        0 0          100.0    20.0     0.0     0.0
FBRAVO21 Bravo        0 0          150.0
FBRAVO12              0 0           30.0     5.0     0.0     0.0
FBRAVO13              0 0           10.0     0.0     0.0     0.0
##L
FALPHA11 FBRAVO11 1 0  2.000  25.00   300.00   2000
FALPHA11 FBRAVO11 2 8  2.000  25.00   300.00   2000
FALPHA11 FBRAVO12 1 1  3.000  40.00   200.00
FALPHA11 FBRAVO13 1 0  0.100  -3.00    20.00    900
##T
FBRAVO21 FBRAVO11 1 0 225.0 400.0   600  0.200  12.00     0.00   0.00   1500
FBRAVO11 FBRAVO12 2 0 400.0 400.0   900  0.200  15.00     0.00   0.00   1300
FBRAVO11 FBRAVO13 1 0 400.0 410.0   900  0.200  15.00     0.00   0.00
##R
FBRAVO21 FBRAVO11 1  1.25  9   3
FBRAVO11 FBRAVO12 2                     1.10  90.0 16   4       SYMM
"""

_CIM = {
    "2.4.15": (
        "http://iec.ch/TC57/2013/CIM-schema-cim16#",
        "http://entsoe.eu/CIM/{}/3/1",
        ("EquipmentCore", "SteadyStateHypothesis", "Topology", "StateVariables"),
    ),
    "3.0": (
        "http://iec.ch/TC57/CIM100#",
        "http://iec.ch/TC57/ns/CIM/{}-EU/3.0",
        ("CoreEquipment", "SteadyStateHypothesis", "Topology", "StateVariables"),
    ),
}


def cim(kind, identifier, new=True, /, **fields):
    """A field whose name has a capital refers to an object, and one with a dot is a literal."""
    parts = [
        f'<cim:{kind}.{name} rdf:resource="#{value}"/>'
        if name[0].isupper() or (isinstance(value, str) and "." in value)
        else f"<cim:{kind}.{name}>{value}</cim:{kind}.{name}>"
        for name, value in fields.items()
    ]
    key = f'rdf:ID="{identifier}"' if new else f'rdf:about="#{identifier}"'
    return f"<cim:{kind} {key}>{''.join(parts)}</cim:{kind}>"


def write_cgmes(path, version="2.4.15", extra_equipment=(), extra_states=(), profiles=4, more=None):
    """A unit at A (400 kV) feeds a load at B (380 kV) over 2 + 30j ohms and 200 uS, solved.

    `more` holds further objects under eq, ssh and sv, further nodes and wiring, the fields of
    voltage levels by kV, and the terminals that are open.
    """
    more = more or {}
    near, far = 404.0, 398.0 * np.exp(-0.05j)
    load_mva = far * np.conj((near - far) / (2 + 30j) - far * 100e-6j)
    sent_mva = near * np.conj((near - far) / (2 + 30j) + near * 100e-6j)
    eq = [
        cim("GeographicalRegion", "region", name="Region"),
        cim("SubGeographicalRegion", "part", name="Part", Region="region"),
        cim("Substation", "site", name="Site", Region="part"),
        cim("ACLineSegment", "line", name="Tie", r=2, x=30, bch=200e-6, gch=0, length=10),
        cim("ConformLoad", "load", name="Town"),
        cim("GeneratingUnit", "plant", minOperatingP=0, maxOperatingP=900),
        cim("SynchronousMachine", "unit", name="Unit", GeneratingUnit="plant", minQ=-300,
             maxQ=300, RegulatingControl="control"),
        cim("RegulatingControl", "control", mode="Kind.voltage", Terminal="unit1"),
        cim("OperationalLimitSet", "limits", Terminal="line2"),
    ]  # fmt: skip
    kind = "limitType" if version == "2.4.15" else "kind"
    for name, amperes in (("tatl", 2000), ("patl", 1000)):
        eq += [
            cim("OperationalLimitType", name, **{kind: f"Kind.{name}"}),
            cim("CurrentLimit", f"{name}_a", OperationalLimitSet="limits",
                 OperationalLimitType=name, value=amperes),
        ]  # fmt: skip
    ssh = [
        cim("ConformLoad", "load", False, p=load_mva.real, q=load_mva.imag),
        cim("SynchronousMachine", "unit", False, p=-sent_mva.real, q=-sent_mva.imag,
             controlEnabled="true", referencePriority=1),
        cim("RegulatingControl", "control", False, enabled="true", targetValue=404),
    ]  # fmt: skip
    tp, sv = [], [*more.get("sv", ())]
    eq, ssh = [*eq, *more.get("eq", ())], [*ssh, *more.get("ssh", ())]
    nodes = [("A", 400, near), ("B", 380, far), *more.get("nodes", ())]
    for kv in dict.fromkeys(kv for _, kv, _ in nodes):
        limits = more.get("levels", {}).get(kv, {})
        eq += [
            cim("BaseVoltage", f"kv{kv}", nominalVoltage=kv),
            cim("VoltageLevel", f"level{kv}", BaseVoltage=f"kv{kv}", Substation="site", **limits),
        ]
    for node, kv, voltage in nodes:
        tp.append(cim("TopologicalNode", node, name=node, BaseVoltage=f"kv{kv}",
                       ConnectivityNodeContainer=f"level{kv}"))  # fmt: skip
        sv.append(cim("SvVoltage", f"v{node}", TopologicalNode=node, v=abs(voltage),
                       angle=np.degrees(np.angle(voltage))))  # fmt: skip
    wiring = [("line", 1, "A"), ("line", 2, "B"), ("unit", 1, "A"), ("load", 1, "B")]
    wiring += more.get("wiring", ())
    for kind in extra_equipment:
        eq.append(cim(kind, kind, name=kind))
        wiring.append((kind, 1, "B"))
    for equipment, number, node in wiring:
        terminal = f"{equipment}{number}"
        eq.append(cim("Terminal", terminal, ConductingEquipment=equipment, sequenceNumber=number))
        connected = "false" if terminal in more.get("open", ()) else "true"
        ssh.append(cim("Terminal", terminal, False, connected=connected))
        tp.append(cim("Terminal", terminal, False, TopologicalNode=node))
    ssh += [cim("Equipment", name, False, inService="false") for name in extra_states]
    namespace, profile, names = _CIM[version]
    with zipfile.ZipFile(path, "w") as archive:
        for name, objects in list(zip(names, (eq, ssh, tp, sv), strict=True))[:profiles]:
            archive.writestr(
                f"model/{name}.xml",
                f'<rdf:RDF xmlns:cim="{namespace}" '
                'xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#" '
                'xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
                f'<md:FullModel rdf:about="urn:{name}"><md:Model.profile>{profile.format(name)}'
                f"</md:Model.profile></md:FullModel>{''.join(objects)}</rdf:RDF>",
            )
    return load_mva
