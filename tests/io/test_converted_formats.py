"""pandapower Excel, UCTE and CGMES."""

import json
import zipfile

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from file_samples import UCTE, admittances, write_cgmes
from openpyxl import Workbook, load_workbook

import gridils
from gridils import InputError
from gridils.io.network import read_network
from gridils.powerflow.stored_state import stored_mismatch


@pytest.fixture(scope="module")
def saved_net(tmp_path_factory):
    net = pn.case9()
    net.bus["name"] = ["NA", "007", *"cdefghi"]
    net.load["penalty_per_mwh"] = [1000.0, np.nan, 3000.0]
    pp.control.ConstControl(net, "load", "p_mw", [0])
    pp.runpp(net, numba=False)
    path = tmp_path_factory.mktemp("excel") / "net.xlsx"
    pp.to_excel(net, str(path))
    return net, path


def edited(path, folder, sheet, column, value):
    book = load_workbook(path)
    at = [cell.value for cell in book[sheet][1]].index(column)
    book[sheet][2][at].value = value
    book.save(folder / "edited.xlsx")
    return folder / "edited.xlsx"


def test_excel_gives_the_net_that_was_saved(saved_net):
    net, path = saved_net
    found = gridils.read_network(path)
    assert admittances(found) == pytest.approx(admittances(net))
    assert found.bus.name.tolist() == net.bus.name.tolist()
    assert found.load.penalty_per_mwh.equals(net.load.penalty_per_mwh)
    assert "the largest mismatch is 0 MVA" in found.import_notes[0]


@pytest.mark.parametrize(("sheet", "column"), [("controller", "object"), ("bus", "geo")])
def test_excel_cells_are_checked_as_json_is(saved_net, tmp_path, sheet, column):
    foreign = json.dumps({"_module": "my_controllers", "_class": "Mine", "_object": "{}"})
    with pytest.raises(InputError, match=f"sheet '{sheet}': it holds an object of type 'my_contr"):
        read_network(edited(saved_net[1], tmp_path, sheet, column, foreign))


def test_a_cell_of_a_workbook_holds_no_net(saved_net, tmp_path):
    inner = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": {}}
    with pytest.raises(InputError, match="sheet 'controller': it holds a net inside the net"):
        read_network(edited(saved_net[1], tmp_path, "controller", "object", json.dumps(inner)))


def test_a_far_cell_is_refused_before_pandas_fills_in_the_blanks(tmp_path, monkeypatch):
    book = Workbook()
    for title in ("parameters", "dtypes", "bus"):
        book.create_sheet(title)
    book["bus"]["XFD1048576"] = 1
    book.save(tmp_path / "net.xlsx")
    monkeypatch.delattr("pandas.read_excel")
    with pytest.raises(InputError, match="sheet 'bus': it has 17,179,869,184 cells"):
        read_network(tmp_path / "net.xlsx")


def test_excel_text_is_not_taken_for_true(saved_net, tmp_path):
    with pytest.raises(InputError, match="sheet 'line', index 0: in_service is blank or text"):
        read_network(edited(saved_net[1], tmp_path, "line", "in_service", "no"))


def test_other_and_cut_workbooks_are_refused(saved_net, tmp_path):
    Workbook().save(tmp_path / "loads.xlsx")
    with pytest.raises(InputError, match="not a pandapower net"):
        read_network(tmp_path / "loads.xlsx")
    (tmp_path / "cut.xlsx").write_bytes(saved_net[1].read_bytes()[:-300])
    with pytest.raises(InputError, match="cut off"):
        read_network(tmp_path / "cut.xlsx")


def test_ucte_against_its_own_circuit(tmp_path):
    (tmp_path / "case.uct").write_text(UCTE)
    net = read_network(tmp_path / "case.uct")
    siemens = np.zeros((5, 5), dtype=complex)
    # The impedance is at the first node, and the ratio is the second's voltage over the first's.
    for first, second, ohm, charging_us, ratio in (
        (0, 1, 2 + 25j, 300, 1),
        (0, 3, 3 + 40j, 200, 1),
        (0, 4, 0.1 - 3j, 20, 1),
        (2, 1, 0.2 + 12j, 0, 400 * (1 + 3 * 0.0125) / 225),
        (1, 3, 0.2 + 15j, 0, np.exp(2j * np.arctan(4 * 0.011 / 2))),
        (1, 4, 0.2 + 15j, 0, 410 / 400),
    ):
        series = np.array([[1, -1 / ratio], [-1 / np.conj(ratio), 1 / abs(ratio) ** 2]]) / ohm
        siemens[np.ix_([first, second], [first, second])] += (
            series + 0.5e-6j * charging_us * np.eye(2)
        )
    kv = np.array([380, 380, 220, 380, 380])
    assert admittances(net) == pytest.approx(siemens * np.outer(kv, kv) / 100, abs=1e-8)
    summary = gridils.check(net)
    assert (summary.load_mw, summary.capacity_mw) == (290, 900)
    assert net.bus.loc[0, ["name", "label"]].tolist() == ["FALPHA11", "Alpha"]
    assert net.line.max_loading_percent.tolist() == [100, 100, 0, 100]


