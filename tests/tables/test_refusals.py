"""What cannot be read gets an error that names the cause."""

import gzip
import io
import zipfile

import numpy as np
import pytest

from pmsn import read_table


def zipped(name, content):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return data.getvalue()


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf \n\n", "empty"),
        (b",,\n,,\n", "empty"),
        (b"x,y\n", "no rows of data"),
        (np.random.default_rng(0).bytes(2000), "binary"),
        (bytes(100), "binary"),
        (b'[{"x": 1.5, "y": 2}]', "JSON"),
        (b"<html><table>", "HTML"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", r"old \.xls"),
        (gzip.compress(b"x\n1\n2\n3\n")[:-6], "cut short"),
        (b"PK\x03\x04 and no more", "damaged"),
        (zipped("a.csv", "x\n1\n"), "not an xlsx"),
        (zipped("xl/workbook.xml", "<"), "damaged"),
        ("x\n1\n".encode("utf-16")[:-1], "not utf-16"),
        (b"x,y\n1.5,2\n1,234.5,3\n2.5,4\n", "row 3 .* has 3 cells"),
        (b"x y z\n1.5 2 3\n12.25 3\n1 22 4\n", "row 3 .* has 2 cells"),
        (b's,x\na,1\n"b,2\nc,3\nd,4\n', "row 3 has a quote"),
        (b's,x\na,1\n",2\n",3\nd,4\n', "row 3 has a quote"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unreadable_content(data, cause):
    with pytest.raises(ValueError, match=cause):
        read_table(io.BytesIO(data))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sep": ";;"}, "sep= must be"),
        ({"decimal": ";"}, "decimal= must be"),
        ({"encoding": "klingon"}, "unknown encoding"),
        ({"sheet": "one"}, "is for xlsx"),
        ({"header_row": True}, "header_row= must be"),
        ({"rows": 3}, "rows= must be"),
        ({"rows": (0, 5)}, "counted from 1"),
        ({"rows": (5, 2)}, "rows= must be"),
        ({"missing": [None]}, "missing= must be"),
        ({"intervals": "yes"}, "intervals= must be"),
        ({"header_row": 9}, "past the end"),
        ({"max_size": float("nan")}, "max_size= must be"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(ValueError, match=cause):
        read_table(io.StringIO("x\n1\n"), **options)


def test_a_missing_file_and_a_wrong_type(tmp_path):
    with pytest.raises(FileNotFoundError):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(TypeError, match="path or an open file"):
        read_table([1, 2, 3])


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_size_limit_counts_decompressed_bytes_and_can_be_raised(tmp_path, pack):
    path = tmp_path / "table"
    path.write_bytes(pack(b"x\n" + b"1.5\n" * 5000))
    with pytest.raises(ValueError, match=r"limit of 0\.02 MB.*max_size"):
        read_table(path, max_size=0.02)
    assert len(read_table(path, max_size=0.021)) == 5000


def test_gzip_past_the_limit_is_refused_without_unpacking(monkeypatch):
    packed = gzip.compress(b"1.5\n" * 100_000)
    monkeypatch.setattr(gzip, "open", lambda *_: pytest.fail("unpacked"))
    with pytest.raises(ValueError, match="limit"):
        read_table(io.BytesIO(packed), max_size=0.1)


def test_an_endless_stream_is_refused_at_the_limit():
    class Endless:
        served = 0

        def read(self, size):
            self.served += size
            return b"1" * size

    stream = Endless()
    with pytest.raises(ValueError, match="limit"):
        read_table(stream, max_size=2)
    assert stream.served <= 3_000_000


@pytest.mark.parametrize(
    "data",
    [zipped("xl/workbook.xml", " " * 200_000), b"1.5,2\n" * 1000 + b"1," * 1000],
    ids=["workbook", "ragged"],
)
def test_a_small_file_that_unfolds_past_the_limit(data):
    with pytest.raises(ValueError, match="limit"):
        read_table(io.BytesIO(data), max_size=0.1)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("cell", [b"1.5,", b"1,5;", b"1.5\t", b"1.5 ", b","])
@pytest.mark.parametrize("above", [b"", b"x\n1\n"])
def test_too_wide_a_line_is_refused_before_it_is_cut(monkeypatch, pack, cell, above):
    monkeypatch.setattr("pmsn.tables.read.read_large", lambda *_: pytest.fail("cut into cells"))
    with pytest.raises(ValueError, match=r"limit of 250,000 columns.*max_size"):
        read_table(io.BytesIO(pack(above + cell * 300_000)))


def test_too_long_a_line_and_too_many_cells():
    with pytest.raises(ValueError, match="limit of 25,000,000 bytes in one row"):
        read_table(io.BytesIO(b"1.5:" * 7_000_000))
    with pytest.raises(ValueError, match="limit of 50,000,000 cells"):
        read_table(io.BytesIO(b"1.5,2\n" * 10_000 + b"1," * 10_000))


def test_a_larger_max_size_admits_more_columns(monkeypatch):
    monkeypatch.setattr("pmsn.tables.limits.MOST_COLUMNS", 3)
    content = "a,b,c,d\n1,2,3,4\n"
    with pytest.raises(ValueError, match="limit of 3 columns"):
        read_table(io.StringIO(content))
    assert read_table(io.StringIO(content), max_size=1000).shape == (1, 4)
