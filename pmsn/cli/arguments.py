"""The arguments and the help. Nothing heavy is imported here."""

import argparse
import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NoReturn

from pmsn import __version__

_EXAMPLES = """\
examples:
  pmsn demo                                  fit a sample that comes with pmsn
  pmsn fit plate.csv                         fit every numeric column
  pmsn fit plate.csv --column ic50 --plot fit.png
  pmsn fit plate.xlsx --sheet "Run 2" --output fits.csv
  pmsn fit plate.csv --lam 2 --format json
  pmsn fit plate.csv --pool                  fit all the columns as one sample
  pmsn fit assay.csv --by drug --lam shared  fit each group of a long table
  pmsn regress assay.csv "log(ic50) ~ dose + C(drug)"
  pmsn regress assay.csv "ic50 ~ mutant + tissue" --scale mutant
  pmsn fit plate.csv --family skew_t --level 0.95
  pmsn fit lead.csv --censor-below lod       ND is below its row's limit
  cat plate.csv | pmsn fit -
"""
_STATUS = """
Results go to standard output, and notes to standard error. The exit status is 0
when at least one fit was made, and 2 for bad input.
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see '{self.prog} --help')")


def _number(what: str, holds: Callable[[float], bool], *words: str) -> Callable[[str], Any]:
    def convert(text: str) -> str | float:
        if text.lower() in words:
            return text.lower()
        with suppress(ValueError):
            if math.isfinite(float(text)) and holds(float(text)):
                return float(text)
        raise argparse.ArgumentTypeError(f"must be {' or '.join([*words, what])}, not {text!r}")

    return convert


def _number_or_column(what: str, holds: Callable[[float], bool]) -> Callable[[str], Any]:
    as_number = _number(f"{what} or a column", holds)

    def convert(text: str) -> Any:
        try:
            float(text)
        except ValueError:
            return text
        return as_number(text)

    return convert


def _rows(text: str) -> tuple[int | None, ...]:
    if not (found := re.fullmatch(r"(\d*):(\d*)", text)):
        raise argparse.ArgumentTypeError(f"must be such as 13:21, 13: or :21, not {text!r}")
    return tuple(int(end) if end else None for end in found.groups())


def _whole(least: int, also: int | None = None) -> Callable[[str], int]:
    def convert(text: str) -> int:
        if text == str(also) or (text.isdecimal() and int(text) >= least):
            return int(text)
        raise argparse.ArgumentTypeError(f"must be a whole number from {least} up, not {text!r}")

    return convert


def _add_choosing(fit: argparse.ArgumentParser) -> None:
    add = fit.add_argument_group("samples").add_argument
    add("--column", action="append", metavar="NAME", help="fit this column; may be repeated")
    add("--by", metavar="COLUMN", help="fit each group of rows by itself")
    add(
        "--level",
        type=_number("between 0 and 1, as 0.95 is", lambda level: 0 < level < 1),
        help="add intervals at this level, such as 0.95",
    )
    add("--pool", action="store_true", help="fit all the columns as one sample, as for a plate")
    add(
        "--jobs",
        type=_whole(1, also=-1),
        default=1,
        metavar="N",
        help="samples to fit at once; -1 for one on each core (default: 1)",
    )


def _add_recording(fit: argparse.ArgumentParser) -> None:
    add = fit.add_argument_group("how the values were recorded").add_argument
    limit = _number_or_column("a number", math.isfinite)
    step = _number_or_column("a number above 0", lambda h: h > 0)
    add("--weights", metavar="COLUMN", help="how many times each row counts")
    add("--resolution", type=step, metavar="H|COLUMN", help="values are rounded to the nearest H")
    add(
        "--censor-below",
        type=limit,
        metavar="X|COLUMN",
        help="a value up to X, or a cell such as ND, means X or less",
    )
    add("--censor-above", type=limit, metavar="X|COLUMN", help="a value from X up means X or more")


def _add_fitting(fit: argparse.ArgumentParser, words: tuple[str, ...]) -> None:
    add = fit.add_argument_group("fitting").add_argument
    add(
        "--family",
        choices=["skew_normal", "skew_t"],
        default="skew_normal",
        help="skew_t allows heavy tails (default: skew_normal)",
    )
    add(
        "--nu",
        type=_number("a number above 1", lambda nu: nu > 1, "inf"),
        help="fix the skew-t's degrees of freedom (default: estimated)",
    )
    add(
        "--lam",
        type=_number("a number from 0 up", lambda lam: lam >= 0, *words),
        default="cv",
        metavar="|".join([*words, "NUMBER"]),
        help="the penalty's coefficient; 0 gives the MLE"
        + ", and shared one lam for all samples" * ("shared" in words)
        + " (default: cv, by cross-validation)",
    )
    add(
        "--penalty",
        choices=["hyperbolic", "ridge", "log_cauchy"],
        default="hyperbolic",
        help="the penalty on the shape (default: hyperbolic)",
    )
    add(
        "--rule",
        choices=["min", "1se", "consistent"],
        help="how cross-validation chooses lam (default: min)",
    )
    add("--folds", type=_whole(2), metavar="K", help="the number of folds (default: 10)")
    add("--seed", type=_whole(0), metavar="S", help="the seed of the folds (default: 0)")


def _add_results(fit: argparse.ArgumentParser) -> None:
    add = fit.add_argument_group("results").add_argument
    add(
        "--format",
        choices=["table", "csv", "json"],
        help="csv and json hold every field in full (default: as --output ends, else table)",
    )
    add("--output", metavar="PATH", help="write the results to this file")
    add("--plot", metavar="PATH", help="save a figure, as .png, .pdf or .svg")


def _add_reading(fit: argparse.ArgumentParser) -> None:
    add = fit.add_argument_group("reading (by default, found from the file)").add_argument
    add("--sheet", metavar="NAME", help="the sheet of an xlsx workbook")
    add("--sep", metavar="C", help="the character between cells, or tab, or space")
    add("--decimal", metavar="C", help="the decimal mark: . or ,")
    add("--encoding", metavar="E", help="the text encoding, such as cp1250")
    add("--header-row", type=_whole(0), metavar="N", help="the row of names, from 1; 0 for none")
    add("--rows", type=_rows, metavar="A:B", help="read only these rows, header included")
    add("--missing", action="append", metavar="TEXT", help="a mark for a gap; may be repeated")
    add(
        "--max-size",
        type=float,
        metavar="MB",
        help="the most to read, after decompression (default: 500)",
    )


def build_parser() -> argparse.ArgumentParser:
    # An abbreviation in someone's script would break when an option is added.
    parser = _Parser(
        prog="pmsn",
        description="Fit the skew normal distribution by cross-validated, penalised likelihood.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"pmsn {__version__}")
    commands = parser.add_subparsers(dest="command", title="commands")
    about = "the colour intensity of 178 wines, by four methods"
    commands.add_parser("demo", help=f"fit {about}", description=f"Fit {about}.")
    fit = _add_command(commands, "fit", "FILE", "a skew normal to each numeric column of a file")
    _add_choosing(fit)
    regress = _add_command(
        commands, "regress", "FILE FORMULA", "a regression with skew normal errors"
    )
    regress.add_argument("formula", metavar="FORMULA", help='such as "log(y) ~ x + C(group)"')
    regress.add_argument(
        "--scale",
        nargs="?",
        const=True,
        metavar="TERMS",
        help="let log(sigma) follow these terms, or alone the mean's; 1 is one scale by choice",
    )
    for command, words in (fit, ("cv", "shared")), (regress, ("cv",)):
        _add_recording(command)
        _add_fitting(command, words)
        _add_results(command)
        _add_reading(command)
    return parser


def _add_command(commands: Any, name: str, operands: str, about: str) -> argparse.ArgumentParser:
    command = commands.add_parser(
        name,
        help=f"fit {about}",
        usage=f"pmsn {name} {operands} [options]",
        description=f"Fit {about}.",
        epilog=_EXAMPLES + _STATUS,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
        prog=f"pmsn {name}",
    )
    command.add_argument(
        "file",
        metavar="FILE",
        help="CSV, TSV, aligned text, xlsx or Parquet, gzipped or not; - for standard input",
    )
    return command


def join_negatives(arguments: Sequence[str]) -> list[str]:
    """Join ``--missing -99,9`` with ``=``: argparse takes only the simplest such for a value."""
    joined: list[str] = []
    for word in arguments:
        if (
            joined
            and re.fullmatch(r"--(missing|censor-\w+)", joined[-1])
            and re.match(r"-[.\d]", word)
        ):
            word = f"{joined.pop()}={word}"
        joined.append(word)
    return joined
