"""CGMES 2.4.15 and 3.0 through pandapower's converter, with an account of what it left out."""

import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from gridils.errors import bad_input, listed
from gridils.io.cgmes import tap_changers
from gridils.io.cgmes.loads import set_load_response
from gridils.io.cgmes.model import Model, objects
from gridils.io.cgmes.regulation import Regulations
from gridils.io.cgmes.shunts import set_shunts
from gridils.io.cgmes.transformers import set_taps
from gridils.io.cgmes.units import set_units
from gridils.io.foreign import converting, open_archive
from gridils.io.limits import MOST_ARCHIVE_DEPTH, check_bus_count

_RESAVE = "Give one zip of the model's EQ, SSH, TP and SV files, and its boundary set"
_CIM_3 = b"http://iec.ch/TC57/CIM100"
# These carry no power, or are accounted for under another class.
_PASSIVE = ("BusbarSection", "Junction", "Ground", "GroundDisconnector", "PetersenCoil")
_CONVERTERS = ("CsConverter", "VsConverter")
_ENDS = {
    "line": ("from", "to"),
    "impedance": ("from", "to"),
    "trafo": ("hv", "lv"),
    "trafo3w": ("hv", "mv", "lv"),
}


def net_from_cgmes(content: bytes, file: str) -> pandapowerNet:
    from pandapower.converter.cim.cim2pp.from_cim import from_cim_dict  # slow to import
    from pandapower.converter.cim.cim_classes import CimParser

    with converting(file, "the archive or a file in it is damaged, cut off or not CGMES", _RESAVE):
        documents = _documents(content, file)
        version = "3.0" if any(_CIM_3 in text[:5000] for text in documents) else "2.4.15"
        parser = CimParser(cgmes_version=version)
        with tempfile.TemporaryDirectory() as folder:
            paths = [Path(folder) / f"{number}.xml" for number in range(len(documents))]
            for path, text in zip(paths, documents, strict=True):
                path.write_bytes(text)
            parser.parse_files(list(map(str, paths)))
    if missing := [name.upper() for name in ("eq", "ssh") if name not in parser.file_names]:
        raise bad_input(file, f"it has no CGMES {' or '.join(missing)} file", _RESAVE)
    with converting(file, "pandapower cannot convert it", _RESAVE):
        # The converter keeps only the classes and fields that it uses.
        model = {name: {k: v.copy() for k, v in part.items()} for name, part in parser.cim.items()}
        parser.prepare_cim_net().set_cim_data_types()
        _prepare(parser.cim["eq"])
        # Its 3.0 mode adds only `inService`, and fails on that for any line.
        if "tp_bd" not in parser.cim:
            parser.cim["tp_bd"] = CimParser().get_cim_data_structure()["tp_bd"]
            _fill_boundary_topology(parser.cim)
        net = from_cim_dict(
            parser,
            cim_version="2.4.15",
            ignore_errors=False,
            create_tap_controller=False,
            use_sv_data_for_assets="sv" in parser.file_names,
            sn_mva=100.0,
        )
        check_bus_count(len(net.bus), file)
        if (unknown := net.bus["vn_kv"].isna()).any():
            fault = f"node {listed(net.bus['name'][unknown])} has no base voltage"
            raise bad_input(file, fault, "Add the boundary set to the zip")
        net["import_warnings"] = _left_out(net, model)
        net["import_notes"] = []
        _switch_off(net, model)
        _mend_lines_between_levels(net)
        _set_stored_state(net, model)
        _set_ratings(net, model)
        regulations = Regulations(net, model)
        for set_controls in (set_taps, set_shunts, set_units):
            set_controls(net, model, regulations)
        set_load_response(net, model)
        net["import_warnings"] += regulations.warnings()
    # pandapower cannot save its own report.
    del net["report_container"]
    return net


def _documents(content: bytes, file: str) -> list[bytes]:
    """The XML files, also those in zips inside the zip."""
    documents: list[bytes] = []
    pending, unpacked = [(content, 1)], 0
    while pending:
        packed, depth = pending.pop()
        if depth > MOST_ARCHIVE_DEPTH:
            raise bad_input(file, f"zips are nested more than {MOST_ARCHIVE_DEPTH} deep", _RESAVE)
        archive = open_archive(packed, file, unpacked)
        for member in archive.infolist():
            unpacked += member.file_size
            name = member.filename.lower()
            if name.endswith((".xml", ".rdf")) and not name.startswith("__macosx/"):
                documents.append(archive.read(member))
            elif name.endswith(".zip") and not name.startswith("__macosx/"):
                pending.append((archive.read(member), depth + 1))
    return documents


