"""What the standard library, pandas and R write is read back exactly."""

import csv
import gzip
import io
import subprocess

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pmsn import read_table

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NAMES = ["x", "dose µM", "ln IC50", "5-FU", "weight, kg", "a;b", "Größe"]


@st.composite
def saved_tables(draw):
    """Return a file in a random dialect, its numbers, and the options that it needs."""

    def pick(*choices):
        return draw(st.sampled_from(choices))

    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    names = draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=4, unique=True))
    shape = (draw(st.integers(4, 12)), len(names))
    values = rng.normal(pick(0, 3), 1, shape) * 10.0 ** rng.integers(-1, 7, len(names))
    values[2:, 1:][rng.random(shape)[2:, 1:] < pick(0, 0.3)] = np.nan
    sep, mark, digits = pick(",", ";", "\t", "|"), pick(".", ","), pick(0, 1, 2, 3, 6, 17)
    group = pick("", "", " ", "\xa0", "'", "," if mark == "." else ".")
    encoding = pick("utf-8", "utf-8-sig", "utf-16", "cp1252")
    minus = "-" if encoding == "cp1252" else pick("-", "−")
    spelling = str.maketrans({",": group, ".": mark, "-": minus})
    gap, pad = pick("", "NA", "NaN", "#N/A"), pick("", " ")
    rows = [names] + [
        [gap if np.isnan(v) else pad + f"{v:,.{digits}f}".translate(spelling) + pad for v in row]
        for row in values
    ]
    if pick(False, True):
        rows = [[f"well {i}" if i else pick("well", ""), *row] for i, row in enumerate(rows)]
        rows += pick([], [["Total", *rows[1][1:]]])
    rows = pick([], [["Results of run 3"], []], [["# exported, by hand"]]) + rows
    text = io.StringIO()
    quoting, end = pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL), pick("\n", "\r\n", "\r")
    csv.writer(text, delimiter=sep, quoting=quoting, lineterminator=end).writerows(rows)
    expected = pd.DataFrame([[float(f"{v:.{digits}f}") for v in row] for row in values])
    # Only these two can write a cell such as 1,234, which has two readings.
    doubtful = (digits == 3 and mark == ",") or (digits == 0 and group in (".", ","))
    data = pick(bytes, gzip.compress)(text.getvalue().encode(encoding))
    options = {"decimal": mark} if doubtful else {}
    # In a lone column, nothing tells a comma or space in both name and numbers from a separator.
    if len(rows[-1]) == 1 and ("," in names[0] or (" " in names[0] and group == " ")):
        options["sep"] = sep
    return data, expected.set_axis(names, axis=1), options


@settings(max_examples=400)
@given(saved_tables())
def test_a_random_dialect_gives_the_same_numbers(saved):
    data, expected, options = saved
    table = read_table(io.BytesIO(data), **options).drop(columns="well", errors="ignore")
    pd.testing.assert_frame_equal(table.reset_index(drop=True), expected, check_exact=True)


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1), st.sampled_from(".,")
)
def test_every_float_is_read_to_the_last_bit(values, mark):
    text = "s;x\n" + "".join(f"a;{value:.17e}\n".replace(".", mark) for value in values)
    assert read_table(io.StringIO(text))["x"].tolist() == values


@settings(max_examples=400)
@given(st.text('ab1250,,;.\t  \n\n\n"#->', max_size=40))
def test_any_text_gives_a_table_or_our_own_error(text):
    try:
        table = read_table(io.StringIO(text))
    except ValueError as error:
        assert any(word in str(error) for word in ["row", "empty", "decimal"])
    else:
        assert table.size and table.columns.is_unique


@pytest.mark.parametrize("shape", [(50_000, 2), (5, 3000)])
def test_long_and_wide_files(shape):
    values = np.random.default_rng(0).normal(size=shape)
    text = pd.DataFrame(values).add_prefix("c").to_csv(index=False)
    np.testing.assert_array_equal(read_table(io.StringIO(text)), values)


def test_what_r_writes(rscript, tmp_path):
    script = """d <- data.frame(s = c("a b", "c", "d"), x = c(1.5, NA, -2.25), n = 4:6)
        write.csv(d, "1"); write.csv2(d, "2")
        write.table(d, "3"); write.table(d, "4", sep = "\\t")"""
    subprocess.run([rscript, "-e", script], cwd=tmp_path, check=True)
    for name in "1234":
        table = read_table(tmp_path / name)
        assert list(table) == ["s", "x", "n"]
        np.testing.assert_array_equal(table[["x", "n"]], [[1.5, 4], [np.nan, 5], [-2.25, 6]])


def test_the_gdsc_table_is_what_pandas_reads(gdsc_folder):
    path = gdsc_folder / "IC50_v17.csv.gz"
    expected = pd.read_csv(path).astype(float)
    pd.testing.assert_frame_equal(read_table(path), expected, check_exact=True)
