import sys

import pytest

from lightsweep.cli.main import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs `lightsweep` in a scratch folder, checks its exit status, and gives what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        monkeypatch.setattr(sys, "argv", ["lightsweep", *line.split()])
        with pytest.raises(SystemExit) as exit_:
            main()
        printed = capsys.readouterr()
        assert (exit_.value.code or 0) == status, printed.err
        return printed

    return run
