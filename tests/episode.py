"""A small episode with a transcript, for the tests of corrections."""

import contextlib
import csv
import json
import shutil
from functools import cache
from pathlib import Path

import pytest

from tests.conftest import Workspace
from tests.synthetic import mixed
from tests.talk import RATE, seat, table, talk
from tests.transcriber import Counting

INPUT = "private-take.wav"
PLAN = [
    (who, start, end, seat((20, 130)[who]))
    for who, start, end in [
        *[(0, 0.5, 4.5), (1, 5.5, 9.5), (0, 10.5, 14.5), (1, 15.5, 19.5)],
        *[(0, 21, 26), (1, 22.5, 24.5), (1, 27.5, 31), (0, 30, 33)],  # the people overlap
    ]
]


@cache
def _separated(base):
    """Anna speaks first, and is source1."""
    bss, folder = Workspace(), base / "episode"
    folder.mkdir()
    with contextlib.chdir(folder), pytest.MonkeyPatch.context() as patch:
        Counting().install(patch)
        parts = talk(PLAN, table(2)) * [[[1]], [[0.7]]]
        bss.write(INPUT, mixed(parts, 35), RATE)
        (report,) = bss.json("separate", INPUT, "--transcribe")
        assert [turn["speaker"] for turn in report["turns"]] == [f"source{x[0] + 1}" for x in PLAN]
        options = "--name", "1=Anna", "--name", "2=Ben", "--export", "csv", "--export", "labels"
        bss("revise", report["folder"], *options, "-o", "talk")
        shutil.rmtree("separated")
    return folder


@pytest.fixture
def episode(bss, tmp_path_factory, monkeypatch):
    """The result `talk` and its recording, in the working folder. Gives the transcriber."""
    shutil.copytree(_separated(tmp_path_factory.getbasetemp()), ".", dirs_exist_ok=True)
    return Counting(prefix="new").install(monkeypatch)


def turns_of(folder):
    """Each turn's speaker, start, end and words, by its id. A word is (text, start, end)."""
    report = json.loads(Path(folder, "report.json").read_text())
    titles = {
        f"source{k}": x.get("label") or f"source{k}" for k, x in enumerate(report["sources"], 1)
    }
    turns = {x["id"]: (titles[x["speaker"]], x["start"], x["end"], []) for x in report["turns"]}
    for segment in json.loads(Path(folder, "transcript.json").read_text("utf-8"))["segments"]:
        turns[segment["turn"]][3].extend(
            (x["word"], x["start"], x["end"]) for x in segment["words"]
        )
    return turns


@contextlib.contextmanager
def editing_rows(path="talk/turns.csv"):
    """The table's rows, which are saved again at the end of the block."""
    rows = list(csv.DictReader(Path(path).read_text("utf-8-sig").splitlines()))
    yield rows
    with open(path, "w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)


def replace_in(path, old, new):
    text = Path(path).read_text("utf-8")
    assert old in text
    Path(path).write_text(text.replace(old, new), "utf-8")


def during(start, end):
    return slice(round(start * RATE), round(end * RATE))
