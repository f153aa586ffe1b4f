"""Each way of saving a table gives the numbers that were written."""

import bz2
import gzip
import io
import lzma
import warnings

import numpy as np
import pandas as pd
import pytest

from pmsn import read_table

X, Y = [1.5, -2.25, 1234.5, 0.125], [10.0, 20.5, 30.0, 41.75]
CLEAN = "x,y\n1.5,10\n-2.25,20.5\n1234.5,30\n0.125,41.75\n"
BODY = CLEAN.removeprefix("x,y\n")
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def read(content, **options):
    """Return the table, and its warnings as one text."""
    data = content.encode() if isinstance(content, str) else content
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = read_table(io.BytesIO(data), **options)
    return table, "\n".join(str(each.message) for each in caught)


QUIET = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "bars": CLEAN.replace(",", "|"),
    "one space": CLEAN.replace(",", " "),
    "aligned": "      x      y\n    1.5     10\n  -2.25   20.5\n 1234.5     30\n  0.125  41.75\n",
    "markdown": "| x | y |\n|---|--:|\n|1.5|10|\n|-2.25|20.5|\n|1234.5|30|\n|0.125|41.75|\n",
    "gzip": gzip.compress(CLEAN.encode()),
    **{f"bzip2 -{level}": bz2.compress(CLEAN.encode(), level) for level in (1, 5, 9)},
    "xz": lzma.compress(CLEAN.encode()),
    **{name: CLEAN.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"]},
    "utf-32": CLEAN.encode("utf-32"),
    **{repr(end): CLEAN.replace("\n", end) for end in ["\r\n", "\r", "\r\r\n", "\n\n"]},
    "no last line end": CLEAN.strip(),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "quoted decimal commas": 'x,y\n"1,5",10\n"-2,25","20,5"\n"1234,5",30\n"0,125","41,75"\n',
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    **{f"thousands {c!r}": GERMAN.replace("1234", f"1{c}234") for c in ". \xa0\u202f'"},
    "all quoted": '"' + CLEAN.strip().replace(",", '","').replace("\n", '"\n"') + '"',
    "spaces around": CLEAN.replace(",", " , ").replace("\n", " \n "),
    "spaces around quotes": CLEAN.replace("20.5", ' "20.5" '),
    "unicode minus": CLEAN.replace("-", "−"),
    "full-width digits": CLEAN.replace("30", "３０"),
    "full-width point": CLEAN.replace("1.5", "１．５"),
    "exponent": GERMAN.replace("1234,5", "1,2345E+03"),
    "sep line": "sep=;\n" + GERMAN,
    "empty rows": "\n" + CLEAN.replace("30\n", "30\n,\n  \n") + ",\n,\n",
    "empty columns": "".join(f",{line.replace(',', ',,')},\n" for line in CLEAN.split()),
    "separator after the data only": "x,y\n" + BODY.replace("\n", ",\n"),
    "savetxt": "# x y\n" + BODY.replace(",", " "),
    "savetxt with commas": "# " + CLEAN,
}


@pytest.mark.parametrize("form", QUIET)
def test_ordinary_forms_need_no_note(form):
    table, notes = read(QUIET[form])
    assert table.to_dict("list") == {"x": X, "y": Y}
    assert notes == ""


NOTED = {
    "title": ("Plate 3\n\n" + CLEAN, "Plate 3"),
    "padded title": ("Results,\n" + CLEAN, "Results"),
    "title with a comma": ("Run 3, second plate\n" + CLEAN, "Run 3"),
    "title over semicolons": ("Run 3, second plate\n" + GERMAN, "Run 3"),
    "title over spaces": ("Results of run 3\n" + CLEAN.replace(",", "  "), "Results"),
    "comments": ("# made by hand, twice\n# 1,2\n" + CLEAN, "made by hand"),
    "many comments": ("# gain: 5\n" * 150 + CLEAN, "149 more"),
    "metadata": ("Operator,Ann\nPlate,3\n\n" + CLEAN, "Operator"),
    "keyed metadata": ("Plate:,3\n" + CLEAN, "Plate"),
    "group names": ("Group,\n" + CLEAN, "Group"),
    "units": ("x,y\nmg,(nM)\n" + BODY, "units: row 2"),
    "comment among the data": (CLEAN.replace("30\n", "30\n# refilled\n"), "row 5"),
    "code fence": (f"```csv\n{CLEAN}```\n", "```"),
    "footnote": (CLEAN + "\nMeasured by Ann,\n", "row 7"),
    "total": (CLEAN + "Total,102.25\n", r"summary of the data: row 6 \('Total'\)"),
    "mean and SD": (CLEAN + "Mean:,25.6\nSD,13.5\n", "row 6 .*row 7"),
    "row names": (',x,y\n"1",1.5,10\n"2",-2.25,20.5\n"5",1234.5,30\n"7",.125,41.75', "rows"),
    "write.table": ('"x" "y"\n"1" 1.5 10\n"2" -2.25 20.5\n"3" 1234.5 30\n"4" .125 41.75', "rows"),
    "write.table, tabs": (
        "x\ty\na\t1.5\t10\nb\t-2.25\t20.5\nc\t1234.5\t30\nd\t.125\t41.75",
        "rows",
    ),
    "printed frame": (pd.DataFrame({"x": X, "y": Y}).to_string(), "names of the rows"),
}


