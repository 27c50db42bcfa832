import pandas as pd
import pytest
from openpyxl import Workbook
from openpyxl.worksheet._reader import WorkSheetParser

from gridils.errors import InputError
from gridils.io.tables import Column, read_table

COLUMNS = (
    Column("bus", "text"),
    Column("price", least=0),
    Column("share", least=0, most=1),
    Column("loading_percent"),
    Column("step{k}_mw"),
    Column("firm", "flag"),
)


@pytest.fixture
def read(tmp_path):
    def rows(text, encoding="utf-8"):
        (tmp_path / "bids.csv").write_bytes(text.encode(encoding))
        return [row.values for row in read_table(tmp_path / "bids.csv", COLUMNS, "bids").rows]

    return rows


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("bus,price\nSüd,1250.5\n", "utf-8-sig"),
        ("bus\tprice\r\nSüd\t1250.5\r\n", "utf-16"),
        ("Bus ; PRICE\rSüd ; 1250,5", "cp1252"),
        ("Bids, winter;;\n\n;;\nbus;price;\n;;\nSüd;1.250,5;\n", "utf-8"),
        ('sep=,\n"bus" , "price",Note\n"Süd", "1,250.5","a, b\nc"\n', "utf-8"),
        ("bus,price\nSüd,\uff11\uff12\uff15\uff10\uff0e\uff15\n", "utf-8"),
        ("bus;price\nS\u00fcd;1\u00a0250,5\n", "cp1252"),
        ("bus|price\nSüd|1\u00a0250,5\n", "utf-8"),
    ],
)
def test_saved_forms(read, text, encoding):
    assert read(text, encoding) == [{"bus": "Süd", "price": 1250.5}]


@pytest.mark.parametrize(
    ("text", "price"),
    [
        ("bus,price\na,1.234", 1.234),
        ("bus;price\na;1,234\nb;0,5", 1.234),
        ("bus;price\na;1.234\nb;2.000,5", 1234),
        ("bus;price\na;0,234", 0.234),
        ("bus;price\na;1,234,567", 1234567),
    ],
)
def test_other_cells_settle_the_decimal_mark(read, text, price):
    assert read(text)[0]["price"] == price


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bus;price\n\na;1.234", r"bids.csv, row 3: price is '1.234'.*Write 1234 or 1.2340"),
        ('bus,price\na,"1,234"', "may be decimal"),
        ("bus;price\na;1.234\nb;0,5", "may be decimal"),
        ("bus,price\na,12,5", "row 2: '5' stands under no heading"),
        ("bus,price,share\na,12,1,\nb,3,", "row 2: it has 4 cells"),
        ("bus,prise\na,1", "nearest valid choice is 'price'"),
        ("bus,step_2_mw\na,1", "nearest valid choice is 'step2_mw'"),
        ("bus,price,Price\na,1,2", "appears twice"),
        ("bus,price\na,ten\nb,-1", "(?s)row 2.*not a number.*row 3.*out of range"),
        ("bus,price\na,1e999", "not finite"),
        ("bus,price\na,5%", "no percentage"),
        ("bus,firm\na,perhaps", "neither true nor false"),
        ("a,1\nb,2", "no row names the columns"),
        ("a,1\nbus,price\nb,2", "row 1: this looks like data"),
        ("bus,price\n", "no rows"),
        ('bus,price,note\na,1,"open\nb,2,', "row 2: the row cannot be split"),
    ],
)
def test_faults_name_their_row(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_workbook(tmp_path):
    book = Workbook()
    book.active.append(["bus", "something else"])
    sheet = book.create_sheet("Bids")
    for row in (
        ["Title"],
        [],
        ["bus", "share", "loading_percent", "firm"],
        [7, 0.05, 0.8, True],
        [8],
    ):
        sheet.append(row)
    sheet["B4"].number_format = sheet["C4"].number_format = "0%"
    sheet.merge_cells("D4:D5")
    book.save(tmp_path / "study.xlsx")
    first, second = read_table(tmp_path / "study.xlsx", COLUMNS, "bids").rows
    assert first.line == 4
    assert first.values == {"bus": "7", "share": 0.05, "loading_percent": 80, "firm": True}
    assert second.values == {"bus": "8", "firm": True}
    with pytest.raises(InputError, match="several sheets"):
        read_table(tmp_path / "study.xlsx", COLUMNS, "offers")
    sheet["B4"] = "=1/20"
    book.save(tmp_path / "study.xlsx")
    with pytest.raises(InputError, match=r"sheet 'Bids', row 4: .*formula with no saved result"):
        read_table(tmp_path / "study.xlsx", COLUMNS, "bids")


@pytest.mark.parametrize(("title", "most_parsed"), [("bids", 4), ("Sheet1", 100)])
def test_only_the_sheet_that_is_needed_is_loaded(tmp_path, monkeypatch, title, most_parsed):
    book = Workbook(write_only=True)
    other, sheet = book.create_sheet("weather"), book.create_sheet(title)
    for hour in range(1000):
        other.append([hour])
    for row in (["bus"], [7]):
        sheet.append(row)
    book.save(tmp_path / "study.xlsx")
    parse, parsed = WorkSheetParser.parse_cell, []
    monkeypatch.setattr(WorkSheetParser, "parse_cell", lambda *a: parsed.append(1) or parse(*a))
    (row,) = read_table(tmp_path / "study.xlsx", COLUMNS, "bids").rows
    assert row.values == {"bus": "7"} and 2 <= len(parsed) <= most_parsed


def test_a_sheet_is_measured_by_its_values_before_it_is_loaded(tmp_path, monkeypatch):
    book = Workbook()
    sheet = book.active
    sheet.title, sheet["A1"], sheet["A2"] = "bids", "bus", 7
    sheet["XFD1048576"].number_format = "0%"
    book.save(tmp_path / "study.xlsx")
    assert len(read_table(tmp_path / "study.xlsx", COLUMNS, "bids").rows) == 1
    sheet["XFD1048576"] = 1
    book.save(tmp_path / "study.xlsx")
    with pytest.raises(InputError, match="it has 17,179,869,184 cells, and the limit"):
        read_table(tmp_path / "study.xlsx", COLUMNS, "bids")


def test_what_a_merge_hides_is_not_read(tmp_path):
    book = Workbook()
    for row in (["bus", "price"], [7, 10], [8, 99]):
        book.active.append(row)
    book.active.merged_cells.add("B2:B3")
    book.save(tmp_path / "study.xlsx")
    rows = read_table(tmp_path / "study.xlsx", COLUMNS, "bids").rows
    assert [row.values["price"] for row in rows] == [10, 10]


def test_dataframe_keyed_by_its_index():
    frame = pd.DataFrame({"bus": [5.0, 7.0], "price": [1.5, None]}).set_index("bus")
    rows = read_table(frame, COLUMNS, "bids").rows
    assert [row.values for row in rows] == [{"bus": "5", "price": 1.5}, {"bus": "7"}]
