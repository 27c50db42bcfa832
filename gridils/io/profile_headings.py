"""What the headings of a table of profiles can mean on a net."""

from collections import Counter

from pandapower.auxiliary import pandapowerNet

from gridils.io.names import element_names, name_text
from gridils.io.periods import STAMP_COLUMNS
from gridils.io.sheets import plain_heading

TOTALS = ("load_mw", "load_factor")
REGIONS = ("area", "zone")
RESERVES = ("reserve_mw", "reserve_down_mw")
UNIT_TABLES = ("sgen", "gen", "ext_grid")
_OF_UNITS = ("max_mw", "min_mw", "cost_per_mwh")
_NO_PROFILE = ("scenario", "probability", "out", *(column.name for column in STAMP_COLUMNS))


def profile_keys(net: pandapowerNet) -> dict[str, str]:
    """The key of each plain heading.

    A key is `load_mw`, `load_factor`, `area:1`, `load:3`, `gen:2`, `gen:2 max_mw`, `reserve_mw` or
    `area:1 reserve_mw`, or the like. An element goes by its id, or by its name with or
    without its table.
    """
    tables = ("load", *UNIT_TABLES)
    named = {
        (plain_heading(text), f"{table}:{index}")
        for table in tables
        for index, name in zip(net[table].index, element_names(net[table]), strict=True)
        for text in ([f"{table} {name}", name] if name else [])
    }
    # A unit or a load keeps a name that it shares with an external grid.
    taken = {text for text, element in named if not element.startswith("ext_grid")}
    named -= {(text, key) for text, key in named if text in taken and key.startswith("ext_grid")}
    uses = Counter(text for text, _ in named)
    elements = {text: element for text, element in named if uses[text] == 1 and text}
    elements |= {f"{t}_{index}": f"{t}:{index}" for t in tables for index in net[t].index}
    keys: dict[str, str] = {}
    for kind in REGIONS:
        for label in set(bus_regions(net, kind).values()):
            text, region = plain_heading(label), f"{kind}:{label}"
            keys |= dict.fromkeys((f"{kind}_{text}", f"{kind}_{text}_mw"), region)
            keys |= {f"{kind}_{text}_{name}": f"{region} {name}" for name in RESERVES}
            # As RTS-GMLC heads its regional load and spinning reserve.
            if kind == "area" and text not in uses:
                keys |= {text: region, f"spin_up_r{text}": f"{region} reserve_mw"}
    for text, element in elements.items():
        keys[f"{text}_mw"] = element
        if not element.startswith("load:"):
            keys |= {f"{text}_{name}": f"{element} {name}" for name in _OF_UNITS}
    keys |= elements | {name: name for name in (*TOTALS, *RESERVES)}
    return {heading: key for heading, key in keys.items() if heading not in _NO_PROFILE}


def bus_regions(net: pandapowerNet, kind: str) -> dict[int, str]:
    """The `area` or `zone` of each bus that has one."""
    if kind not in net.bus:
        return {}
    return {index: name_text(label) for index, label in net.bus[kind].dropna().items()}


def is_signed(key: str) -> bool:
    """Whether a profile may be negative."""
    owner, *_ = key.split(":")
    is_demand = owner in ("load", *REGIONS) and not key.endswith(RESERVES)
    return is_demand or key.endswith("cost_per_mwh")