@pytest.mark.parametrize("form", NOTED)
def test_what_is_left_out_is_told(form):
    content, told = NOTED[form]
    with pytest.warns(UserWarning) as caught:
        table = read_table(io.StringIO(content))
    assert table.to_dict("list") == {"x": X, "y": Y}
    assert pd.Series([str(each.message) for each in caught]).str.contains(told).any()


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("x\n1,5\n-2,25\n1234,5\n0,125\n", "x"),
        ("x\n1,5\n-2,25\n1.234,5\n0,125\n", "x"),
        ("x\n1,5\n-2,25\n1 234,5\n0,125\n", "x"),
        ("x\n1.5\n-2.25\n1,234.5\n0.125\n", "x"),
        ('x\n"1,5"\n"-2,25"\n"1234,5"\n"0,125"\n', "x"),
        ("body weight\n1.5\n-2.25\n1234.5\n0.125\n", "body weight"),
        ("Weight, kg\n1.5\n-2.25\n1234.5\n0.125\n", "Weight, kg"),
        ("My own results\nday 1\n1.5\n-2.25\n1234.5\n0.125\n", "day 1"),
        ("Run 3, plate 2\n\nx\n1,5\n-2,25\n1234,5\n0,125\n", "x"),
        ("1.5\n-2.25\n1234.5\n0.125\n", "column_1"),
    ],
)
def test_one_column(content, name):
    assert read(content)[0].to_dict("list") == {name: X}


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1,5\n2\n3,25\n", [[1.5], [2], [3.25]]),
        ("1,5\n2,05\n3,25\n", [[1.5], [2.05], [3.25]]),
        ("1,5\n2,-5\n3,25\n", [[1, 5], [2, -5], [3, 25]]),
        ("1,5\n2,\n3,25\n", [[1, 5], [2, np.nan], [3, 25]]),
        ("a,b\n1,5\n2,250\n", [[1, 5], [2, 250]]),
        ("1,5,7\n2,6,8\n", [[1, 5, 7], [2, 6, 8]]),
        ("100 200\n300 400\n", [[100, 200], [300, 400]]),
        ("n\n1 200\n3 400\n", [[1200], [3400]]),
        ("dose uM\n1\xa0200\n3\xa0400\n", [[1200], [3400]]),
        ("a b\n1\xa0200 5\n3\xa0400 6\n", [[1200, 5], [3400, 6]]),
        ('"weight, kg",n\n1,05\n2,7\n', [[1, 5], [2, 7]]),
        ("a\n1.234\n5.678\n", [[1.234], [5.678]]),
        ("a;b\n1,234;0,5\n5,678;1\n", [[1.234, 0.5], [5.678, 1]]),
        ("a;b\n1.234;0,5\n987;1\n", [[1234, 0.5], [987, 1]]),
        ('a,b\n"1,234",0.5\n"5,678",1\n', [[1234, 0.5], [5678, 1]]),
        ('a,b\n"1,234",5\n987,1\n', [[1234, 5], [987, 1]]),
        ("a\tb\n1,234,567\t1\n1,234\t2\n", [[1234567, 1], [1234, 2]]),
        ("a;b\n1.5;2,5\n1.125;2,125\n", [[1.5, 2.5], [1.125, 2.125]]),
        ("NA,1.5\n2.5,3.5\n", [[np.nan, 1.5], [2.5, 3.5]]),
        ("NA\n2.5\n3.5\n", [[np.nan], [2.5], [3.5]]),
        ("a,b\n1.5\n2.5\n3.5,4\n", [[1.5, np.nan], [2.5, np.nan], [3.5, 4]]),
    ],
)
def test_the_rest_of_the_file_settles_a_comma_or_a_gap(content, expected):
    np.testing.assert_array_equal(read(content)[0].to_numpy(float), expected)


