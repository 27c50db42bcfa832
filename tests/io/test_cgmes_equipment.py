"""The motors, limits, switches and DC links of a CGMES model of our own, against closed forms."""

import math
import zipfile

import pytest
from cgmes_builder import Builder, bus, named
from file_samples import cim, write_cgmes

import gridils
from gridils import InputError
from gridils.io.network import read_network

MVA_PER_A = math.sqrt(3) * 0.225


def add_island(model, name, x_ohm=5, most_mw=500, limits=()):
    """A unit feeds 240 MW over two lossless circuits of 225 kV."""
    near, far = f"{name}_near", f"{name}_far"
    model.more["nodes"] += [(near, 225, 230), (far, 225, 225)]
    model.add("ThermalGeneratingUnit", f"{name}_plant", minOperatingP=0, maxOperatingP=most_mw)
    model.regulating(
        "SynchronousMachine", f"{name}_unit", [near], (f"{name}_unit1", "voltage", 230),
        {"p": -most_mw / 2, "q": 0, "referencePriority": 1},
        GeneratingUnit=f"{name}_plant", minQ=-300, maxQ=300,
    )  # fmt: skip
    model.add("ConformLoad", f"{name}_town", [far], {"p": 240, "q": 20})
    for line in (f"{name}_north", f"{name}_south"):
        model.add("ACLineSegment", line, [near, far], r=0, x=x_ohm, bch=0, gch=0)
        model.add("OperationalLimitSet", f"{line}_limits", Terminal=f"{line}2")
        for n, (kind, duration, value) in enumerate(limits):
            model.add(kind, f"{line}_limit{n}", OperationalLimitSet=f"{line}_limits",
                      OperationalLimitType=duration, value=value)  # fmt: skip
    return far


def add_islands(model):
    model.more["levels"] = {225: {"lowVoltageLimit": 214, "highVoltageLimit": 236}}
    amperes = [("CurrentLimit", *limit) for limit in (("patl", 500), ("tatl", 700), ("tatl", 900))]
    add_island(model, "amps", limits=amperes)
    add_island(model, "mw", limits=[("ActivePowerLimit", "patl", 200)])
    far = add_island(model, "calm", most_mw=150)
    model.add("WindGeneratingUnit", "farm", minOperatingP=0, maxOperatingP=200)
    model.add("SynchronousMachine", "wind", [far], {"p": -20, "q": 0, "referencePriority": 0},
              GeneratingUnit="farm", minQ=-30, maxQ=30)  # fmt: skip
    far = add_island(model, "weak", x_ohm=90)
    model.regulating("StaticVarCompensator", "svc", [far], ("svc1", "voltage", 225), {"q": 0},
                     capacitiveRating=333, inductiveRating=-333)  # fmt: skip
    model.add("AsynchronousMachine", "motor", "B", {"p": 40, "q": 15}, ratedS=50)


def add_link(model, kind, name, sending, receiving, **fields):
    """From A to C over 10 ohms, with the return through the earth."""
    model.add("DCLineSegment", name, resistance=10)
    for n, (node, state) in enumerate((("A", sending), ("C", receiving)), 1):
        converter = f"{name}_end{n}"
        model.add(kind, converter, node, state, idleLoss=1, **fields)
        for terminal, owner in (("ACDCConverterDCTerminal", converter), ("DCTerminal", name)):
            model.add(terminal, f"{owner}_dc{n}", DCConductingEquipment=owner, DCNode=f"{name}{n}")


