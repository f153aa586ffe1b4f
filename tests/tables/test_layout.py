"""The table is found among whatever surrounds it, and what is set aside is told."""

import csv
import io
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pmsn import read_table

SETTINGS = [
    ["Mode", "Absorbance"],
    ["Wavelength", "450"],
    ["Operator", "Ann Lee"],
    ["Number of flashes", "25"],
    ["Temperature", "24.5"],
    ["Excitation", "485", "nm"],
    ["Date:", "2024-03-01"],
    ["Gain", "100"],
    ["Read height", "7.5", "mm"],
    ["Serial number:", "1510003123"],
]
PROSE = [
    "River gauge at the old mill",
    "Record of 10 months at 2 sites",
    "Table 3. Results by site",
    "Source: Annual survey 2021",
    "Figures are provisional, and may be revised.",
    "Generated on 2024-03-01 at 12:30",
]
COMMENTS = ["# measured twice daily", "# gain: 5", "# 10 rows", "# exported by hand, 2024"]
NAMES = ["level", "flow", "depth", "pH", "mass", "od450", "Jan", "Feb", "yield", "B12", "q", "Zn"]
COUNTRIES = ["France", "Spain", "United Kingdom", "Chad", "Peru", "South Africa"]
COUNTRIES += ["Italy", "Japan", "Mali", "Fiji"]
STYLES = ["words", "wells", "years", "doses", "short", "two rows", "units", "formats", "none"]


