"""A plain table loses no row."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pmsn import read_table

NAMES = ["country", "year", "id", "dose µM", "ln IC50", "weight, kg", "Time [s]", "a", "n", "5-FU"]
NAMES += ["#", "# of cells"]
LABELS = ["Chad", "Peru", "Iran", "New Zealand", "St. Mary's", "de la Cruz", "blank", "A", "B", "x"]
LABELS += ["S1", "S2", "A549", "north field 2", "Source:", "Ward: east", "Rows exported", "a, b"]
LABELS += ["#1", "# of wells", "Temp. [C]", "2024-01-05", 'the "best"', "a;b", "mg", "year"]
NUMBERS = [
    st.integers(2008, 2012),
    st.integers(0, 4),
    st.integers(-(10**9), 10**9),
    st.integers(0, 9999).map(lambda hundredths: hundredths / 100),
    st.floats(allow_nan=False, allow_infinity=False),
]
YEARS = "Chad,2008\nJapan,2008\nPeru,2010\nNew Zealand,2008\nLaos,2010\nOman,2008\nIran,2012\n"
WELLS = "".join(f"A{i},0.{i}1,0.{i}7,0.{9 - i}2\n" for i in range(1, 7))


def read(content, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = read_table(io.StringIO(content), **options)
    return table, "\n".join(str(each.message) for each in caught)


@st.composite
def frames(draw):
    """Return columns of labels or numbers, with gaps, but with no row that is all gaps."""
    length = draw(st.integers(1, 15))
    columns = {}
    for name in draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=5, unique=True)):
        text = bool(columns) == (draw(st.integers(0, 3)) == 0)
        cell = st.sampled_from(LABELS) if text else draw(st.sampled_from(NUMBERS))
        cells = draw(st.lists(cell, min_size=length, max_size=length))
        gaps = draw(st.sets(st.integers(0, length - 1), max_size=length - 1))
        columns[name] = pd.Series(cells).mask(np.isin(range(length), list(gaps)))
    frame = pd.DataFrame(columns)
    if frame.select_dtypes("number").empty:
        frame["value"] = np.arange(length) / 4
    return frame.dropna(how="all")


def cells_of(frame):
    return frame.astype(object).where(frame.notna(), None).to_dict("list")


@pytest.mark.parametrize("examples", [300, pytest.param(2000, marks=pytest.mark.slow)])
def test_whatever_pandas_writes_comes_back_whole(examples):
    # The profile in conftest.py fixes the seed.
    @settings(max_examples=examples)
    @given(
        frames(),
        st.sampled_from(",;\t"),
        st.booleans(),
        st.sampled_from(["", "NA"]),
        st.sampled_from([None, 1]),
        st.sampled_from([1, 1, 1, 200]),
    )
    def check(frame, sep, index, gap, header_row, copies):
        frame = pd.concat([frame] * copies, ignore_index=True)
        table, _ = read(frame.to_csv(sep=sep, index=index, na_rep=gap), header_row=header_row)
        assert cells_of(table) == cells_of(frame)

    check()


@pytest.mark.parametrize("above", ["", "Census\n", "Census,\n\n"])
@pytest.mark.parametrize("given_header", [False, True])
def test_a_year_that_repeats_is_no_header(above, given_header):
    header_row = above.count("\n") + 1 if given_header else None
    table, _ = read(f"{above}country,year\n{YEARS}", header_row=header_row)
    assert table["year"].tolist() == [2008, 2008, 2010, 2008, 2010, 2008, 2012]


@pytest.mark.parametrize(
    ("rest", "last", "told"),
    [
        ("blank,0.1,,\n", [0.1], "row 8 ('blank, 0.1')"),
        ("Rows exported,6,,\n", [6], "row 8 ('Rows exported, 6')"),
        ("# A7,1,2,3\n", [1], "row 8 ('# A7"),
        ("well,a,b,c\nA1,1,2,3\n", [1], "comes again in row 8"),
        ("well,d,e,f\nA1,1,2,3\n", ["d", 1], "may be a header (see header_row=): row 8"),
        ("Total,2.16,2.52,3.42\n", [], "summary of the data: row 8"),
    ],
)
def test_only_a_total_is_left_out_and_doubtful_rows_are_told(rest, last, told):
    table, notes = read("well,a,b,c\n" + WELLS + rest)
    assert table["a"].tolist() == [0.11, 0.21, 0.31, 0.41, 0.51, 0.61, *last]
    assert told in notes


def test_settings_as_wide_as_the_table_are_no_silent_data():
    content = "Mode,Absorbance\nWavelength,450\ncountry,year\n" + YEARS
    table, notes = read(content)
    assert table["Absorbance"].tolist()[:3] == [450, "year", 2008]
    assert "may be a header (see header_row=): row 3" in notes
    assert len(read(content, header_row=3)[0]["year"]) == 7


def test_a_label_may_begin_with_a_hash():
    table, _ = read("tube,x\n#1,\n# of wells,96\n,2\n,3\n")
    assert cells_of(table) == {"tube": ["#1", "# of wells", None, None], "x": [None, 96, 2, 3]}
    assert read("x,y\n1,2\n# 3,4\n5,6\n")[0]["y"].tolist() == [2, 6]


def test_numbers_between_rows_of_gaps_are_one_table():
    frame = pd.DataFrame({"a": [None, None, None, -4.5, None, 7.5], "b": [5.5, *[None] * 5]})
    assert cells_of(read(frame.to_csv(index=False))[0]) == cells_of(frame.dropna(how="all"))


def test_a_name_over_a_column_that_is_mostly_gaps():
    frame = pd.DataFrame({"a": [1.5, None, None, None]})
    assert cells_of(read(frame.to_csv())[0]) == cells_of(frame)


def test_numbers_under_names_that_repeat_are_data_and_are_told():
    content = "well,od,od,od\n,1,2,3\n" + WELLS
    table, notes = read(content)
    assert len(table) == 7
    assert "may be a header (see header_row=): row 2" in notes
    assert read(content, header_row=2)[0][["1", "2", "3"]].shape == (6, 3)


def test_options_win_over_guesses():
    titled = "Run 3\nwell,od,od,od\n,1,2,3\n" + WELLS
    assert len(read(titled)[0]) == 6
    assert len(read(titled, header_row=2)[0]) == 7
    assert len(read(",1,2,3\n" + WELLS + ",1,2,3\n" + WELLS, header_row=0)[0]) == 14
    uneven = "well,a,b,c\n" + WELLS + "\n,1,2,3\n" + WELLS
    assert len(read(uneven)[0]) == 6
    assert len(read(uneven, header_row=1, rows=(1, 15))[0]) == 13


@pytest.mark.parametrize("header", ["well,a,b,c\n", "Cycle Nr.,1,2,3\n", "Run 3\n\nwell,a,b,c\n"])
def test_settings_above_the_wells_are_named(header):
    table, notes = read(header + "Time [s],0,60.1,120.3\nTemp. [C],37.1,37,36.9\n" + WELLS)
    (note,) = [line for line in notes.splitlines() if line.startswith("kept as data")]
    assert len(table) == 8
    assert "Time [s]" in note and "Temp. [C]" in note and "A1" not in note