@pytest.mark.parametrize(
    ("content", "option", "expected"),
    [
        ("a;b\n1,234;1\n5,678;2\n", {"decimal": ","}, [[1.234, 1], [5.678, 2]]),
        ("a;b\n1,234;1\n5,678;2\n", {"decimal": "."}, [[1234, 1], [5678, 2]]),
        ("a\n1,234\n5,678\n", {"decimal": ","}, [[1.234], [5.678]]),
        ('a\n"1,234"\n"5,678"\n', {"decimal": "."}, [[1234], [5678]]),
        ("a;b\n1.234;1\n987;2\n", {"decimal": ","}, [[1234, 1], [987, 2]]),
        ("1,5\n2,7\n", {"decimal": ","}, [[1.5], [2.7]]),
        ("1,5\n2,7\n", {"sep": ","}, [[1, 5], [2, 7]]),
        ("Weight, kg\n1,5\n2,7\n", {"decimal": ","}, [[1.5], [2.7]]),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(content, option, expected):
    ((key, value),) = option.items()
    with pytest.raises(ValueError, match=f"{key}='[{value}]'"):
        read(content)
    np.testing.assert_array_equal(read(content, **option)[0], expected)


def test_a_guess_at_thousands_is_told():
    assert "read '1.234' as 1234" in read("a;b\n1.234;0,5\n987;1\n")[1]


def test_no_header():
    table, notes = read(BODY)
    assert table.to_dict("list") == {"column_1": X, "column_2": Y}
    assert "no header" in notes
    table, _ = read("a,1.5\nb,2.5\nc,3.5\n")
    assert table["column_2"].tolist() == [1.5, 2.5, 3.5]


@pytest.mark.parametrize("header", ["0,1", "2023,2024", "blank,0.5"])
def test_names_that_are_numbers(header):
    table, notes = read(f"{header}\n{BODY}")
    assert table.to_dict("list") == dict(zip(header.split(","), [X, Y], strict=True))
    assert "header_row=0" in notes


def test_header_row_overrides_the_guess():
    assert read("junk,9\n0.1,0.3\n" + BODY, header_row=2)[0].to_dict("list") == {"0.1": X, "0.3": Y}
    assert read("0,1\n" + BODY, header_row=0)[0]["column_1"].tolist() == [0, *X]


def test_repeated_names_are_numbered():
    table, notes = read("x,x,x.1,x\n1,2,3,4\n")
    assert table.iloc[0].to_dict() == {"x": 1, "x.2": 2, "x.1": 3, "x.3": 4}
    assert "repeated" in notes


def test_an_unnamed_column_of_measurements_is_data():
    assert read(",y\n" + BODY)[0].to_dict("list") == {"column_1": X, "y": Y}


@pytest.mark.parametrize(
    "gap", ["", "NA", "NaN", "#N/A", "n/a", "NULL", "None", "-", ".", "#DIV/0!"]
)
@pytest.mark.parametrize("row", range(3))
def test_gaps(gap, row):
    cells, expected = ["1.5", "2.5", "3.5"], [1.5, 2.5, 3.5]
    cells[row], expected[row] = gap, np.nan
    table, _ = read("name,x\n" + "".join(f"s{i},{cell}\n" for i, cell in enumerate(cells)))
    np.testing.assert_array_equal(table["x"], expected)


def test_gaps_and_spaces_in_aligned_columns():
    table, _ = read(
        "cell line   dose uM      y\n"
        "HeLa S3         1.5     10\n"
        "A 549                 20.5\n"
        "MCF7         1234.5\n"
        "K562          0.125  41.75\n"
    )
    assert table["cell line"].tolist() == ["HeLa S3", "A 549", "MCF7", "K562"]
    np.testing.assert_array_equal(table["dose uM"], [1.5, np.nan, 1234.5, 0.125])
    np.testing.assert_array_equal(table["y"], [10, 20.5, np.nan, 41.75])


def test_encodings():
    table, notes = read("µM;größe\n1,5;–2\n".encode("cp1252"))
    assert table.to_dict("list") == {"µM": [1.5], "größe": [-2]}
    assert "Windows-1252" in notes
    assert list(read("доза\n1.5\n".encode("cp1251"), encoding="cp1251")[0]) == ["доза"]


@pytest.mark.parametrize(
    "labels",
    [
        ["2024-01-05", "2024-01-06", "2024-01-07", "2024-01-08"],
        ["5.1.2024", "6.1.2024", "7.1.2024", "8.1.2024"],
        ["5 Jan 2024", "6 Jan 2024", "7 Jan 2024", "8 Jan 2024"],
        ["1_1", "1_2", "2_1", "2_2"],
        ["#1", "#2", "#3", "#4"],
        ["697", "HeLa", "22RV1", "K562"],
        ["Sample 1", "Sample 2", "Sample 3", "Sample 4"],
        ["a;b", "c;d", "e;f", "two\nlines"],
        ["Ann", "Bob", "Eve", "Max"],
        ["mean", "sd", "mean", "sd"],
    ],
)
def test_text_and_dates_stay_text(labels):
    written = pd.DataFrame({"label": labels, "x": X, "n": [5, 6, 7, 9]})
    assert read(written.to_csv(index=False))[0].to_dict("list") == written.to_dict("list")


@pytest.mark.parametrize(
    "cell", [">10", "<0.01", "12,3x", "about 1.5", "ND", "1_0", "12%", "(1,5)"]
)
@pytest.mark.parametrize("row", range(4))
@pytest.mark.parametrize("layout", ["{}", "s;{}", "{};7"])
def test_a_bad_cell_is_named_and_kept(cell, row, layout):
    cells, expected = ["1,5", "2,5", "3,5", "4,5"], [1.5, 2.5, 3.5, 4.5]
    cells[row] = expected[row] = cell
    header = layout.replace("7", "n").format("dose")
    table, notes = read("\n".join([header, *map(layout.format, cells)]))
    assert table["dose"].tolist() == expected
    assert f"column 'dose': row {row + 2} holds {cell!r}" in notes
    assert ("Censored data" in notes) == (cell[0] in "<>N")


@pytest.mark.parametrize("cells", ["1.5 >10 >10 >10 >10", "<1 <1 <2", "1 2 fail fail fail fail"])
def test_a_mostly_bad_column_does_not_pass_for_text(cells):
    assert "column 'x': row" in read("x\n" + cells.replace(" ", "\n"))[1]


def test_a_space_in_a_bad_cell_does_not_become_the_separator():
    table, _ = read("about 1.5\t1\n2.5\t2\n3.5\t3\n")
    assert table.to_dict("list") == {"column_1": ["about 1.5", 2.5, 3.5], "column_2": [1, 2, 3]}


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("x\n1.5 mg\n2 g\n", ["1.5 mg", "2 g"]),
        ("x\n> 10\n> 10\n2.5\n", ["> 10", "> 10", 2.5]),
        ("x y\n> 10 1\n2.5 2\n", ["> 10", 2.5]),
        ("x,y\nfailed,failed\n1,2\n3,4\n", ["failed", 1, 3]),
        ("x,y\n1.5x,2.5x\n1,2\n3,4\n", ["1.5x", 1, 3]),
    ],
)
def test_no_part_of_a_column_is_lost_to_the_layout(content, expected):
    assert read(content)[0]["x"].tolist() == expected


