import io
import shlex
from typing import NamedTuple

import pandas as pd
import pytest

import covary
from covary._cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def table(self):
        assert self.status == 0, self.err
        return pd.read_csv(io.StringIO(self.out))


@pytest.fixture
def apples():
    return covary.datasets.load("pearce_apple")


@pytest.fixture
def run(capsys, tmp_path, monkeypatch, apples):
    """Run the command in a folder of its own, which holds the apple trial as trial.csv."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("COVARY_DEBUG", raising=False)
    apples.to_csv("trial.csv", index=False)

    def run(line):
        try:
            status = main(shlex.split(line))
        except SystemExit as stop:
            status = stop.code
        return Outcome(status, *capsys.readouterr())

    return run
