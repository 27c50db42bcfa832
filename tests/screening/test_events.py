"""Every study takes the same events, with values worked by hand on two coupled bars."""

import pandapower as pp
import pytest
from pytest import approx

import gridils
from tests.event_nets import substations, two_bars

# MW shed at A and at B. One feeder brings 60 MW, and B's load is the cheaper.
SHED_MW = {
    "bus:A": [40, 10],
    "bus:B": [0, 70],
    "switch:0": [0, 10],
    "load:0": [40, 0],
    "load@B+=20%": [0, 4],
    "line:0 + load@A-=25MW": [0, 25],
    "switch:0 + load@B-=20MW by load@A": [0, 0],
    "load@A by load@B": [0, 0],
    "switch:0 + load@A by load@B": [0, 50],
}


@pytest.mark.parametrize("model", ["dc", "ac"])
def test_shed_and_screen_agree_with_the_hand_values(model):
    net = two_bars()
    ranked = gridils.screen(
        net, contingencies={text: text for text in SHED_MW}, model=model, jobs=1
    )
    table = ranked.contingencies.set_index("id")
    for text, (at_a, at_b) in SHED_MW.items():
        assert table.shed_mw[text] == approx(at_a + at_b, abs=0.01)
        assert table.cost_per_h[text] == approx(5000 * at_a + 1000 * at_b, abs=10)
        if model == "dc":
            assert gridils.shed(net, trip=text, model=model).loads.shed_mw.tolist() == approx(
                [at_a, at_b]
            )
    assert table.status[["bus:A", "switch:0", "load:0"]].tolist() == [
        *("islanded", "violated", "secure")
    ]
    assert table.max_loading_percent["switch:0"] == approx(100 * 70 / 60, abs=0.01)


def test_an_event_comes_before_every_outage():
    later = {"close": "close:switch:0", "A": "line:0", "B": "bus:B", "less": "load:1-=50%"}
    result = gridils.screen(two_bars(), trip="switch:0", contingencies=later, model="dc", jobs=1)
    assert result.base_shed_mw == approx(10)
    shed_mw = result.contingencies.set_index("id").shed_mw
    assert shed_mw[list(later)].tolist() == approx([0, 50, 70, 0])


def test_a_bar_that_a_coupler_leaves_has_its_own_name_and_limits():
    net = two_bars()
    net.line["x_ohm_per_km"] = 40.0
    net.line["max_i_ka"] = 1.0
    net.bus["min_vm_pu"] = [0.9, 0.9, 0.97]
    # Over a reactance x, a load of p at unity power factor has v**4 - v**2 + (p x)**2 = 0.
    vm_pu = ((1 + (1 - 4 * (0.7 * 0.4) ** 2) ** 0.5) / 2) ** 0.5
    screened = gridils.screen(net, contingencies={"open": "switch:0"}, no_shed=True, jobs=1)
    for found in (screened.violations, gridils.flow(net, trip="switch:0").violations):
        assert found[["element", "limit"]].to_numpy().tolist() == [["bus B", 0.97]]
        assert found.value.tolist() == approx([vm_pu])
    assert screened.contingencies.min_vm_bus.tolist() == ["B"]


def test_a_line_that_closes_is_held_to_its_rating():
    net = two_bars()
    pp.create_line_from_parameters(net, 0, 1, 1, 0, 1, 0, 0.3 / 3**0.5, in_service=False)
    result = gridils.screen(net, contingencies={"in": "close:line:2"}, model="dc", jobs=1)
    assert result.violations.value.tolist() == approx([110 / 3])
    assert result.contingencies.shed_mw.tolist() == approx([110 - 3 * 30])


def test_redispatch_does_not_undo_a_runback():
    net = two_bars()
    pp.create_gen(net, 2, 30, min_p_mw=0, max_p_mw=60)
    assert gridils.shed(net, trip="line:0 + gen:0-=10MW", model="dc").shed_mw == approx(30)
    curve = gridils.curve(net, unit="gen:0", trip="bus:A + gen:0=25MW", model="dc", points=2)
    assert curve.points.shed_mw.iloc[[0, -1]].tolist() == approx([40, 50])


def test_the_margin_is_that_of_the_edited_net():
    net, edited = substations(), substations()
    edited.switch.loc[0, "closed"] = False
    edited.load.loc[3, "in_service"] = False
    edited.load.loc[0, "scaling"] = 1.5
    text = "switch:0 + load:3 + load:0+=50%"
    result = gridils.margin(net, contingencies={"all": text}, jobs=1)
    wanted_mw = gridils.margin(edited).margin_mw
    assert result.contingencies.margin_mw.tolist() == approx([wanted_mw], rel=1e-5)
    assert gridils.margin(net, trip=text).margin_mw == approx(wanted_mw, rel=1e-5)


def test_ilm_secures_a_bus_without_load_and_names_what_it_leaves_out():
    net = two_bars()
    bus = pp.create_bus(net, 100, name="T", min_vm_pu=0.9, max_vm_pu=1.1)
    for end in (0, 1):
        pp.create_line_from_parameters(net, end, bus, 1, 0, 0.5, 0, 0.6 / 3**0.5)
    result = gridils.ilm(net, contingencies={"T": "bus:T", "coupler": "switch:0"})
    table = result.outages.set_index("id")
    assert table.status["T"] == "secure"
    assert "only screen and shed" in table.reason["coupler"]


def test_cct_refuses_an_event():
    net = two_bars()
    pp.create_gen(net, 2, 30, sn_mva=60, inertia_s=4, xd_transient_pu=0.3)
    net.ext_grid["infinite_bus"] = True
    with pytest.raises(gridils.InputError, match="cct takes no bus fault"):
        gridils.cct(net, fault="A", trip="switch:0")


def test_a_raised_plant_has_one_output_in_every_study():
    net = two_bars()
    for most_mw in (12, 40):
        pp.create_gen(net, 2, 10, min_p_mw=0, max_p_mw=most_mw, controllable=True)
    for study in (gridils.flow, gridils.shed):
        p_mw = study(net, trip="gen@B=40MW").units.p_mw
        # A redispatch may raise it further, and leaves a little of that to the tie-break.
        assert sorted(p_mw) == approx([12, 28, 70], abs=0.5)
        with pytest.raises(gridils.InputError, match="asks for 60 MW, where at most 52"):
            study(net, trip="gen@B=60MW")