def _prepare(equipment: dict[str, pd.DataFrame]) -> None:
    """Steers the converter past its faults."""
    # `set_taps` reads these.
    for kind in tap_changers.KINDS:
        equipment[kind] = equipment[kind].iloc[:0]
    # It makes blanks of the optional conductances.
    for kind in ("PowerTransformerEnd", "NonlinearShuntCompensatorPoint"):
        equipment[kind] = equipment[kind].fillna({"g": 0.0, "b": 0.0})
    # It interpolates in the file's order.
    equipment["CurveData"] = equipment["CurveData"].sort_values("xvalue")


def _fill_boundary_topology(model: Model) -> None:
    """CGMES 3.0 has the boundary's topology in TP, and the converter looks for it in TP_BD."""
    joints, nodes = (model["tp"][kind] for kind in ("ConnectivityNode", "TopologicalNode"))
    joints = joints[joints["rdfId"].isin(model["eq_bd"]["ConnectivityNode"]["rdfId"])]
    nodes = nodes[nodes["rdfId"].isin(joints["TopologicalNode"])]
    for kind, table in (("ConnectivityNode", joints), ("TopologicalNode", nodes)):
        if len(table):
            model["tp_bd"][kind] = table.reindex(columns=model["tp_bd"][kind].columns)


def _converted_tables(net: pandapowerNet) -> list[pd.DataFrame]:
    return [t for t in net.values() if isinstance(t, pd.DataFrame) and "origin_id" in t]


def _switch_off(net: pandapowerNet, model: Model) -> None:
    """Applies `inService` of CGMES 3.0."""
    states = pd.concat([objects(model, "ssh", kind, "inService") for kind in model["ssh"]])
    off = states.index[states["inService"].astype(str).str.lower() == "false"]
    for table in _converted_tables(net):
        flag = "closed" if "closed" in table else "in_service"
        if flag in table:
            table.loc[table["origin_id"].isin(off), flag] = False


def _mend_lines_between_levels(net: pandapowerNet) -> None:
    """A pandapower line between base voltages of 380 and 400 kV would transform between them."""
    from_kv, to_kv = (net.line[end].map(net.bus["vn_kv"]) for end in ("from_bus", "to_bus"))
    lines = net.line[from_kv != to_kv]
    if lines.empty:
        return
    from_kv, to_kv, length_km = from_kv[lines.index], to_kv[lines.index], lines["length_km"]
    series_s = 1 / ((lines["r_ohm_per_km"] + 1j * lines["x_ohm_per_km"]) * length_km)
    shunt_us = lines["g_us_per_km"] + 2e-3j * np.pi * net.f_hz * lines["c_nf_per_km"]
    own_s, transfer_mva = series_s + shunt_us * 1e-6 * length_km / 2, series_s * from_kv * to_kv
    kept = ["name", "from_bus", "to_bus", "in_service", "origin_id", "origin_class"]
    moved = lines[[*kept, "terminal_from", "terminal_to"]].assign(sn_mva=net.sn_mva)
    for real, imaginary, values in (
        ("rft_pu", "xft_pu", net.sn_mva / transfer_mva),
        ("rtf_pu", "xtf_pu", net.sn_mva / transfer_mva),
        ("gf_pu", "bf_pu", (own_s * from_kv**2 - transfer_mva) / net.sn_mva),
        ("gt_pu", "bt_pu", (own_s * to_kv**2 - transfer_mva) / net.sn_mva),
    ):
        numbers = values.to_numpy(dtype=complex)
        moved[real], moved[imaginary] = numbers.real, numbers.imag
    net["impedance"] = pd.concat([net.impedance, moved], ignore_index=True)
    net["line"] = net.line.drop(lines.index)
    net["import_notes"].append(
        f"{len(lines)} lines between different base voltages are in the impedance table."
    )


