"""UCTE-DEF through pandapower's converter, checked before and mended after."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from gridils.errors import bad_input, counted, listed
from gridils.io.foreign import converting
from gridils.io.limits import check_bus_count
from gridils.io.renewables import cap_at_output
from gridils.io.text import decode
from gridils.io.ucte_regulation import KEY, set_regulation, take_regulation

_RESAVE = "Check that it is a UCTE-DEF file, with each field in its own columns"
# The width of a record, up to its last field that is used.
_BLOCKS = {"##N": 96, "##L": 51, "##T": 76, "##R": 68, "##TT": 0, "##E": 0}
_STATUSES = {"L": (0, 1, 2, 7, 8, 9), "T": (0, 1, 8, 9)}
_NEEDED = {"N": ("node_type",), "L": ("r", "x"), "T": ("voltage1", "voltage2", "r", "x")}


def net_from_ucte(content: bytes, file: str) -> pandapowerNet:
    from pandapower.converter.ucte.from_ucte import from_ucte_dict  # slow to import
    from pandapower.converter.ucte.ucte_parser import UCTEParser

    lines = _whole_lines(decode(content, file), file)
    with converting(file, "pandapower cannot convert it", _RESAVE):
        with tempfile.TemporaryDirectory() as folder:
            # The parser reads in the system's encoding, and counts columns in characters.
            copy = Path(folder) / "case.uct"
            copy.write_text("\n".join(lines), encoding="ascii", errors="replace")
            parser = UCTEParser(str(copy))
            parser.parse_file()
        data = parser.get_data()
        _check(data, file)
        signs, regulation = _prepare_records(data), take_regulation(data)
        net = from_ucte_dict(parser, clip_small_x_values=False)
        net["import_notes"], net["import_warnings"] = ["Busbar couplers have no rating."], []
        _mend_branches(net, data, signs)
        _mend_buses_and_units(net, data["N"], lines)
        set_regulation(net, regulation, data["TT"])
    if len(data["E"]):
        net["import_notes"].append("Scheduled exchanges (##E) were left out.")
    if (data["N"][["static_primary_control", "p_primary_control"]] > 0).any(axis=None):
        net["import_warnings"].append(
            "The primary control data of ##N are left out, so --balance says who makes up lost "
            "generation. Give shares as slack_weight with --gens."
        )
    if "##R" not in lines:
        net["import_warnings"].append("The file has no ##R block. Check that it is not cut off.")
    return net


def _whole_lines(text: str, file: str) -> list[str]:
    lines = [line.rstrip() for line in text.split("\n") if line.strip()]
    if missing := [block for block in ("##N", "##L", "##T") if block not in lines]:
        fault = f"it has no {listed(missing)} block, so it is cut off or not UCTE-DEF"
        raise bad_input(file, fault, "Copy or save it again; a block may be empty")
    block = next(line for line in reversed(lines) if line in _BLOCKS)
    if not text.endswith("\n") and lines[-1] != block and len(lines[-1]) < _BLOCKS[block]:
        fault = "its last line is short and has no line end, so it looks cut off"
        raise bad_input(file, fault, "Copy or save it again; if it is whole, add a line end")
    return lines[lines.index("##N") :]


def _check(data: dict[str, pd.DataFrame], file: str) -> None:
    def refuse(block: str, faulty: pd.Series, fault: str, mend: str) -> None:
        if faulty.any():
            records = listed(f"'{line[:19]}'" for line in data[block][0][faulty])
            raise bad_input(f"{file}, ##{block} {records}", fault, mend)

    nodes = data["N"]["node"]
    check_bus_count(len(nodes), file)
    refuse("N", nodes.duplicated(), "the node appears twice", "Keep one")
    refuse("N", ~data["N"]["node_type"].isin(range(4)), "its type is not 0 to 3", _RESAVE)
    for block in ("L", "T", "R"):
        ends = data[block][["node1", "node2"]].isin(nodes.tolist()).all(axis=1)
        refuse(block, ~ends, "a node is not in the ##N block", "Correct it, or add the node")
    for block, allowed in _STATUSES.items():
        refuse(block, ~data[block]["status"].isin(allowed), "its status is not known", _RESAVE)
    for block, columns in _NEEDED.items():
        blank = data[block][list(columns)].isna().any(axis=1)
        refuse(block, blank, f"one of {listed(columns)} is blank", _RESAVE)
    known = pd.MultiIndex.from_frame(data["R"][KEY]).isin(pd.MultiIndex.from_frame(data["T"][KEY]))
    faulty = ~known | data["R"].duplicated(KEY)
    refuse("R", faulty, "it is not the one regulation of a transformer", "Match it to a ##T record")
    known = pd.MultiIndex.from_frame(data["TT"][KEY]).isin(pd.MultiIndex.from_frame(data["T"][KEY]))
    refuse("TT", ~known, "it describes no transformer", "Match it to a ##T record")


def _prepare_records(data: dict[str, pd.DataFrame]) -> pd.Series:
    """Steers the converter past its faults. Returns the sign of each line's reactance."""
    # It drops a load or unit with a blank P or Q.
    powers = ["p_load", "q_load", "p_gen", "q_gen"]
    data["N"][powers] = data["N"][powers].fillna(0.0)
    # It makes impedances of equivalents and series capacitors, with wrong charging and no rating.
    lines, transformers = data["L"], data["T"]
    lines["status"] = lines["status"].replace({1: 0, 9: 8})
    lines["b"] = lines["b"].fillna(0.0)
    signs = np.where(lines["x"] < 0, -1, 1)
    lines["x"] = lines["x"].abs()
    # It does the same to transformers within one voltage level, unless g is blank.
    transformers[["g", "b"]] = transformers[["g", "b"]].fillna(0.0)
    transformers.loc[(transformers["g"] == 0) & (transformers["b"] == 0), "g"] = np.nan
    transformers["s"] = transformers["s"].fillna(0.0)
    is_coupler = lines["status"].isin([2, 7]) | (lines[["r", "x", "b"]] == 0).all(axis=1)
    return pd.Series(signs)[~is_coupler.to_numpy(dtype=bool)]


