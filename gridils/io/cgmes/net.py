"""CGMES 2.4.15 and 3.0 through pandapower's converter, with an account of what it left out."""

import tempfile
from collections import Counter
from pathlib import Path

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from gridils.errors import bad_input, listed
from gridils.io.cgmes.archive import RESAVE, check_one_instant, xml_documents
from gridils.io.cgmes.branches import set_lines
from gridils.io.cgmes.connectivity import Connectivity
from gridils.io.cgmes.converter_input import fill_boundary_topology, prepare_equipment
from gridils.io.cgmes.dc_links import add_dc_links
from gridils.io.cgmes.injections import add_injections
from gridils.io.cgmes.loads import set_load_response
from gridils.io.cgmes.model import Model, objects
from gridils.io.cgmes.operational_limits import set_limits
from gridils.io.cgmes.outputs import set_outputs
from gridils.io.cgmes.places import set_places
from gridils.io.cgmes.regulation import RegulatingControls
from gridils.io.cgmes.shunts import set_shunts
from gridils.io.cgmes.switches import add_switches, open_ends
from gridils.io.cgmes.transformers import set_taps
from gridils.io.cgmes.units import set_units
from gridils.io.cgmes.unread import name_unread_fields
from gridils.io.cgmes.windings import set_windings
from gridils.io.foreign import converting
from gridils.io.limits import check_bus_count

_CIM_3 = b"http://iec.ch/TC57/CIM100"
# These carry no power, or are accounted for under another class.
_PASSIVE = ("BusbarSection", "Junction", "Ground", "GroundDisconnector", "PetersenCoil")


def net_from_cgmes(content: bytes, file: str) -> pandapowerNet:
    from pandapower.converter.cim.cim2pp.from_cim import from_cim_dict  # slow to import
    from pandapower.converter.cim.cim_classes import CimParser

    with converting(file, "the archive or a file in it is damaged, cut off or not CGMES", RESAVE):
        documents = xml_documents(content, file)
        version = "3.0" if any(_CIM_3 in text[:5000] for text in documents) else "2.4.15"
        parser = CimParser(cgmes_version=version)
        with tempfile.TemporaryDirectory() as folder:
            paths = [Path(folder) / f"{number}.xml" for number in range(len(documents))]
            for path, text in zip(paths, documents, strict=True):
                path.write_bytes(text)
            parser.parse_files(list(map(str, paths)))
    if missing := [name.upper() for name in ("eq", "ssh") if name not in parser.file_names]:
        raise bad_input(file, f"it has no CGMES {' or '.join(missing)} file", RESAVE)
    check_one_instant(parser.cim, file)
    with converting(file, "pandapower cannot convert it", RESAVE):
        # The converter keeps only the classes and fields that it uses.
        model = {name: {k: v.copy() for k, v in part.items()} for name, part in parser.cim.items()}
        parser.prepare_cim_net().set_cim_data_types()
        prepare_equipment(parser.cim["eq"], parser.cim["eq_bd"])
        # Its 3.0 mode adds only `inService`, and fails on that for any line.
        if "tp_bd" not in parser.cim:
            parser.cim["tp_bd"] = CimParser().get_cim_data_structure()["tp_bd"]
            fill_boundary_topology(parser.cim)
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
        _correct_conversion(net, model)
    # pandapower cannot save its own report.
    del net["report_container"]
    return net


def _correct_conversion(net: pandapowerNet, model: Model) -> None:
    net["import_warnings"], net["import_notes"] = [], []
    connectivity = Connectivity(net, model)
    _set_stored_state(net, model)
    set_places(net, model)
    set_lines(net, model)
    set_windings(net, model)
    add_switches(net, model, connectivity)
    open_ends(net, model, connectivity)
    add_injections(net, model, connectivity)
    add_dc_links(net, model, connectivity)
    _switch_off(net, model)
    set_outputs(net, model, connectivity)
    regulations = RegulatingControls(net, model, connectivity)
    for set_controls in (set_taps, set_shunts, set_units):
        set_controls(net, model, regulations)
    set_load_response(net, model)
    set_limits(net, model, connectivity)
    net["import_warnings"] = [
        *_left_out(net, model),
        *net["import_warnings"],
        *regulations.warnings(),
    ]
    name_unread_fields(net, model, connectivity)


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


def _left_out(net: pandapowerNet, model: Model) -> list[str]:
    """Every piece of equipment with a terminal must be somewhere in the net."""
    kept = {identifier for table in _converted_tables(net) for identifier in table["origin_id"]}
    owners = objects(model, "eq", "Terminal", "ConductingEquipment")["ConductingEquipment"]
    with_terminal = set(
        owners.drop(
            [*net.dcline.get("terminal_from", ()), *net.dcline.get("terminal_to", ())],
            errors="ignore",
        )
    )
    lost = Counter(
        kind
        for kind, table in model["eq"].items()
        if kind not in _PASSIVE
        for identifier in table.get("rdfId", ())
        if identifier in with_terminal and identifier not in kept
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
    return remarks


def _set_stored_state(net: pandapowerNet, model: Model) -> None:
    stored = objects(model, "sv", "SvVoltage", "TopologicalNode", "v", "angle")
    stored = stored.drop_duplicates("TopologicalNode").set_index("TopologicalNode").astype(float)
    node = net.bus["cim_topnode"].fillna(net.bus["origin_id"])
    net.bus["start_vm_pu"] = node.map(stored["v"][stored["v"] > 0]) / net.bus["vn_kv"]
    net.bus["start_va_degree"] = node.map(stored["angle"])
    # The converter applies the target for a remote bus to the element's own.
    own_pu = net.gen["bus"].map(net.bus["start_vm_pu"])
    net.gen["vm_pu"] = own_pu.fillna(net.gen["vm_pu"]).fillna(1.0)