def _left_out(net: pandapowerNet, model: Model) -> list[str]:
    """Every piece of equipment with a terminal must be somewhere in the net."""
    kept = {identifier for table in _converted_tables(net) for identifier in table["origin_id"]}
    wired = set(objects(model, "eq", "Terminal", "ConductingEquipment")["ConductingEquipment"])
    lost = Counter(
        kind
        for kind, table in model["eq"].items()
        if kind not in _PASSIVE and not (kind in _CONVERTERS and len(net.dcline))
        for identifier in table.get("rdfId", ())
        if identifier in wired and identifier not in kept
    )
    remarks = [
        f"pandapower's converter left out {count} {kind}, which the study therefore lacks."
        for kind, count in lost.items()
    ]
    remarks += [
        f"pandapower's converter reports: {entry.message.strip().rstrip('.')[:200]}."
        for entry in net["report_container"].logs
        if entry.level.value in ("WARNING", "ERROR")
    ]
    if len(net.dcline):
        remarks.append("The converter reads DC links only roughly; check the dcline table.")
    return remarks


def _set_stored_state(net: pandapowerNet, model: Model) -> None:
    stored = objects(model, "sv", "SvVoltage", "TopologicalNode", "v", "angle")
    stored = stored.drop_duplicates("TopologicalNode").set_index("TopologicalNode").astype(float)
    node = net.bus["cim_topnode"].fillna(net.bus["origin_id"])
    net.bus["start_vm_pu"] = node.map(stored["v"][stored["v"] > 0]) / net.bus["vn_kv"]
    net.bus["start_va_degree"] = node.map(stored["angle"])
    # The converter applies the target for a remote bus to the element's own.
    for table, prefix, column in (
        ("gen", "", "vm_pu"),
        ("dcline", "from_", "vm_from_pu"),
        ("dcline", "to_", "vm_to_pu"),
    ):
        own_pu = net[table][f"{prefix}bus"].map(net.bus["start_vm_pu"])
        net[table][column] = own_pu.fillna(net[table][column]).fillna(1.0)


def _permanent_limits(model: Model, kind: str) -> pd.Series:
    """The lowest permanent limit of this kind at each terminal."""
    types = objects(model, "eq", "OperationalLimitType", "limitType", "kind")
    permanent = types.index[types["limitType"].fillna(types["kind"]) == "patl"]
    fields = ("OperationalLimitSet", "OperationalLimitType", "value", "normalValue")
    limits = objects(model, "eq", kind, *fields)
    limits = limits[limits["OperationalLimitType"].isin(permanent)]
    now = limits.index.to_series().map(objects(model, "ssh", kind, "value")["value"].to_dict())
    values = now.fillna(limits["value"]).fillna(limits["normalValue"]).astype(float)
    terminals = objects(model, "eq", "OperationalLimitSet", "Terminal")["Terminal"].to_dict()
    return values.groupby(limits["OperationalLimitSet"].map(terminals)).min()


def _set_ratings(net: pandapowerNet, model: Model) -> None:
    """The converter takes whichever limit of a line comes first, and none for the others."""
    limit_a, limit_mva = (
        _permanent_limits(model, kind) for kind in ("CurrentLimit", "ApparentPowerLimit")
    )
    ends = objects(model, "eq", "PowerTransformerEnd", "Terminal", "ratedS")
    nameplate_mva = ends.set_index("Terminal")["ratedS"].astype(float).to_dict()
    for name, sides in _ENDS.items():
        table = net[name]
        rating_mva = np.full(len(table), np.nan)
        for side in sides:
            terminal, kv = table[f"terminal_{side}"], table[f"{side}_bus"].map(net.bus["vn_kv"])
            mva = np.fmin(terminal.map(limit_a) * kv * np.sqrt(3) / 1e3, terminal.map(limit_mva))
            mva = mva.fillna(terminal.map(nameplate_mva))
            if name == "trafo3w":
                mva *= table["sn_hv_mva"] / table[f"sn_{side}_mva"]
            rating_mva = np.fmin(rating_mva, mva.to_numpy(dtype=float))
        table["rating_mva"] = rating_mva
        table["max_loading_percent"] = np.where(rating_mva > 0, 100.0, 0.0)