def _mend_branches(net: pandapowerNet, data: dict[str, pd.DataFrame], signs: pd.Series) -> None:
    net.line["x_ohm_per_km"] *= signs.to_numpy()
    net.line["max_loading_percent"] = np.where(data["L"]["i"][signs.index] > 0, 100.0, 0.0)
    rated = (net.trafo["df"] > 0).to_numpy()
    net.trafo["max_loading_percent"] = np.where(rated, 100.0, 0.0)
    net.trafo["df"] = np.where(rated, net.trafo["df"], 1.0)
    net.trafo["rated_as"] = "current"
    stated = data["T"]
    mvar = (stated["b"] * 1e-6 * stated["voltage1"] ** 2)[stated["status"] < 8]
    if mvar.max() > 0:
        net["import_warnings"].append(
            f"B is positive for {counted(int((mvar > 0).sum()), 'transformer')}, but is taken as a "
            f"magnetising current, which draws up to {mvar.max():.3g} Mvar where a capacitance "
            "would give them."
        )


def _mend_buses_and_units(net: pandapowerNet, nodes: pd.DataFrame, lines: list[str]) -> None:
    codes = net.bus.pop("ucte_name")
    labels = {line[:8].strip(): line[9:21].strip() for line in reversed(lines)}
    net.bus["name"], net.bus["label"] = codes, [labels.get(code) or None for code in codes]
    for units in (net.gen, net.sgen):
        # The converter drops the P limits. The file counts generation as negative.
        for quantity in ("p_mw", "q_mvar"):
            low, high = (
                -units["bus"].map(nodes[f"{end}_{quantity[0]}_gen"]) for end in ("min", "max")
            )
            # Writers disagree on which of the two comes first.
            units[f"min_{quantity}"] = low.mask(low > high, high)
            units[f"max_{quantity}"] = high.mask(low > high, low)
    net.gen["controllable"] = True
    net.sgen["controllable"] = net.sgen["max_p_mw"].notna()
    is_wind = nodes["type"] == "W"
    cap_at_output(net, {name: net[name]["bus"].map(is_wind) for name in ("gen", "sgen")})
    if (holds_angle := nodes["node_type"] == 1).any():
        net["import_warnings"].append(
            f"Node {listed(nodes['node'][holds_angle], 4)}: type 1 holds Q and the angle, but is "
            "taken to hold P and Q."
        )
