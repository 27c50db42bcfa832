"""The controls of a CGMES model of our own, against closed forms."""

import numpy as np
import pandapower as pp
import pytest
from cgmes_builder import C_KV, D_KV, Builder, bus, named
from file_samples import cim, write_cgmes

from gridils.grid.compile import compile_grid
from gridils.io.network import read_network


def add_transformers(model):
    ratio = {"kind": "RatioTapChanger", "step": 4, "stepVoltageIncrement": 2}
    for name in ("ltc", "off", "unplugged", "manual", "silly", "both", "table"):
        model.transformer(name, "BC")
    at_c = ("ltc2", "voltage", 112.2)
    model.changer(end="ltc_e1", control=at_c, state={"targetDeadband": 2.2}, **ratio)
    model.changer(end="off_e1", control=at_c, state={"enabled": "false"}, **ratio)
    model.changer(end="unplugged_e1", control=at_c, on="false", **ratio)
    model.changer(end="manual_e1", control=at_c, ltcFlag="false", **ratio)
    model.changer(end="silly_e1", control=("ltc2", "voltage", 0), **ratio)
    volts = {"targetValueUnitMultiplier": "Unit.none", "discrete": "false"}
    model.changer(end="both_e1", control=("ltc2", "voltage", 112200), state=volts, **ratio)
    flow = {"targetDeadband": 10, "targetValueUnitMultiplier": "Unit.M"}
    model.changer("PhaseTapChangerSymmetrical", "both_e1", 5, ("both2", "activePower", -60), flow,
                  voltageStepIncrement=5, xMin=40, xMax=50)  # fmt: skip
    model.changer("PhaseTapChangerTabular", "table_e2", 1, PhaseTapChangerTable="steps")
    model.more["sv"].append(
        cim("SvTapStep", "s", TapChanger="table_e2_PhaseTapChangerTabular", position=4.5)
    )
    for step in range(1, 6):
        model.add("PhaseTapChangerTablePoint", f"step{step}", PhaseTapChangerTable="steps",
                  step=step, angle=2 * (step - 3), x=10 * (step - 3))  # fmt: skip
    for name, control in (
        ("amps", ("amps1", "currentFlow", 900)),
        ("far", ("line1", "activePower", 9)),
    ):
        model.transformer(name, "AB")
        model.changer("PhaseTapChangerLinear", f"{name}_e1", 2, control, stepPhaseShiftIncrement=3)
    model.transformer("three", "BCD", (30j, 1j, 0.2j))
    model.changer(end="three_e1", **ratio)
    model.changer(end="three_e3", control=("three3", "voltage", 20.6), **ratio)


