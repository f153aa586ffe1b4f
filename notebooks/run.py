"""Execute the notebooks, and store their outputs unless ``--check`` is given."""

import argparse
import os
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).parent


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, default=sorted(FOLDER.glob("*.ipynb")))
    parser.add_argument("--check", action="store_true", help="only see that they run")
    arguments = parser.parse_args()
    # With a backend of the caller's, the plots would be left out of the outputs.
    os.environ.pop("MPLBACKEND", None)
    for path in arguments.notebooks:
        print(f"running {path.name}", flush=True)
        notebook = nbformat.read(path, as_version=4)
        NotebookClient(notebook, timeout=3600, record_timing=False, coalesce_streams=True).execute()
        if not arguments.check:
            nbformat.write(notebook, path)


if __name__ == "__main__":
    main()
