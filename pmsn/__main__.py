"""The process behind ``pmsn`` and ``python -m pmsn``."""

import gc
import sys

from pmsn.cli import main

# Allocations between two collections. The imports make many objects and next to no garbage;
# scanning them again and again, and once more at exit, would be a fifth of a short run.
_GC_THRESHOLD = 200_000


def run() -> None:
    gc.set_threshold(_GC_THRESHOLD)
    status = main()
    gc.freeze()
    sys.exit(status)


if __name__ == "__main__":
    run()