def test_mixed_decimal_marks_are_a_fault():
    assert "row 4 holds '3,5'" in read("x;y\n1.5;1\n2.5;2\n3,5;3\n")[1]


def test_infinite_cells_are_told():
    table, notes = read("x\n1\n-inf\n2\n")
    assert table["x"].tolist() == [1, -np.inf, 2]
    assert "row 3 holds an infinite value" in notes


@pytest.mark.parametrize(
    ("content", "rows", "told"),
    [
        ("s,x\na,1\nb,2\nSubtotal,3\nc,4\nd,9\n", 5, "row 4 ('Subtotal')"),
        ("s,x\na,1\nb,2\nc,4\nTotal protein,9\n", 4, "row 5 ('Total protein')"),
        ("s,x\na,1\nb,2\nc,4\nSD,9\n", 4, "row 5 ('SD')"),
        (CLEAN + "1233.875,102.25\n", 5, "row 6 equals the sum"),
        (CLEAN + "308.46875,25.5625\n", 5, "row 6 equals the mean"),
    ],
)
def test_a_doubtful_summary_is_kept_and_told(content, rows, told):
    table, notes = read(content)
    assert len(table) == rows
    assert told in notes


@pytest.mark.parametrize(
    ("cells", "low", "high"),
    [
        ("<0,5 1,5 NA >10", [-np.inf, 1.5, np.nan, 10], [0.5, 1.5, np.nan, np.inf]),
        ("≤-1 2 3 >=1.5e3", [-np.inf, 2, 3, 1500], [-1, 2, 3, np.inf]),
        ("<0,5 1,250 2,500 3", [-np.inf, 1.25, 2.5, 3], [0.5, 1.25, 2.5, 3]),
        ("ND<10 12 n.d.<0,5 >20", [-np.inf, 12, -np.inf, 20], [10, 12, 0.5, np.inf]),
        ("<5% 7% -999 9%", [-np.inf, 7, np.nan, 9], [5, 7, np.nan, 9]),
    ],
)
@pytest.mark.parametrize("layout", ["{}", "s;{}"])
def test_intervals(cells, low, high, layout):
    content = "\n".join(map(layout.format, ["x", *cells.split()]))
    table, notes = read(content, intervals=True, missing=[-999])
    expected = pd.arrays.IntervalArray.from_arrays(np.array(low), np.array(high, float), "both")
    pd.testing.assert_extension_array_equal(table["x"].array, expected)
    assert f"{low.count(-np.inf)} below a limit" in notes