def read(content, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = read_table(
            io.BytesIO(content.encode() if isinstance(content, str) else content), **options
        )
    return table, "\n".join(str(each.message) for each in caught)


class Export:
    """A known table in a random header style, preamble, footer and dialect."""

    def __init__(self, seed, length=None):
        self.rng = np.random.default_rng(seed)
        pick = self.pick
        self.sep, self.style = pick(",", ",", ";", "\t", " ", "xlsx"), pick(*STYLES)
        self.mark = "." if self.sep in (",", "xlsx") else pick(".", ".", ",")
        self.padded = self.sep == "xlsx" or (self.sep != " " and pick(False, True))
        if self.padded and self.style == "short":
            self.style = "words"
        numbered = self.style in ("wells", "years", "doses")
        width = pick(3, 4, 6, 12) if numbered else pick(2, 3, 5, 12)
        self.labels = pick("s{}", "letters", "countries", "2024-01-{:02}", None)
        if self.labels is None and self.style in ("short", "two rows", "wells"):
            self.labels = "letters"
        if self.sep == " " and self.labels == "countries":
            self.labels = "s{}"
        self.shape, self.digits = (length or pick(8, 10), width), pick(0, 1, 2)
        self.names, header = self.header(width)
        self.values, body = self.body()
        above, below = self.surroundings(), self.surroundings()
        below += (
            [[], ["Plate 2"], *header, *self.body()[1]]
            if header and not length and pick(0, 0, 1)
            else []
        )
        # With nothing but an empty row to mark the table's ends, that row is needed.
        unmarked = self.style == "none" or (self.sep == " " and width < 5)
        above += [[]] if above and (unmarked or pick(False, True)) else []
        # Without it, a padded file that begins with its header is plain, and is read whole.
        unmarked = width < 5 or (self.padded and not above)
        below = [[], *below] if below and (unmarked or pick(False, True)) else below
        self.surrounded = bool(above), bool(below)
        self.content = self.written(above + header + body + below)

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def header(self, width):
        names = {
            "wells": [str(i + 1) for i in range(width)],
            "years": [str(2001 + i) for i in range(width)],
            "doses": [
                f"{(1, 3)[i % 2] * 10.0 ** (i // 2 - 1):g}".replace(".", self.mark)
                for i in range(width)
            ],
            "none": [f"column_{i + 1 + bool(self.labels)}" for i in range(width)],
        }.get(self.style, NAMES[:width])
        corner = self.pick("", "<>") if self.style == "wells" and self.sep != " " else "sample"
        rows = {
            "none": [],
            "two rows": [["sample", *names], ["id", *["od"] * width]],
            "units": [
                [corner, *names],
                ["-", *(self.pick("mg/L", "(cm)", "°C", "kg") for _ in names)],
            ],
            "formats": [[corner, *names], ["5s", *["14n"] * width]],
        }.get(self.style, [[corner, *names]])
        return names, [row[not self.labels or self.style == "short" :] for row in rows]

    def body(self):
        values = self.rng.gamma(9, 10.0 ** (2 - self.digits), self.shape).round(self.digits)
        values[2:-1, 1:][self.rng.random(self.shape)[2:-1, 1:] < self.pick(0, 0.1)] = np.nan
        gap = "NA" if self.sep == " " else self.pick("", "NA")
        rows = [
            [gap if np.isnan(v) else f"{v:.{self.digits}f}".replace(".", self.mark) for v in row]
            for row in values
        ]
        series = {"letters": "ABCDEFGHIJ", "countries": COUNTRIES}.get(self.labels)
        for i, row in enumerate(rows if self.labels else []):
            row.insert(0, series[i % 10] if series else self.labels.format(i + 1))
        return values, rows

    def surroundings(self):
        pool = self.pick([], SETTINGS, [[line] for line in PROSE], [[line] for line in COMMENTS])
        return [pool[i] for i in self.rng.permutation(len(pool))[: self.rng.integers(1, 11)]]

    def written(self, rows):
        if self.sep == "xlsx":
            book, saved = openpyxl.Workbook(), io.BytesIO()
            for row in rows:
                book.active.append(
                    [float(c) if c.replace(".", "").isdecimal() else c or None for c in row]
                )
            book.save(saved)
            return saved.getvalue()
        if self.sep == " ":
            spread = self.pick(" ", "   ")
            return "".join(spread.join(row) + "\n" for row in rows).encode()
        width, text = max(map(len, rows)) * self.padded, io.StringIO()
        writer = csv.writer(text, delimiter=self.sep, lineterminator=self.pick("\n", "\r\n"))
        writer.writerows(row + [""] * (width - len(row)) for row in rows)
        return text.getvalue().encode(self.pick("utf-8", "utf-8-sig", "utf-16"))

    def check(self):
        table, notes = read(self.content)
        numeric = table.select_dtypes(float)
        np.testing.assert_array_equal(numeric, self.values)
        assert [name.split()[0] for name in numeric] == self.names
        assert ("skipped above" in notes, "skipped below" in notes) == self.surrounded


@pytest.mark.parametrize(
    "seeds", [range(150), pytest.param(range(150, 2000), marks=pytest.mark.slow)], ids=str
)
def test_a_known_table_comes_back_from_any_wrapping(seeds):
    for seed in seeds:
        Export(seed).check()


A, B = [3.32, 3.29, 3.3, 2.0, 2.54, 3.24], [2.71, 2.61, 2.65, 3.33, 1.83, 2.1]


def rows(form, comma=False):
    """Write A and B, with {i} for a row's number, {c} for a letter and {n} for a name."""
    text = "".join(
        form.format(a=a, b=b, i=i, c="ABCDEF"[i], n=COUNTRIES[i]) + "\n"
        for i, (a, b) in enumerate(zip(A, B, strict=True))
    )
    return text.replace(".", ",") if comma else text


BOTH, LONG, PLAIN = rows("s{i},{a},{b}"), rows("s{i},{a}"), rows("{a},{b}")
SPACED, ALONE = rows("{a} {b}"), rows("{a}")
SETUP = "Mode,Absorbance\nWavelength,450\nFlashes,25\nTemperature,24.5\nGain,100\n"
MANY = "".join(f"{name} {what},{len(what)}\n" for name in COUNTRIES for what in ("gain", "offset"))
# Each file, the names under which it has A and B, and a piece of its notes.
FILES = {
    "settings over one column": (SETUP + "\nod\n" + ALONE, "od", "Mode"),
    "settings over labels and one column": (SETUP + "\nwell,od\n" + LONG, "od", "Mode"),
    "the same, with no empty row": ("Run 3\n" + SETUP + "well,od\n" + LONG, "od", "Run 3"),
    "the same, with names for labels": (SETUP + "\nland,od\n" + rows("{n},{a}"), "od", "Mode"),
    "more settings than data": (MANY + "\nwell,od\n" + LONG, "od", "19 more"),
    "more settings, below": ("well,od\n" + LONG + "\n" + MANY, "od", "19 more"),
    "settings with commas over tabs": (SETUP + "\na\tb\n" + rows("{a}\t{b}"), "a b", "Mode"),
    "settings with commas over blanks": (MANY + "\na b\n" + SPACED, "a b", "19 more"),
    "settings with colons": ("Gain: 100\nHeight = 7.5 mm\na,b\n" + PLAIN, "a b", "Gain"),
    "sections in brackets": (
        "[Run]\nGain=100\n[Data]\na;b\n" + rows("{a};{b}", True),
        "a b",
        "Run",
    ),
    "a count above": ("6\n\na,b\n" + PLAIN, "a b", "row 1"),
    "prose over one column": ("Record of 6 months at 2 sites\n\nflow\n" + ALONE, "flow", "Record"),
    "prose over commas": ("\n".join(PROSE) + "\n 1990 1999\na,b\n" + PLAIN, "a b", "River"),
    "prose under one column": ("flow\n" + ALONE + "Source: survey of 2021\n", "flow", "Source"),
    "a count under one column": ("flow\n" + ALONE + "\nRows exported,6\n", "flow", "Rows exp"),
    "a footer at once": ("s,a,b\n" + BOTH + "Rows exported,6\nVersion,2.1\n", "a b", "Version"),
    "a padded footer": ("s,a,b\n" + BOTH + ",,\nRows exported,6,\n", "a b", "Rows exp"),
    "a footer as wide": ("s,a\n" + LONG + "\nRows exported,6\nVersion,2.1\n", "a", "Version"),
    "the same, under names": ("s,a\n" + rows("{n},{a}") + "\nVersion,2\nRow count,6\n", "a", "Ver"),
    "a footer under numbers": ("a,b\n" + PLAIN + "\nRows exported,6\nVersion,2.1\n", "a b", "Rows"),
    "words under numbers": ("a,b\n" + PLAIN + "Source,ONS\n", "a b", "Source"),
    "two cells under two": ("s,a\n" + LONG + "Source:,Annual survey\n", "a", "Source"),
    "a wider footer": ("a,b\n" + PLAIN + "Data from 3, 4, and 5 May\n", "a b", "Data from"),
    "numbered footnotes": ("s,a,b\n" + BOTH + "\n1,Provisional,\n2,Revised,\n", "a b", "Provis"),
    "an end mark": ("s,a,b\n" + BOTH + "~End\n", "a b", "End"),
    "a footer under blanks": ("a b\n" + SPACED + "6 rows selected.\n", "a b", "selected"),
    "a footnote over lines": ("a,b\n" + PLAIN + '"Of 6 rows,\n2 are new, or so",\n', "a b", "Of 6"),
    "a title over lines": ('"Survey,\nof 2021"\na;b\n' + rows("{a};{b}"), "a b", "Survey"),
    "two years": ("land,2019,2020\n" + rows("{n},{a},{b}"), "2019 2020", "header_row=0"),
    "years going back": ("land,2020,2010\n" + rows("{n},{a},{b}"), "2020 2010", "header_row=0"),
    "one year": ("region,2019\n" + LONG, "2019", "header_row=0"),
    "two doses": ("line,0.1,10\n" + BOTH, "0.1 10", "header_row=0"),
    "doses with commas": ("line;0,5;50\n" + rows("s{i};{a};{b}", True), "0,5 50", "header_row=0"),
    "doses under a title": ("Viability by dose\nline 1 10\n" + rows("s{i} {a} {b}"), "1 10", "Via"),
    "doses under their name": (",Dose,\nline,1,10\n" + BOTH, "1 10", "Dose"),
    "doses over units": ("line,1,10\n,uM,uM\n" + BOTH, "1 10", "units"),
    "wells in no order": (",7,3\n" + rows("{c},{a},{b}"), "7 3", "header_row=0"),
    "wells one short": ("1 2\n" + rows("{c} {a} {b}"), "1 2", "header_row=0"),
    "wells over an empty row": (",1,2\n\n" + rows("{c},{a},{b}"), "1 2", "header_row=0"),
    "wells, not all used": (",1,2,3,4\n" + rows("{c},{a},{b},,"), "1 2", "header_row=0"),
    "wells and a wavelength": (",1,2,\n" + rows("{c},{a},{b},Read 1:450"), "1 2", "header_row=0"),
    "wells under what they hold": (",OD,OD\n,1,2\n" + rows("{c},{a},{b}"), "OD_1 OD_2", "joined"),
    "one short, over years": ("Jan,Feb\n" + rows("199{i},{a},{b}"), "Jan Feb", "names of the rows"),
    "one short, aligned": ("Jan   Feb\n" + rows("199{i}  {a:5}  {b:5}"), "Jan Feb", "the rows"),
    "one short, over a repeated label": ("a\tb\n" + rows("x\t{a}\t{b}"), "a b", ""),
    "a merged cell": (",ctrl,\ns,mean,sd\n" + BOTH.replace("s", "x"), "mean sd", "ctrl"),
    "groups over the same name": ("ctrl,drug\nod,od\n" + PLAIN, "ctrl_od drug_od", "joined"),
    "a group over two names": ("s,ctrl,ctrl\ns,x,y\n" + BOTH, "ctrl_x ctrl_y", "joined"),
    "three rows": (",c,d\n,od,od\nwell,(nm),(nm)\n" + BOTH, "c_od d_od", "units"),
    "unknown units": ("site,a,b\n,NTU,knots\n" + BOTH, "a_NTU b_knots", "joined"),
    "types": ("site,a,b\nstring,float,float\n" + BOTH, "a b", "units"),
    "formats of C": ("a b\n%5.2f %5.2f\n" + SPACED, "a b", "units"),
    "comments and formats": ("# USGS\n#\nsite\ta\n5s\t14n\n" + rows("USGS\t{a}"), "a", "14n"),
    "a comment that is prose": ("# daily readings\n" + SPACED, "column_1 column_2", "daily"),
    "a comment with commas": ("# taken by hand, twice\n" + PLAIN, "column_1 column_2", "taken"),
    "a comment that is names": ("# level flow\n" + SPACED, "level flow", "header_row=0"),
    "percent": ("a;b\n" + rows("{a} %;{b}%", True), "a b", "percent"),
    "percent between blanks": ("a b\n" + rows("{a} % {b} %"), "a b", "percent"),
    "percent alone": ("a\n" + rows("{a}%", True), "a", "percent"),
    "a longer second table": ("s,a,b\n" + BOTH + "\ns,a,b\n" + BOTH * 3, "a b", "rows=(9, 27)"),
    "a second table at once": ("Run 3\n" + 2 * ("s,a\n" + LONG), "a", "rows=(9, 15)"),
    "a second plate at once": (2 * (",1,2\n" + rows("{c},{a},{b}")), "1 2", "rows=(8, 14)"),
    "a second table of other years": (
        "s,2019,2020\n" + BOTH + "\ns,2021,2022\n" + BOTH,
        "2019 2020",
        "rows=(9, 15)",
    ),
    "a wider second table": ("a,b\n" + PLAIN + "\nx,y,z\n" + rows("1,{a},2"), "a b", "(9, 15)"),
    "two blocks under titles": (
        "Run 1\n" + BOTH + "\nRun 2\n" + BOTH,
        "column_2 column_3",
        "rows=(10, 15)",
    ),
    "a small table first": ("std,od\nlo,0.1\nhi,0.9\n\ns,a,b\n" + BOTH, "a b", "std"),
}


@pytest.mark.parametrize("name", FILES)
def test_the_table_is_found_and_the_rest_is_told(name):
    content, names, told = FILES[name]
    table, notes = read(content)
    names = [
        name if name.startswith("column") else name.replace("_", " ") for name in names.split()
    ]
    numeric = table.select_dtypes(float).dropna(axis=1, how="all")
    assert numeric.to_dict("list") == dict(zip(names, [A, B], strict=False))
    assert told in notes


WHOLE = {
    "groups between empty rows": "g,a\n" + rows("ctrl,{a}") + "\n" + rows("low dose,{b}"),
    "names between empty rows": "land,a\n"
    + rows("{n},{a}")
    + "\n"
    + rows("{n} East,{b}").replace(" East", "", 4),
    "sections": "land,a,b\nNorth\n" + rows("{n},{a},{b}") + "\nSouth,,\n" + rows("{n}n,{a},{b}"),
    "a control at the end": "s,a,b\n" + BOTH + "\nnegative control,0.1,0.2\n",
    "a blank at the end": "s,a\n" + LONG + "blank,0.1\n",
    "a gap at the end": "land,a,b\n" + rows("{n},{a},{b}") + "United States,2.5,\n",
    "columns of unequal length": "a,b\n" + PLAIN + "\n" + rows("{a},"),
    "a short first row": "s,a,b\nblank,0.1\n" + BOTH,
    "round numbers first": "a,b,c\n\n1,2,3\n" + rows("{a},{b},{a}"),
    "a row of failures": "s,a,b\n" + BOTH + "s6,empty,spilt\n" + BOTH,
    "a long run of gaps": "s,a\n" + LONG + "s,NA\n" * 30 + LONG,
    "gaps first": "s,a,b\n" + "s0,,\n" * 30 + BOTH,
}


@pytest.mark.parametrize("name", WHOLE)
def test_an_uneven_table_stays_whole(name):
    expected = pd.read_csv(io.StringIO(WHOLE[name]))
    found, expected = (
        table.apply(pd.to_numeric, errors="coerce").dropna(how="all").reset_index(drop=True)
        for table in (read(WHOLE[name])[0], expected)
    )
    pd.testing.assert_frame_equal(found, expected, check_dtype=False)


@pytest.mark.slow
@pytest.mark.parametrize("width", [2, 3, 4, 6])
@pytest.mark.parametrize("digits", [0, 2])
def test_the_first_row_of_random_numbers_is_seldom_taken_for_names(width, digits):
    rng, taken = np.random.default_rng(width), 0
    for _ in range(100):
        values = rng.gamma(3, 10, (rng.integers(6, 30), width)).round(digits)
        table, notes = read(
            pd.DataFrame(values).to_csv(
                header=False, index=False, sep="\t", float_format=f"%.{digits}f"
            )
        )
        taken += len(table) < len(values)
        assert "header_row=" in notes
    assert taken <= 2


def test_rows_choose_a_table_and_settle_its_end():
    content = "Plate 1\ns,a,b\n" + BOTH + "\ns,c,d\n" + BOTH + "Late sample,7\n"
    assert list(read(content, rows=(10, None))[0]) == ["s", "c", "d"]
    assert read(content, rows=(None, 5))[0]["a"].tolist() == A[:3]
    assert read(content, rows=(3, 4))[0]["column_2"].tolist() == A[:2]
    table, notes = read(content, rows=(10, 17))
    assert table["c"].tolist() == [*A, 7] and "row 17 ('Late sample, 7')" in notes
    assert list(read(content, header_row=10)[0]) == ["s", "c", "d"]
    assert list(read(content, header_row=2)[0]) == ["s", "a", "b"]
    with pytest.raises(ValueError, match="range of rows is empty"):
        read(content, rows=(50, 60))


def test_a_doubtful_last_row_is_kept_and_told():
    for content in "s,a\n" + LONG + "Version,2.1\n", "s,a\n" + rows("{n},{a}") + "\nVersion,2.1\n":
        table, notes = read(content)
        assert table["a"].tolist() == [*A, 2.1]
        assert "kept as data" in notes and "Version" in notes and "rows=" in notes


WORDS = [
    "river",
    "Old Town",
    "de la Cruz",
    "St. Mary's",
    "B-12",
    "x",
    "north field 2",
    "NA",
    "Ward: east",
    "A549",
    "22Rv1",
]


def plain_table(seed):
    """Return a CSV file with one header and nothing but data, however uneven; and its numbers."""
    rng = np.random.default_rng(seed)
    n = int(rng.choice([4, 8, 25, 60]))
    texts = [
        lambda: rng.choice(WORDS, n),
        lambda: np.sort(rng.choice(WORDS, n)),
        lambda: [" ".join(rng.choice(WORDS[:7], rng.integers(1, 4))) for _ in range(n)],
        lambda: [f"s{i}" if i < n - 2 else WORDS[i % 7] for i in range(n)],
        lambda: pd.date_range("2024", periods=n, freq="7h").astype(str),
        lambda: np.where(np.arange(n) % 4, "", rng.choice(WORDS[:7], n)),
    ]
    numbers = [
        lambda: rng.normal(size=n).round(3),
        lambda: rng.integers(0, 5, n),
        lambda: np.arange(n),
        lambda: np.where(rng.random(n) < 0.4, np.nan, rng.gamma(2, 50, n).round(1)),
        lambda: np.where(np.arange(n) > n // 2, np.nan, rng.normal(size=n)),
    ]
    kinds = [texts] * rng.integers(0, 3) + [numbers] * rng.integers(1, 6)
    kinds = kinds if rng.random() < 0.7 else [kinds[i] for i in rng.permutation(len(kinds))]
    table = pd.DataFrame(
        {NAMES[i]: kind[rng.integers(len(kind))]() for i, kind in enumerate(kinds)}
    )
    lines = table.to_csv(index=False, lineterminator="\n", na_rep=rng.choice(["", "NA"])).split(
        "\n"
    )
    if rng.random() < 0.3:
        lines.insert(rng.integers(1, n // 2), "")
    return "\n".join(lines), table.select_dtypes("number").astype(float)


@pytest.mark.parametrize(
    "seeds", [range(150), pytest.param(range(150, 2000), marks=pytest.mark.slow)], ids=str
)
def test_a_plain_table_keeps_its_rows(seeds):
    """A last row or two, with odd labels and gaps, may look like a footer; that is told."""
    cut = 0
    for seed in seeds:
        content, expected = plain_table(seed)
        found, notes = read(content)
        found, expected = (table[list(expected)].dropna(how="all") for table in (found, expected))
        if len(found) < len(expected) <= len(found) + 2 and "skipped below" in notes:
            cut, expected = cut + 1, expected[: len(found)]
        np.testing.assert_array_equal(found, expected, f"seed {seed}")
    assert cut <= 0.01 * len(seeds)
