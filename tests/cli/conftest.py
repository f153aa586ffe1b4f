import shlex

import pytest

from pmsn.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command in a new folder, with `table` as plate.csv; return status, output and notes."""
    monkeypatch.chdir(tmp_path)

    def call(command, table=None):
        if isinstance(table, str):
            (tmp_path / "plate.csv").write_text(table, encoding="utf-8")
        elif table is not None:
            table.to_csv("plate.csv", index=False)
        return main(shlex.split(command)), *capsys.readouterr()

    return call
