"""The `run` fixture."""

import io
import json
import sys
from types import SimpleNamespace

import pytest

from gridverdict.stream.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run the command line in this process, in an empty folder. Any traceback fails the test."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TERM", "dumb")
    monkeypatch.setenv("OMP_NUM_THREADS", "1")

    def run(*arguments, stdin="", terminal=False):
        with monkeypatch.context() as patch, pytest.raises(SystemExit) as ended:
            patch.setattr(sys, "argv", ["gridverdict", *map(str, arguments)])
            patch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin.encode())))
            patch.setattr(sys.stdout, "isatty", lambda: terminal)
            main()
        out, err = capsys.readouterr()
        verdicts = [json.loads(line) for line in out.splitlines() if line.startswith('{"schema"')]
        return SimpleNamespace(code=ended.value.code, out=out, err=err, verdicts=verdicts)

    return run
