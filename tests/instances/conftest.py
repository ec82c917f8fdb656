"""The command line in an empty folder, and a reader of instance files by docs/instances.md."""

import base64
import json
import zlib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner

from robustbench.cli.main import main


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ROBUSTBENCH_TSPLIB_URL", "no-downloads")
    monkeypatch.setenv("ROBUSTBENCH_CACHE", str(tmp_path / "cache"))
    return lambda words: CliRunner().invoke(main, words.split())


@pytest.fixture
def generate(command):
    return lambda options="": command(f"generate {options}")


@pytest.fixture
def generated(generate):
    """The one instance of these options: its problem's, set's and rules' fields as attributes."""

    def read(options):
        done = generate(f"{options} --explicit")
        assert done.stdout.startswith("1 instance in"), done.output
        document = json.loads(Path("instances", f"{done.stdout.split()[-1]}.json").read_text())
        parts = (document[part] for part in ("rules", "problem", "uncertainty") if part in document)
        fields = {key: array(value) for part in parts for key, value in part.items()}
        return SimpleNamespace(name=document["name"], **fields)

    return read


def array(value):
    if isinstance(value, dict):
        data = zlib.decompress(base64.b64decode(value["zlib"]))
        kind = np.dtype(value["type"]).newbyteorder("<")
        return np.frombuffer(data, kind).reshape(value["shape"]).astype(float)
    return np.array(value) if isinstance(value, list) else value
