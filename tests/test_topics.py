"""Each study repeats the cautions that bear on it, and no others."""

import json

import nets
import pandapower as pp
import pytest

import gridils


def doubtful_net():
    """A negative magnetising current, a bus without voltage limits, and no penalty."""
    net = nets.two_bus(200, 50)
    bus = pp.create_bus(net, 20.0, name="3")
    pp.create_transformer_from_parameters(net, 1, bus, 100, 100, 20, 0, 10, 0, i0_percent=-1)
    nets.add_unit(net, bus, 50, p_mw=20)
    net.gen[["sn_mva", "inertia_s", "xd_transient_pu"]] = [200.0, 5.0, 0.3]
    for index in net.gen.index:
        pp.create_poly_cost(net, index, "gen", 20)
    return net


@pytest.mark.parametrize(
    ("command", "options", "expected"),
    [
        ("margin", {}, {"i0_percent"}),
        ("cct", {"fault": "2", "jobs": 1}, {"i0_percent"}),
        ("screen", {"no_shed": True, "jobs": 1}, {"i0_percent", "voltage limit"}),
        ("shed", {}, {"i0_percent", "voltage limit", "no penalty"}),
        ("schedule", {"hours": 1, "jobs": 1}, {"no penalty"}),
    ],
)
def test_which_cautions_a_study_repeats(command, options, expected):
    said = " ".join(getattr(gridils, command)(doubtful_net(), **options).warnings)
    assert {
        text for text in ("i0_percent", "voltage limit", "no penalty") if text in said
    } == expected


def test_the_margin_of_case118_warns_of_its_magnetising_currents():
    warnings = gridils.margin(nets.bundled("case118")).warnings
    assert any("i0_percent is negative" in warning for warning in warnings)


@pytest.mark.parametrize("marked", [True, False])
def test_a_saved_net_gets_one_verdict_on_its_stored_state(marked, tmp_path):
    net, path = nets.two_bus(), tmp_path / "net.json"
    net.bus[["start_vm_pu", "start_va_degree"]] = [[1.0, 0.0], [0.95, -20.0]]
    pp.to_json(net, path)
    first = gridils.read_network(path)
    assert sum("voltages stored" in note for note in first["import_notes"]) == 1
    pp.to_json(first, path)
    if not marked:
        document = json.loads(path.read_text())
        del document["_object"]["import_verdict"]
        path.write_text(json.dumps(document))
    assert gridils.read_network(path)["import_notes"] == first["import_notes"]
