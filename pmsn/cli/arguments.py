"""The arguments and the help. Nothing heavy is imported here."""

import argparse
import math
from collections.abc import Callable
from typing import NoReturn

from pmsn import __version__

_EXAMPLES = """\
examples:
  pmsn demo                                  fit a sample that comes with pmsn
  pmsn fit plate.csv                         fit every numeric column
  pmsn fit plate.csv --column ic50 --plot fit.png
  pmsn fit plate.xlsx --sheet "Run 2" --output fits.csv
  pmsn fit plate.csv --lam 2 --format json
  cat plate.csv | pmsn fit -
"""
_STATUS = """
Results go to standard output, and notes to standard error. The exit status is 0
when at least one column was fitted, and 2 for bad input.
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see '{self.prog} --help')")


def _lam(text: str) -> str | float:
    if text.lower() == "cv":
        return "cv"
    try:
        if 0 <= float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be cv or a number from 0 up, not {text!r}")


def _whole(least: int, also: int | None = None) -> Callable[[str], int]:
    def convert(text: str) -> int:
        if text == str(also) or (text.isdecimal() and int(text) >= least):
            return int(text)
        raise argparse.ArgumentTypeError(f"must be a whole number from {least} up, not {text!r}")

    return convert


def _add_fitting(fit: argparse.ArgumentParser) -> None:
    add = fit.add_argument_group("fitting").add_argument
    add("--column", action="append", metavar="NAME", help="fit this column; may be repeated")
    add(
        "--lam",
        type=_lam,
        default="cv",
        metavar="cv|NUMBER",
        help="the penalty's coefficient; 0 gives the MLE (default: cv, by cross-validation)",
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
    add(
        "--jobs",
        type=_whole(1, also=-1),
        default=1,
        metavar="N",
        help="columns to fit at once; -1 for one on each core (default: 1)",
    )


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
    fit = commands.add_parser(
        "fit",
        help="fit the numeric columns of a file",
        usage="pmsn fit FILE [options]",
        description="Fit a skew normal distribution to each numeric column of a file.",
        epilog=_EXAMPLES + _STATUS,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
        prog="pmsn fit",
    )
    fit.add_argument(
        "file",
        metavar="FILE",
        help="CSV, TSV, aligned text, xlsx or Parquet, gzipped or not; - for standard input",
    )
    _add_fitting(fit)
    _add_results(fit)
    _add_reading(fit)
    return parser
