"""xlsx and Parquet."""

import datetime
import decimal
import io
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.worksheet.formula import ArrayFormula

from pmsn import read_table

ROWS = [["x", "y"], [1.234, 5], [2.345, None], [3.456, 7]]
TABLE = pd.DataFrame({"x": [1.234, 2.345, 3.456], "y": [5, np.nan, 7]})


def workbook(edit=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    saved, edited = io.BytesIO(), io.BytesIO()
    book.save(saved)
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(edited, "w") as new:
        for name in old.namelist():
            new.writestr(name, edit(old.read(name)) if edit else old.read(name))
    return io.BytesIO(edited.getvalue())


@pytest.mark.parametrize("mark", [None, ".", ","])
def test_stored_numbers_do_not_depend_on_the_decimal_mark(mark):
    pd.testing.assert_frame_equal(read_table(workbook(data=ROWS), decimal=mark), TABLE)


def test_a_sheet_as_people_lay_it_out():
    day = datetime.date(2024, 1, 5)
    rows = [
        ["Plate 3"],
        [],
        [None, "day", "x", "y"],
        [None, day, 1.234, "5"],
        [None, day, "2,345", "#N/A"],
        [None, day, " 3,4560 ", 7],
        [None, "Total", 7.035, 12],
    ]
    with pytest.warns(UserWarning) as caught:
        table = read_table(workbook(data=rows))
    pd.testing.assert_frame_equal(table[["x", "y"]], TABLE)
    assert table["day"].str.startswith("2024-01-05").all()
    assert "row 7 ('Total')" in str(caught[-1].message)


def test_choosing_a_sheet():
    sheets = {"Notes": [["Plate", 3]], "Run 1": ROWS, "Run 2": [["z"], [9]]}
    with pytest.warns(UserWarning, match="read the sheet 'Run 1'.*'Run 2'"):
        pd.testing.assert_frame_equal(read_table(workbook(**sheets)), TABLE)
    assert read_table(workbook(**sheets), sheet=" run 2").to_dict("list") == {"z": [9]}
    with pytest.raises(ValueError, match="no sheet 'Run 3'; the sheets are 'Notes', 'Run 1'"):
        read_table(workbook(**sheets), sheet="Run 3")


def test_a_formula_gives_its_saved_result_or_is_reported():
    rows = [*ROWS[:3], [3.456, "=B2+2"]]
    with pytest.warns(UserWarning, match="'y': row 4 holds '=B2.2'.*no saved result"):
        read_table(workbook(data=rows))
    saved = workbook(lambda xml: xml.replace(b"</f>", b"</f><v>7</v>"), data=rows)
    pd.testing.assert_frame_equal(read_table(saved), TABLE)


def test_an_array_formula_gives_its_saved_results_or_is_reported():
    rows = [ROWS[0], [1.234, ArrayFormula("B2:B4", "=A2:A4*2")], *ROWS[2:]]
    saved = workbook(lambda xml: xml.replace(b"</f>", b"</f><v>5</v>"), data=rows)
    pd.testing.assert_frame_equal(read_table(saved), TABLE)
    for last in [3.456, 7], [3.456]:
        with pytest.warns(UserWarning, match="'y': row 2 holds '=A2:A4.2'.*no saved result"):
            read_table(workbook(data=[*rows[:3], last]))


def test_rows_of_a_sheet():
    book = workbook(data=[["z"], [1], [2], [3], [], *ROWS, [9, 9]])
    pd.testing.assert_frame_equal(read_table(book, rows=(6, 9)), TABLE)


def test_a_wrong_recorded_extent_loses_no_rows():
    book = workbook(lambda xml: xml.replace(b'ref="A1:B4"', b'ref="A1:A2"'), data=ROWS)
    pd.testing.assert_frame_equal(read_table(book), TABLE)


def test_cells_in_the_last_column_are_refused_as_too_many():
    book = workbook(data=[{"XFD": 1.5}] * 2000)
    with pytest.raises(ValueError, match=r"^the table exceeds the limit of 20,000,000 cells"):
        read_table(book)


def test_a_number_that_excel_made_a_date_is_reported():
    with pytest.warns(UserWarning, match="'x': row 5 holds '2024-05-01"):
        read_table(workbook(data=[*ROWS, [datetime.date(2024, 5, 1), 1]]))


def test_parquet(tmp_path):
    path = tmp_path / "table.parquet"
    TABLE.assign(
        y=TABLE["y"].astype("Int64"),
        exact=[decimal.Decimal("1.234"), None, decimal.Decimal("3.456")],
        typed=["1,5", "2,5", None],
        flag=[True, False, True],
    ).set_axis([4, 9, 2]).to_parquet(path)
    with pytest.warns(UserWarning, match="names of the rows"):
        table = read_table(path)
    assert table.index.tolist() == ["4", "9", "2"]
    np.testing.assert_array_equal(table[["x", "y"]], TABLE)
    np.testing.assert_array_equal(table["exact"], [1.234, np.nan, 3.456])
    np.testing.assert_array_equal(table["typed"], [1.5, 2.5, np.nan])
    assert table["flag"].tolist() == ["True", "False", "True"]
    with pytest.raises(ValueError, match="damaged"):
        read_table(io.BytesIO(path.read_bytes()[:-20]))
    pd.DataFrame({"x": np.zeros(100_000)}).to_parquet(path)
    with pytest.raises(ValueError, match="limit"):
        read_table(path, max_size=0.5)


def test_parquet_without_pyarrow_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(ImportError, match=r"pmsn\[parquet\]"):
        read_table(io.BytesIO(b"PAR1\x15\x00"))
    assert read_table(io.BytesIO(b"PAR1\n1.5\n")).to_dict("list") == {"PAR1": [1.5]}
