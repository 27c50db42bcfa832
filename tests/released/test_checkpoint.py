"""A checkpoint that release 0.1.0 left when it was stopped, after 16 of its 18 sheddings."""

import copy
import gzip
import json
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest

import gridils
from gridils.screening import checkpoint
from gridils.screening.costing import Coster

RELEASED = gzip.decompress((Path(__file__).parent / "saved" / "checkpoint.jsonl.gz").read_bytes())
OPTIONS = {"contingencies": "branches", "jobs": 1}


@pytest.fixture(scope="module")
def net():
    return gridils.read_network("bus39")


@pytest.fixture(scope="module")
def unbroken(net):
    return gridils.screen(net, **OPTIONS)


@pytest.fixture
def solved(monkeypatch):
    """The outages whose shedding is solved. No report is written, which would take longest."""
    real, ids = Coster.cost, []
    monkeypatch.setattr(Coster, "cost", lambda self, one: ids.append(one.id) or real(self, one))
    monkeypatch.setattr(gridils.Result, "save", lambda self, folder: None)
    return ids


def entries():
    """The header, the power flows, and the saved sheddings by outage."""
    header, *lines = map(json.loads, RELEASED.splitlines()[:-1])
    flows = [line for line in lines if line[0] == "power flows"]
    insecure = [record["id"] for *_, record in flows if record["status"] != "secure"]
    return header, flows, {insecure[line[1]]: line for line in lines if line[0] == "shedding"}


def write(folder, header, flows, costs):
    lines = (json.dumps(line) + "\n" for line in (header, *flows, *costs.values()))
    (folder / "checkpoint.jsonl").write_text("".join(lines))


def assert_same(result, unbroken):
    columns = ["status", "shed_status", "shed_mw", "cost_per_h", "lsmp", "max_loading_percent"]
    found, expected = (r.contingencies.set_index("id").sort_index() for r in (result, unbroken))
    pd.testing.assert_frame_equal(found[columns], expected[columns], atol=1e-4)


def said(result):
    return " ".join((*result.notes, *result.warnings))


def test_it_is_resumed(net, unbroken, solved, tmp_path):
    (tmp_path / "checkpoint.jsonl").write_bytes(RELEASED)
    result = gridils.screen(net, **OPTIONS, out=tmp_path)
    assert_same(result, unbroken)
    assert len(entries()[2].keys() - set(solved)) == 16 - 8
    assert any("shedding of 8 outages, not solved again" in text for text in result.warnings)
    assert not list(tmp_path.iterdir())


def test_a_second_stop_loses_nothing(net, unbroken, solved, tmp_path, monkeypatch):
    (tmp_path / "checkpoint.jsonl").write_bytes(RELEASED)
    real = checkpoint.Checkpoint.add

    def add(self, stage, position, record):
        real(self, stage, position, record)
        if len(solved) == 3:
            raise KeyboardInterrupt

    with monkeypatch.context() as stopping, pytest.raises(KeyboardInterrupt):
        stopping.setattr(checkpoint.Checkpoint, "add", add)
        gridils.screen(net, **OPTIONS, out=tmp_path)
    assert_same(gridils.screen(net, **OPTIONS, out=tmp_path), unbroken)
    assert len(solved) == len(set(solved))
    assert len(entries()[2].keys() - set(solved)) == 16 - 8


def test_nothing_is_taken_over_where_the_power_flow_was_wrong(net, unbroken, solved, tmp_path):
    header, flows, costs = entries()
    stale = list(costs)[1:10]
    for *_, record in flows:
        if record["id"] in stale:
            record["min_vm_pu"] -= 0.001
            costs[record["id"]][2]["shed_mw"] = 999.0
    write(tmp_path, header, flows, costs)
    result = gridils.screen(net, **OPTIONS, out=tmp_path)
    assert_same(result, unbroken)
    assert "Nothing was taken over for 9 outages" in said(result)


def test_a_wrong_sample_has_everything_solved_afresh(net, unbroken, solved, tmp_path):
    header, flows, costs = entries()
    for *_, record in costs.values():
        record["lsmp"] += 1
    write(tmp_path, header, flows, costs)
    result = gridils.screen(net, **OPTIONS, out=tmp_path)
    assert_same(result, unbroken)
    assert "sample of its sheddings comes out differently" in said(result)
    assert [path.name for path in tmp_path.iterdir()] == ["checkpoint.unused-1.jsonl"]


@pytest.mark.parametrize(
    ("other", "why"),
    [
        ({"contingencies": "gens", "no_shed": True}, "its outages are not those of this list"),
        ({"load_scale": 0.99, "no_shed": True}, "46 of its 46 power flows differ"),
        ({"no_shed": True}, "it holds sheddings"),
        ({"loads": pd.DataFrame({"bus": [20], "penalty_per_mwh": [7]})}, "its penalties"),
    ],
)
def test_with_other_inputs_it_is_kept_and_not_used(other, why, net, solved, tmp_path):
    (tmp_path / "checkpoint.jsonl").write_bytes(RELEASED)
    (tmp_path / "checkpoint.unused-1.jsonl").write_text("an older one")
    result = gridils.screen(net, **OPTIONS | other, out=tmp_path)
    assert result.status == "solved"
    assert f"was not used, as {why}" in said(result)
    assert "kept as checkpoint.unused-2.jsonl" in said(result)
    assert (tmp_path / "checkpoint.unused-2.jsonl").read_bytes() == RELEASED
    assert (tmp_path / "checkpoint.unused-1.jsonl").read_text() == "an older one"


def test_no_shedding_is_taken_over_where_a_device_could_lessen_it(net, solved, tmp_path):
    """The bank is off and its band is wide, so every power flow is as it was."""
    (tmp_path / "checkpoint.jsonl").write_bytes(RELEASED)
    net = copy.deepcopy(net)
    pp.create_shunt(net, net.bus.index[3], -50.0, step=0, max_step=1)
    net.shunt[["step_control", "step_min_vm_pu", "step_max_vm_pu"]] = ["voltage", 0.5, 1.5]
    result = gridils.screen(net, **OPTIONS, out=tmp_path)
    assert "its sheddings leave out controls" in said(result)


def test_an_upgrade_does_not_orphan_the_present_format(net, solved, tmp_path, monkeypatch):
    options = {"contingencies": "gens", "no_shed": True, "jobs": 1, "out": tmp_path}
    with monkeypatch.context() as before:
        before.setattr(checkpoint, "versions", lambda: {"gridils": "0.0.1"})
        before.setattr(gridils.Result, "save", lambda self, folder: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            gridils.screen(net, **options)
    assert "was resumed" in said(gridils.screen(net, **options))
