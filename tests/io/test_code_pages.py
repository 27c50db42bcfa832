"""Files in Windows code pages: the clean file's result, and a word on the guess."""

import pytest
from file_samples import raw_text

import gridils
from gridils import InputError
from gridils.io.study_columns import with_study_tables
from gridils.io.tables import Column, read_table

NAMES = {
    "cp1252": ["Müllheim", "Köln Süd", "Châteauneuf"],
    "cp1250": ["Łódź", "Bełchatów", "Gdańsk"],
    "cp1251": ["Южная", "Белый Раст", "Чагино"],
    "cp1253": ["Αθήνα", "Λάρισα", "Αχαρνές"],
    "cp932": ["東京", "新福島", "しなの"],
    "gb18030": ["北京", "上海南", "三峡电站"],
}


@pytest.mark.parametrize(("codec", "names"), NAMES.items())
def test_free_text(tmp_path, codec, names):
    text = "name;price\n" + "".join(f"{name};1,5\n" for name in names)
    (tmp_path / "bids.csv").write_text(text, codec)
    table = read_table(tmp_path / "bids.csv", (Column("name", "text"), Column("price")), "bids")
    assert [row.values for row in table.rows] == [{"name": name, "price": 1.5} for name in names]


@pytest.mark.parametrize(
    ("codec", "name"),
    [("cp1252", "Crêt"), ("cp1250", "Međurić"), ("cp1254", "Gölbaşı")],  # noqa: RUF001
)
def test_a_name_in_the_net_is_found_whatever_the_guess(tmp_path, codec, name):
    net = gridils.read_network("bus4")
    net.bus.loc[1, "name"] = name
    (tmp_path / "loads.csv").write_text(f"bus,penalty_per_mwh\n{name},77\n", codec)
    assert with_study_tables(net, loads=tmp_path / "loads.csv").load.penalty_per_mwh[0] == 77


def test_the_guess_is_stated_once_for_each_file(tmp_path):
    (tmp_path / "case.raw").write_text(raw_text().replace("TOWN", "Чагино"), "cp1251")
    (tmp_path / "loads.csv").write_text("bus,firm,note\n2,no,Αθήνα\n", "cp1253")
    result = gridils.check(tmp_path / "case.raw", loads=tmp_path / "loads.csv")
    first, second = (note for note in result.notes if "not UTF-8" in note)
    assert all(text in first for text in ("case.raw", "Windows-1251", "'Чагино'"))
    assert all(text in second for text in ("loads.csv", "Windows-1253", "'Αθήνα'"))
    assert gridils.read_network(tmp_path / "case.raw").bus.label[2] == "Чагино"


def test_faults_name_the_guess(tmp_path):
    (tmp_path / "loads.csv").write_text("firm,bus\nno,Чагино\n", "cp1251")
    with pytest.raises(
        InputError, match=r"read as Windows-1251\), row 2: no bus is named 'Чагино'"
    ):
        gridils.check("bus4", loads=tmp_path / "loads.csv")
    study = 'format_version = 1\ncommand = "check"\nnet = "bus4"\n'
    (tmp_path / "a.toml").write_text(f'{study}loads = "нагрузки.csv"\n', "cp1251")
    with pytest.raises(InputError, match=r"(?s)no such file.*a\.toml: it is not UTF-8"):
        gridils.run(tmp_path / "a.toml")
    (tmp_path / "нагрузки.csv").write_text("bus,firm\n2,no\n")
    assert "Windows-1251" in gridils.run(tmp_path / "a.toml").notes[-1]


@pytest.mark.filterwarnings("error")
def test_signs_alone_are_read_as_western(tmp_path):
    (tmp_path / "bids.csv").write_text("price;note\n1\u00a0250,5;€\n", "cp1252")
    table = read_table(tmp_path / "bids.csv", (Column("price"),), "bids")
    assert table.rows[0].values == {"price": 1250.5} and "Windows-1252" in table.place