def test_ucte_targets_hold_at_the_second_node(tmp_path):
    """The symmetrical shifter has a ratio tap too, and the last target is one for 220 kV."""
    plain = UCTE.replace("2                     1.10", "2  1.00  5  -2        1.10")
    plain += "FBRAVO11 FBRAVO13 1  1.00  5   0\n"
    targets = (
        plain.replace("9   3\n", "9   3 399.0\n")
        .replace("-2      ", "-2 402.8")
        .replace("4       SYMM", "4 -50.0 SYMM")
        .replace("5   0\n", "5   0 220.0\n")
    )
    for name, text in (("plain", plain), ("targets", targets)):
        (tmp_path / f"{name}.uct").write_text(text)
    fixed, net = (read_network(tmp_path / f"{name}.uct") for name in ("plain", "targets"))
    assert admittances(net) == pytest.approx(admittances(fixed))
    assert net.trafo.tap_control.tolist() == ["voltage", "active_power", None]
    assert net.trafo.tap_control_bus[:2].tolist() == [1, 3]
    assert net.trafo.tap_max_vm_pu[0] == pytest.approx(1.05)
    shifter = net.trafo.loc[1]
    assert (shifter.tap_pos, shifter.tap_max, shifter.tap_min_p_mw) == (4, 16, 50)
    assert (shifter.tap2_pos, shifter.tap2_min_vm_pu) == pytest.approx((-2, 1.06))
    assert len(net.import_warnings) == 1 and net.import_warnings[0].startswith("trafo:2 ")


def test_ucte_wind_primary_control_and_impedances_by_tap(tmp_path):
    node = "FBRAVO12              0 0           30.0     5.0     0.0     0.0"
    wind = node.replace("5.0     0.0", "5.0   -20.0") + "     0.0  -200.0    10.0   -10.0   4.0"
    by_tap = "".join(
        f"FBRAVO21 FBRAVO11 1   {tap:3d}  0.200 {x_ohm:6.2f} {1.25 * tap:5.1f}   0.0\n"
        for tap, x_ohm in ((0, 12), (4, 16))
    )
    text = UCTE.replace(node, wind.ljust(127) + "W") + "##TT\n" + by_tap
    (tmp_path / "case.uct").write_text(text)
    net = read_network(tmp_path / "case.uct")
    assert net.sgen.loc[net.sgen.down_only, ["p_mw", "max_p_mw"]].to_numpy().tolist() == [[20, 200]]
    # The tap stands at 3, three quarters of the way.
    assert admittances(net)[2, 2] == pytest.approx(220**2 / 100 / (0.2 + 15j))
    assert len(net.import_warnings) == 1 and "primary control" in net.import_warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (UCTE[: UCTE.index("##T")], "no ##T block"),
        (UCTE[:-9], "looks cut off"),
        (UCTE.replace("FALPHA11 FBRAVO13", "FALPHA11 FBRAVO19"), "not in the ##N block"),
        (UCTE.replace("FBRAVO12 2      ", "FBRAVO12 3      "), "one regulation of a transformer"),
    ],
    ids=["no transformers", "cut", "unknown node", "stray regulation"],
)
def test_ucte_faults(tmp_path, text, message):
    (tmp_path / "case.uct").write_text(text)
    with pytest.raises(InputError, match=message):
        read_network(tmp_path / "case.uct")


@pytest.mark.parametrize("version", ["2.4.15", "3.0"])
def test_cgmes_balances_and_keeps_the_permanent_limit(tmp_path, version):
    load_mva = write_cgmes(tmp_path / "model.zip", version, extra_equipment=["FrequencyConverter"])
    net = read_network(tmp_path / "model.zip")
    assert stored_mismatch(net).largest_mva < 1e-6
    assert net.load.p_mw.tolist() == pytest.approx([load_mva.real])
    assert net.impedance.rating_mva.tolist() == pytest.approx([np.sqrt(3) * 380])
    assert len(net.import_warnings) == 1 and "1 FrequencyConverter" in net.import_warnings[0]


def test_cgmes_3_takes_a_line_out_of_service(tmp_path):
    write_cgmes(tmp_path / "model.zip", "3.0", extra_states=["line"])
    assert read_network(tmp_path / "model.zip").impedance.in_service.tolist() == [False]


def test_cgmes_faults(tmp_path):
    path = tmp_path / "model.zip"
    write_cgmes(path, profiles=1)
    with pytest.raises(InputError, match="no CGMES SSH file"):
        read_network(path)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("ssh.xml", archive.read("model/EquipmentCore.xml")[:-50])
    with pytest.raises(InputError, match="damaged, cut off or not CGMES"):
        read_network(path)