def add_equipment(model):
    add_link(
        model, "VsConverter", "vsc",
        {"pPccControl": "Kind.pPcc", "targetPpcc": 111, "qPccControl": "Kind.reactivePcc",
         "targetQpcc": 30},
        {"pPccControl": "Kind.udc", "targetUdc": 100, "qPccControl": "Kind.voltagePcc",
         "targetUpcc": 112.2},
        maxP=150,
    )  # fmt: skip
    add_link(
        model, "CsConverter", "lcc",
        {"pPccControl": "Kind.dcCurrent", "targetIdc": 500, "operatingMode": "Kind.rectifier"},
        {"pPccControl": "Kind.dcVoltage", "targetUdc": 200, "q": 45},
        ratedUdc=200, ratedIdc=800,
    )  # fmt: skip
    model.add("VsConverter", "lone", "B", {"p": 25, "q": 5})
    model.add("EquivalentShunt", "rest", "C", g=1e-4, b=1e-3)
    model.add("AsynchronousMachine", "mill", "C", {"p": -6, "q": 2})
    model.add("SeriesCompensator", "capacitor", "CE", r=0, x=-12.1)
    model.add("ACLineSegment", "stub", "CE", r=1, x=10, bch=1e-4, gch=0)
    model.add("Fuse", "fuse", "CE", {"open": "true"}, ratedCurrent=100)
    model.more["nodes"].append(("E", 110, 111))
    model.more["open"].append("stub2")
    model.transformer("step", "BC")
    model.more["eq"].append(cim("OperationalLimitType", "high", kind="Kind.highVoltage"))
    model.add("OperationalLimitSet", "at_c", Terminal="step2")
    model.add("VoltageLimit", "top", OperationalLimitSet="at_c", OperationalLimitType="high",
              value=115.5)  # fmt: skip
    model.add("ApparentPowerLimit", "size", OperationalLimitSet="at_c",
              OperationalLimitType="patl", value=180)  # fmt: skip
    model.more["levels"] = {110: {"lowVoltageLimit": 99, "highVoltageLimit": 121}}


def add_unread_fields(model):
    model.add("HydroGeneratingUnit", "dam", minOperatingP=0, maxOperatingP=100, variableCost=7,
              maximumAllowableSpinningReserve=25, genControlSource="Kind.unavailable")  # fmt: skip
    model.add("SynchronousMachine", "turbine", "C", {"p": -40, "q": 0}, GeneratingUnit="dam")
    model.add("ReactiveCapabilityCurve", "stairs", curveStyle="Style.constantYValue")
    model.changer("RatioTapChanger", "step_e1", 3, stepVoltageIncrement=1, neutralU=400)
    model.more["sv"].append(cim("SvSwitch", "blown", Switch="fuse", open="false"))


def written(folder, version, *parts):
    model, path = Builder(), folder / "model.zip"
    for part in parts:
        part(model)
    write_cgmes(path, version, more=model.more)
    return path


@pytest.fixture(scope="module")
def islands(tmp_path_factory):
    return read_network(written(tmp_path_factory.mktemp("cgmes"), "2.4.15", add_islands))


