"""A large file, whose body pandas reads, gives what reading it cell by cell gives."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

from pmsn import read_table
from pmsn.tables import bulk, read

ROWS = 400
rng = np.random.default_rng(0)
FRAME = pd.DataFrame({"x": rng.normal(3, 1, ROWS).round(4), "n": rng.integers(0, 900, ROWS)})
GAPPY = FRAME.mask(rng.random(FRAME.shape) < 0.2)
LABELLED = FRAME.assign(s=[f"s {i}, b" for i in range(ROWS)])[["s", "x", "n"]]


def text(frame, **options):
    return frame.to_csv(**{"index": False, "lineterminator": "\n"} | options)


def with_line(line, frame=FRAME, **options):
    lines = text(frame, **options).splitlines(keepends=True)
    return "".join([*lines[: ROWS // 2], line + "\n", *lines[ROWS // 2 :]])


REGULAR = {
    "clean": text(FRAME),
    "no header": text(FRAME, header=False),
    "no last line end": text(FRAME).strip(),
    "mark and CR LF": "\ufeff" + text(GAPPY, lineterminator="\r\n"),
    "CR": text(FRAME, lineterminator="\r"),
    "row names": text(FRAME, index=True),
    "padded row names": text(FRAME.rename(lambda i: f"{i:04}"), index=True),
    "empty gaps": text(GAPPY),
    "NA": text(GAPPY, na_rep="NA"),
    "one column": text(GAPPY[["x"]]),
    "one column, empty rows": text(GAPPY[["x"]]).replace('""', ""),
    "decimal commas": text(GAPPY, sep=";", decimal=","),
    "one column of them": text(FRAME[["x"]], sep=";", decimal=","),
    "quoted commas": text(FRAME, decimal=","),
    "tabs": text(GAPPY, sep="\t"),
    "blanks": GAPPY.to_string(index=False),
    "quotes and blanks": text(LABELLED, sep=" "),
    "labels": text(LABELLED),
    "all quoted": text(LABELLED, quoting=1),
    "true and false": text(FRAME.assign(flag=FRAME["n"] > 400)),
    "dates": text(FRAME.assign(day=pd.date_range("2024", periods=ROWS))),
    "spaces around": text(GAPPY).replace(",", " , "),
    "separator at the end": text(FRAME).replace("\n", ",\n"),
    "title and footer": "Run 3\n\nGain,100\n\n" + text(LABELLED) + "\nRows exported,400\n",
    "title over lines": '"Run\n3"\n' + text(FRAME),
    "long preamble": "# gain: 5\n" * 30 + text(FRAME),
    "long prose": "Measured at the old mill\n" * 22 + text(FRAME),
    "total": text(FRAME) + "Total,5\n",
    "percent": text(FRAME, float_format="%.2f%%"),
    "empty row": with_line(""),
    "censored": with_line("<0.5,3"),
    "typo": with_line("3.5x,3"),
    "error": with_line("#DIV/0!,3"),
    "thousands": with_line('"1,234.5",3'),
    "other mark": with_line("1.5;3", sep=";", decimal=","),
    "late two-faced": with_line("1;1.234", FRAME.astype(int), sep=";"),
    "infinite": with_line("inf,3"),
    "sentinel": with_line("-999,3"),
    "subtotal": with_line("Subtotal,1,2", LABELLED),
    "gap for a label": with_line(" NA ,1,2", LABELLED),
}
IRREGULAR = {
    "comment": with_line("# refilled"),
    "comment of full width": with_line("# a,1,2", LABELLED),
    "second header": with_line("x,n"),
    "short row": with_line("1.5"),
    "long row": with_line("1.5,2,3"),
    "long and short": with_line("1.5,2,3\n1.5"),
    "short row of blanks": with_line("1.5", sep=" "),
    "cell past the names": text(FRAME)
    .replace("\n", ",\n")
    .replace(",\n", ",7\n", 200)
    .replace(",7\n", ",\n", 199),
    "cell of two lines": with_line('"a\nb",1,2', LABELLED),
    "open quote": with_line('"a,1,2', LABELLED),
}


def outcome(source, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            table = read_table(source, **options)
        except ValueError as error:
            return pd.DataFrame(), [str(error)]
    return table, [str(each.message) for each in caught]


@pytest.mark.parametrize("name", REGULAR | IRREGULAR)
@pytest.mark.parametrize(
    "options",
    [{}, {"intervals": True, "missing": [-999, "3.5x"], "rows": (None, 390)}],
    ids=["", "options"],
)
def test_both_ways_agree(name, options, monkeypatch, tmp_path):
    path = tmp_path / "table.gz"
    path.write_bytes((REGULAR | IRREGULAR)[name].encode())
    monkeypatch.setattr(bulk, "_EDGES", ())
    expected, notes = outcome(path, **options)
    monkeypatch.setattr(bulk, "_EDGES", (50, 600))
    monkeypatch.setattr(bulk, "_LARGE", 4)
    if name in REGULAR:
        monkeypatch.setattr(read, "_cut_out", lambda *_: pytest.fail("read cell by cell"))
    found, told = outcome(path, **options)
    pd.testing.assert_frame_equal(found, expected, check_exact=True)
    assert told == notes


def test_floats_of_every_size_are_read_to_the_last_bit(monkeypatch):
    monkeypatch.setattr(read, "_cut_out", lambda *_: pytest.fail("read cell by cell"))
    values = rng.normal(size=(5000, 2)) * 10.0 ** rng.integers(-300, 300, (5000, 2))
    for options in {}, {"sep": ";", "decimal": ","}:
        table, _ = outcome(io.StringIO(text(pd.DataFrame(values, columns=["a", "b"]), **options)))
        np.testing.assert_array_equal(table, values)