def test_a_column_that_is_all_below_stated_limits():
    table, _ = read("s,x\na,ND<10\nb,BDL < 5\nc,nd<10\n", intervals=True)
    assert table["x"].array.right.tolist() == [10, 5, 10]
    assert "row 3 holds 'ND>10'" in read("x\n1\nND>10\n2\n", intervals=True)[1]


def test_a_no_break_space_makes_no_second_label():
    table, _ = read("g,x\nlow dose,1\nlow\xa0dose,2\nno\xa0dose,3\n")
    assert table["g"].tolist() == ["low dose", "low dose", "no\xa0dose"]


@pytest.mark.parametrize("preamble", [">>>>>Begin<<<<<", '"FILE:A1"\n"MAX:  403NM  7.4E-01"'])
def test_a_line_of_the_preamble_is_no_short_header(preamble):
    table, _ = read(preamble + "".join(f"\n{400 + i}\t{x}" for i, x in enumerate(X)))
    assert table.to_dict("list") == {"column_1": [400, 401, 402, 403], "column_2": X}


def test_a_limit_without_a_number_is_no_interval():
    table, notes = read("x\n1\n<0.5\nND\n2\n", intervals=True)
    assert table["x"].tolist() == [1, "<0.5", "ND", 2]
    assert "row 4 holds 'ND'" in notes and "needs its limit" in notes
    assert "intervals=True" in read("x\n1\n<0.5\n2\n")[1]


@pytest.mark.parametrize(
    ("cell", "missing"),
    [
        ("***", "***"),
        ("M", ["M", "x"]),
        ("-999,0", [-999]),
        ("-99,99", ["-99.99"]),
        ("9999", {9999}),
    ],
)
@pytest.mark.parametrize("row", range(3))
def test_a_users_own_mark_for_a_gap(cell, missing, row):
    cells, expected = ["1,5", "2,5", "3,5"], [1.5, 2.5, 3.5]
    cells[row], expected[row] = cell, np.nan
    table, notes = read("a;b\n" + "".join(f"{cell};{cell}\n" for cell in cells), missing=missing)
    np.testing.assert_array_equal(table, np.c_[expected, expected])
    assert notes == ""


@pytest.mark.parametrize(
    ("cells", "mark"),
    [
        ("-99.99 2 3 -99.99 2.5", "-99.99"),
        ("-999 20 -700 -999 900", "-999"),
        ("9999 2 3 2.5", "9999"),
        ("-32768 2 3 -32768 2.5", "-32768"),
        ("1e30 2 3 1e30 2.5", "1e+30"),
        ("0 0 1 1 0", None),
        ("1 1 2 3 5 5", None),
        ("99 99 97 90 80", None),
        ("-400 2 3 2.5", None),
    ],
)
def test_a_sentinel_is_kept_and_told(cells, mark):
    table, notes = read("x\n" + cells.replace(" ", "\n"))
    assert table["x"].tolist() == [*map(float, cells.split())]
    assert f"missing=['{mark}']" in notes if mark else notes == ""


def test_a_bare_number_among_percentages_is_a_fault():
    assert "row 4 holds '0.3'" in read("x\n10%\n20%\n0.3\n40%\n")[1]


def test_a_table_of_text_keeps_its_rows():
    written = pd.DataFrame(
        {name: [f"{name} {i}" for i in range(99)] for name in ("drug", "target")}
    )
    written.loc[50, "target"] = "5"
    assert read(written.to_csv(index=False))[0].to_dict("list") == written.to_dict("list")