def add_injections(model):
    machine = {"kind": "SynchronousMachine", "GeneratingUnit": "plant", "minQ": -50, "maxQ": 50}
    output = {"p": -40, "q": -7, "referencePriority": 0}
    model.regulating(name="remote", node="D", control=("ltc2", "voltage", 113.3), ssh=output,
                     qPercent=70, InitialReactiveCapabilityCurve="curve", **machine)  # fmt: skip
    model.regulating(name="local", node="C", control=("ltc2", "voltage", 113.3), ssh=output,
                     qPercent=30, **machine)  # fmt: skip
    model.regulating(name="idle", node="D", control=("idle1", "voltage", 20),
                     ssh=output | {"controlEnabled": "false"}, **machine)  # fmt: skip
    model.regulating(name="cosine", node="D", control=("cosine1", "powerFactor", 1), ssh=output,
                     **machine)  # fmt: skip
    for name, most_mvar in (("unknown", 0), ("strained", 4)):
        limits = {"minQ": 0, "maxQ": most_mvar}
        model.regulating(name=name, node="A", control=("unit1", "voltage", 404), ssh=output,
                         **machine | limits)  # fmt: skip
        model.more["sv"].append(cim("SvPowerFlow", f"{name}_q", Terminal=f"{name}1", p=-40, q=-7))
    model.add("ReactiveCapabilityCurve", "curve", curveStyle="Style.straightLineYValues")
    for mw, mvar in ((100, 20), (0, 70)):
        model.add("CurveData", f"at{mw}", Curve="curve", xvalue=mw, y1value=-mvar, y2value=mvar)
    model.regulating("StaticVarCompensator", "svc", "B", ("svc1", "voltage", 399), {"q": 0},
                     capacitiveRating=1444, inductiveRating=-2888, slope=0.02)  # fmt: skip
    model.regulating("LinearShuntCompensator", "bank", "D", ("ltc2", "voltage", 110),
                     {"sections": 1}, {"targetDeadband": 4.4}, nomU=20, maximumSections=3,
                     bPerSection=0.01, gPerSection=0)  # fmt: skip
    for name, siemens in (("uneven", (0.01, 0.03)), ("mixed", (0.01, -0.03))):
        model.regulating("NonlinearShuntCompensator", name, "D", (f"{name}1", "voltage", 20),
                         {"sections": 0}, nomU=20, maximumSections=2)  # fmt: skip
        for n, b in enumerate(siemens, 1):
            model.add("NonlinearShuntCompensatorPoint", f"{name}_p{n}", sectionNumber=n, b=b,
                      NonlinearShuntCompensator=name)  # fmt: skip
    model.add("LoadResponseCharacteristic", "zip", exponentModel="false", pConstantImpedance=2,
              pConstantCurrent=3, pConstantPower=5, qConstantPower=1)  # fmt: skip
    model.add("LoadResponseCharacteristic", "power", exponentModel="true", pVoltageExponent=1.5,
              qVoltageExponent=2)  # fmt: skip
    for name, response in (("mill", "zip"), ("homes", "power")):
        model.add("ConformLoad", name, "C", {"p": 50, "q": 10}, LoadResponse=response)
    model.more["sv"].append(cim("SvPowerFlow", "drawn", Terminal="mill1", p=52, q=10))


@pytest.fixture(scope="module")
def net(tmp_path_factory):
    model, path = Builder(), tmp_path_factory.mktemp("cgmes") / "model.zip"
    add_transformers(model)
    add_injections(model)
    write_cgmes(path, "3.0", more=model.more)
    return read_network(path)


def test_a_tap_regulates_only_with_every_flag_on(net):
    trafos = named(net, "trafo")
    controls = {"ltc": "voltage", "both": "active_power", "amps": "current"}
    assert trafos.tap_control.dropna().to_dict() == controls
    assert trafos.tap_max_i_ka["amps"] == pytest.approx(0.9)
    ltc, both, three = trafos.loc["ltc"], trafos.loc["both"], net.trafo3w.loc[0]
    assert [ltc.tap_min_vm_pu, ltc.tap_max_vm_pu] == pytest.approx([1.01, 1.03])
    assert ltc.tap_control_bus == bus(net, "C") and not ltc.tap_continuous
    assert (both.tap_min_p_mw, both.tap_max_p_mw, both.tap_control_bus) == (-65, -55, both.lv_bus)
    assert both.tap2_continuous and both.tap2_min_vm_pu == pytest.approx(1.02)
    assert (three.tap_side, three.tap_control_bus) == ("lv", bus(net, "D"))
    assert three.tap_max_vm_pu == pytest.approx(1.03)


def test_taps_give_their_closed_forms(net):
    """The ratio of each is the hv voltage over the lv voltage at no load."""
    grid, trafos = compile_grid(net), named(net, "trafo")
    branches = grid.branches
    for name, ratio, lv_ohm_at_380_kv in (
        ("ltc", 1.02, 1 + 40j),
        ("both", 1.02 * np.exp(2j * np.arctan(0.05)), 1 + 50j),
        ("table", np.exp(-1j * np.radians(3)), 1 + 46j),
    ):
        (row,) = np.flatnonzero(
            (branches.table == "trafo") & (branches.index == trafos["index"][name])
        )
        series_pu = 380**2 / grid.base_mva / lv_ohm_at_380_kv
        assert branches.self_pu[1, row] == pytest.approx(series_pu)
        assert branches.mutual_pu[1, row] == pytest.approx(-series_pu / ratio)
    # The fixed tap of the three windings is in its rated voltage.
    assert net.trafo3w.vn_hv_kv[0] == pytest.approx(380 * 1.02)
    assert net.trafo3w.vk_hv_percent[0] == pytest.approx((30 / 380**2 + 1 / 110**2) * 200 * 100)
    steps = net.trafo_characteristic_table
    own = steps[steps.id_characteristic == trafos.id_characteristic_table["both"]]
    x_ohm = np.sqrt(own.vk_percent**2 - own.vkr_percent**2) / 100 * 380**2 / 200
    assert x_ohm.tolist() == pytest.approx([50, 42.5, 40, 42.5, 50], abs=0.01)


