"""``python -m pmsn``, the same as ``pmsn``."""

import sys

from pmsn.cli import main

if __name__ == "__main__":
    sys.exit(main())