@pytest.fixture(scope="module")
def net(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cgmes")
    return read_network(written(folder, "3.0", add_equipment, add_unread_fields))


def test_limits_wind_and_an_svc_decide_what_is_shed(islands):
    trips = [f"line:{name}_north" for name in ("amps", "mw", "weak")]
    result = gridils.shed(islands, trip=trips, penalty=1000, emergency=True, limit="as-rated")
    shed_mw = result.loads.set_index("name").shed_mw
    # 240 MW is about 610 A, between the permanent and the lower temporary limit.
    expected = {"amps_town": 0, "mw_town": 240 - 200, "calm_town": 240 - 150 - 20, "weak_town": 0}
    assert shed_mw[list(expected)].to_dict() == pytest.approx(expected, abs=1e-3)
    line = named(islands, "line").loc["amps_north"]
    assert [line.rating_mva, line.emergency_rating_mva] == pytest.approx(
        [500 * MVA_PER_A, 700 * MVA_PER_A]
    )


def test_an_svc_holds_its_bus_after_an_outage(islands):
    buses = gridils.flow(islands, trip="line:weak_north").buses.set_index("name")
    assert buses.vm_pu["weak_far"] == pytest.approx(1.0)
    limits = named(islands, "bus").loc["weak_far", ["min_vm_pu", "max_vm_pu"]]
    assert limits.tolist() == pytest.approx([214 / 225, 236 / 225])


def test_a_motor_is_demand_and_an_induction_generator_is_not(islands, net):
    assert named(islands, "load").loc["motor", ["p_mw", "q_mvar"]].tolist() == [40, 15]
    assert "motor" not in islands.sgen.name.tolist()
    assert named(net, "sgen").loc["mill", ["p_mw", "q_mvar"]].tolist() == [6, -2]


def test_dc_links_at_their_schedules(net):
    vsc, lcc = (named(net, "dcline").loc[name] for name in ("vsc", "lcc"))
    # 110 MW at 110 kV is 1 kA, which loses 10 MW in the line and 1 MW in each converter.
    assert [vsc.p_mw, vsc.p_mw * (1 - vsc.loss_percent / 100)] == pytest.approx([111, 99])
    assert (vsc.from_bus, vsc.min_q_from_mvar, vsc.max_q_from_mvar) == (bus(net, "A"), -30, -30)
    assert [vsc.min_p_mw, vsc.max_p_mw, vsc.vm_to_pu] == pytest.approx([-150, 150, 1.02])
    assert [lcc.p_mw, lcc.p_mw * (1 - lcc.loss_percent / 100)] == pytest.approx([103.5, 99])
    assert (lcc.min_p_mw, lcc.max_p_mw, lcc.max_q_to_mvar) == (0, 160, -45)
    assert lcc.constant_power_factor and not vsc.constant_power_factor
    assert net.ward[["ps_mw", "qs_mvar"]].to_numpy().tolist() == [[25, 5]]


def test_branches_and_switches(net):
    shunt = named(net, "shunt").loc["rest"]
    assert [shunt.p_mw, shunt.q_mvar] == pytest.approx([1.21, -12.1])
    capacitor = named(net, "impedance").loc["capacitor"]
    assert capacitor.xft_pu * 100 / capacitor.sn_mva == pytest.approx(-0.1)
    assert named(net, "line").in_service["stub"]
    opened = net.switch[~net.switch.closed.astype(bool)]
    assert opened[["et", "bus"]].to_numpy().tolist() == [["b", bus(net, "C")], ["l", bus(net, "E")]]
    # Its ends state no conductance, and the one without a limit has a ratedS of 200.
    assert named(net, "trafo").loc["step", ["pfe_kw", "rating_mva"]].tolist() == [0, 180]
    assert named(net, "bus").max_vm_pu[["C", "E"]].tolist() == pytest.approx([1.05, 1.1])


def test_every_field_that_is_not_used_is_named(net):
    expected = [
        ("lone", "draws 25 MW"),
        ("vsc_end2", "its Mvar have no limit"),
        ("lcc_end1", "taken as 0.5 times its MW"),
        ("dam", "genControlSource is unavailable"),
        ("dam", "frees 35 MW"),
        ("stairs", "in steps"),
        ("step_e1_RatioTapChanger", "neutralU"),
        ("fuse", "other position"),
    ]
    assert len(net.import_warnings) == len(expected)
    for name, reason in expected:
        assert any(name in text and reason in text for text in net.import_warnings), reason
    for field in ("ratedCurrent of 1 switch", "variableCost"):
        assert any(field in text for text in net.import_notes), field


def test_the_files_of_two_hours_are_refused_and_a_copy_is_not(tmp_path):
    load_mva = write_cgmes(path := tmp_path / "model.zip")
    with zipfile.ZipFile(path, "a") as archive:
        state = archive.read("model/SteadyStateHypothesis.xml")
        archive.writestr("copy.xml", state)
    assert read_network(path).load.p_mw.tolist() == pytest.approx([load_mva.real])
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("later.xml", state.replace(str(load_mva.real).encode(), b"300"))
    with pytest.raises(InputError, match="more than one SSH or SV state of load"):
        read_network(path)
