"""What a RAW file groups: the sections of a line, and areas, zones and owners."""

import pytest
from file_samples import branch, machine

import gridils

# Circuit A has a dummy bus near its far end. Open there alone, its charging lifts that bus.
TWO_CIRCUITS = {
    "bus": [
        f"{bus},'B',500,{kind},1,1,1,1.04,0,1.1,1,1.1,1" for bus, kind in ((1, 3), (2, 2), (9, 1))
    ],
    "load": ["2,'1',1,1,1,900,200"],
    "generator": [f"{bus},'1',450,0,900,-900,1.04,0,1000,0,1,0,0,1,1,100,1500,0" for bus in (1, 2)],
    "branch": ["1,9,'A',0.003,0.048,4.2", "2,9,'A',0,0.002,0.18", "1,2,'B',0.003,0.05,4.4"],
}


def test_a_multi_section_line_is_one_outage(read_raw):
    net = read_raw(**TWO_CIRCUITS, multi_section=["1,2,'&A',1,9"])
    net.line["outage_probability"] = [0.1, 0.2, 0.3]
    outages = gridils.screen(net, contingencies="branches", penalty=1000, jobs=1).contingencies
    outages = outages.set_index("id")
    assert outages.probability.to_dict() == pytest.approx(
        {"line:1_2_&A": 1 - 0.9 * 0.8, "line:2": 0.3}
    )
    assert outages.status.tolist() == ["secure", "secure"]
    by_name, by_section = (gridils.flow(net, trip=trip) for trip in ("line:1_2_&a", "line:1"))
    assert by_name.buses.vm_pu.max() == pytest.approx(1.04)
    assert by_section.buses.vm_pu.max() == pytest.approx(1.04 / (1 - 0.048 * 4.2 / 2), abs=1e-3)


@pytest.mark.parametrize("record", ["1,2,'&A',1,7", "1,2,'&A',1", "1,1,'&A',1,9"])
def test_a_multi_section_line_with_no_path_is_a_warning(read_raw, record):
    net = read_raw(**TWO_CIRCUITS, multi_section=[record])
    assert "outage_group" not in net.line
    assert any("trip one by one" in warning for warning in net.import_warnings)


@pytest.mark.parametrize("revision", [33, 35])
def test_areas_zones_and_owners(read_raw, revision):
    net = read_raw(
        revision,
        bus=["1,'A',230,3,4,5,6", "2,'B',230,1,7,8,9"],
        load=["2,'1',1,,,50,10", "2,'2',1,1,2,5,1,0,0,0,0,3"],
        generator=[machine(revision, 1, "1", 0), "1,'2'"],
        branch=[branch(revision, 1, 2, 0, 0.1, 0) + ",11,0.5,12,0.5", "2,1,'2',0,0.1"],
    )
    columns = ["area", "zone", "owner"]
    assert net.bus[columns].to_numpy().tolist() == [[4, 5, 6], [7, 8, 9]]
    assert net.load[columns].to_numpy().tolist() == [[7, 8, 9], [1, 2, 3]]
    assert net.gen.owner.tolist() == [1, 6]
    assert net.line[["owner", "owner_2"]].fillna(0).to_numpy().tolist() == [[11, 12], [9, 0]]
