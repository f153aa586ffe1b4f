"""The ``pmsn`` command. Each subcommand is imported only when it runs, to keep --help quick."""

import functools
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence

from pmsn.cli.arguments import build_parser, join_negatives
from pmsn.cli.console import note, tell
from pmsn.cli.spelling import as_flags

__all__ = ["main"]

_BAD_INPUT = 2
# What a shell reports for a program that SIGINT or SIGPIPE has ended.
_INTERRUPTED, _PIPE_CLOSED = 130, 141


def _run(argv: Sequence[str] | None, options: Namespace) -> None:
    """Fill in `options` from the arguments, and do what they say."""
    parser = build_parser()
    try:
        parser.parse_args(join_negatives(sys.argv[1:] if argv is None else argv), options)
    except SystemExit:
        # The help or the version was printed. Mistakes raise ValueError instead.
        return
    if options.command == "demo":
        from pmsn.cli.demo import run_demo

        run_demo()
    elif options.command == "fit":
        from pmsn.cli.fit import run_fit

        run_fit(options)
    elif options.command == "regress":
        from pmsn.cli.regress import run_regress

        run_regress(options)
    else:
        parser.print_help()


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line.

    Parameters
    ----------
    argv : list of str, optional
        The arguments, without the program's name. By default, those of the process.

    Returns
    -------
    int
        The exit status: 0 on success, and 2 for bad input.

    Examples
    --------
    >>> from pmsn.cli import main
    >>> main(["--version"])
    pmsn ...
    0
    """
    options = Namespace()
    # A warning can come from each of a result's parts, and is told once.
    warn = functools.cache(lambda message: note(as_flags(message, options)))
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: warn(str(message))
            _run(argv, options)
        sys.stdout.flush()
    except KeyboardInterrupt:
        tell("interrupted")
        return _INTERRUPTED
    except BrokenPipeError:
        # Python flushes standard output once more as it exits, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except MemoryError:
        tell("error: out of memory")
        return _BAD_INPUT
    except (ValueError, TypeError, OSError, ImportError) as error:
        tell(f"error: {as_flags(str(error), options)}")
        return _BAD_INPUT
    return 0
