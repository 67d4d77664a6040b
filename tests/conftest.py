import gc
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

# As the command does, and before NumPy loads.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pytest
import soundfile as sf
from hypothesis import settings
from typer.testing import CliRunner

from bss_cli import separate
from bss_cli.cli.app import app
from bss_cli.cli.process import keep_freed_memory
from tests import synthetic

keep_freed_memory()
# A shell's background job ignores Ctrl-C, and the commands that tests start would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "bss_cli"]


def pytest_sessionstart(session):
    """Compile the kernels first, or whichever test came first would see the notice of that."""
    if not hasattr(session.config, "workerinput"):
        audio = synthetic.mixed(synthetic.images())
        for recipe in "auto", "auxiva", "ilrma", "cacgmm", "fastmnmf":
            separate(audio, synthetic.RATE, recipe)
        separate(synthetic.mixed(synthetic.conversation(close=True)), synthetic.RATE, "bleed")


def pytest_collection_finish():
    """Spare the garbage collector the many objects of the libraries that the tests import."""
    gc.freeze()


class Workspace:
    """An empty working directory, and the command line in it."""

    def __call__(self, *arguments, status=0):
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == status, result.stdout + result.stderr
        assert "internal error" not in result.stderr
        return result

    def json(self, *arguments, status=0):
        def refuse(constant):
            raise AssertionError(f"{constant} in JSON")

        lines = self(*arguments, "--json", status=status).stdout.splitlines()
        return [json.loads(line, parse_constant=refuse) for line in lines]

    def start(self, *arguments, **options):
        """The command as a process of its own."""
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen([*COMMAND, *map(str, arguments)], **pipes | options)

    def write(self, path, audio, rate=synthetic.RATE, subtype="FLOAT", **options):
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        sf.write(os.fsencode(path), audio, rate, subtype, **options)
        return Path(path)

    def scene(self, folder=".", parts=None, rate=synthetic.RATE):
        """mix.wav and refs/; returns the mixture."""
        parts = synthetic.images() if parts is None else parts
        for number, image in enumerate(parts, start=1):
            self.write(f"{folder}/refs/image{number}.wav", image, rate)
        self.write(f"{folder}/mix.wav", synthetic.mixed(parts), rate)
        return synthetic.mixed(parts)

    def read(self, path):
        return sf.read(path)[0]

    def sources(self, folder="separated/mix"):
        paths = sorted(Path(folder).glob("source*"))
        return np.array([sf.read(os.fsencode(path))[0] for path in paths]).T

    def filters(self, folder="separated/mix"):
        """(source, microphone, tap), read as the manual describes and without our reader."""
        count = len(list(Path(folder).glob("source*")))
        columns, _ = sf.read(f"{folder}/filters.wav")
        return columns.T.reshape(count, -1, len(columns))

    def report(self, folder="separated/mix"):
        return json.loads(Path(folder, "report.json").read_text())


@pytest.fixture(autouse=True)
def one_core(monkeypatch):
    """The tests already fill all cores. Those of threads and workers ask for them explicitly."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0}, raising=False)


@pytest.fixture
def bss(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Workspace()


@pytest.fixture
def shared():
    """The corpus and format samples, which are kept beside the checkout for their licences."""
    folder = ROOT.parent / "shared"
    if not (folder / "corpus").is_dir():
        pytest.skip("the corpus and format samples are not beside this checkout, in ../shared")
    return folder