def test_units_hold_their_targets_and_start_from_the_stored_state(net):
    gens = named(net, "gen")
    assert gens.regulated_bus.dropna().to_dict() == {"remote": bus(net, "C")}
    shared = gens.loc[["remote", "local"]]
    assert shared.regulated_vm_pu.tolist() == pytest.approx([1.03, 1.03])
    assert shared.vm_pu.tolist() == pytest.approx([D_KV / 20, C_KV / 110])
    assert shared.q_share_percent.tolist() == [70, 30]
    assert np.isnan(gens.regulated_vm_pu["Unit"])
    assert gens.reactive_capability_curve["remote"] and gens.max_q_mvar["remote"] == 50
    assert gens.loc["idle", ["min_q_mvar", "max_q_mvar"]].tolist() == [7, 7]
    assert np.isnan(gens.max_q_mvar["unknown"]) and gens.max_q_mvar["strained"] == 4
    svc = gens.loc["svc", ["min_q_mvar", "max_q_mvar", "q_limit_voltage_exponent", "max_p_mw"]]
    assert svc.tolist() == pytest.approx([-50, 100, 2, 0])
    assert gens.regulated_vm_pu["svc"] == pytest.approx(1.05)
    assert not named(net, "shunt").in_service["svc"]


def test_shunts_and_loads(net):
    shunts, loads = named(net, "shunt"), named(net, "load")
    assert shunts.step_control.dropna().index.tolist() == ["bank", "uneven"]
    band = shunts.loc["bank", ["step_control_bus", "step_min_vm_pu", "step_max_vm_pu"]]
    assert band.tolist() == pytest.approx([bus(net, "C"), 0.98, 1.02])
    steps = net.shunt_characteristic_table
    own = steps[steps.id_characteristic == shunts.id_characteristic_table["uneven"]]
    assert own.q_mvar.tolist() == pytest.approx([0, -4, -16])
    mill, homes = loads.loc["mill"], loads.loc["homes"]
    assert (mill.const_z_p_percent, mill.const_i_p_percent, mill.const_z_q_percent) == (20, 30, 0)
    assert mill.p_mw * (0.2 * 1.02**2 + 0.3 * 1.02 + 0.5) == pytest.approx(52)
    assert (homes.p_mw, homes.const_z_q_percent, homes.const_i_q_percent) == (50, 100, 0)
    at_low_voltage = 1 - 0.0019 * homes.const_z_p_percent - 0.001 * homes.const_i_p_percent
    assert at_low_voltage == pytest.approx(0.9**1.5, abs=1e-4)


def test_every_control_that_is_not_followed_is_named(net):
    expected = {
        "silly": "target is outside",
        "far": "flow of another branch",
        "table": "between two steps",
        "mixed": "do not rise or fall",
        "cosine": "mode is powerFactor",
        "unknown": "regulates with no limit",
        "strained": "3 Mvar beyond",
        "svc": "by up to 2 kV",
    }
    assert len(net.import_warnings) == len(expected)
    for name, reason in expected.items():
        assert any(f"({name})" in text and reason in text for text in net.import_warnings), name


@pytest.mark.parametrize(("save", "name"), [(pp.to_json, "net.json"), (pp.to_excel, "net.xlsx")])
def test_the_columns_survive_a_file(net, tmp_path, save, name):
    save(net, str(tmp_path / name))
    before, after = compile_grid(net), compile_grid(read_network(tmp_path / name))
    assert len(before.devices) == 7 and before.units.curves.keys() == after.units.curves.keys()
    for part, fields in {
        "devices": ["node", "low", "high", "continuous", "position", "max_position"],
        "units": ["remote_node", "remote_vm_pu", "q_share", "max_q_mvar"],
        "branches": ["mutual_pu"],
    }.items():
        for field in fields:
            first, second = (getattr(getattr(grid, part), field) for grid in (before, after))
            np.testing.assert_allclose(first, second, err_msg=field)
