"""What people change in a result is noticed, and never lost."""

import csv
import json
import os
import sys
import time
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import pytest

from bss_cli.exports import publish
from bss_cli.result.folder import exclusive
from bss_cli.result.lock import BusyError
from tests.synthetic import conversation, images, mixed
from tests.transcriber import Counting

ADAPTIVE, RESULT = ("separate", "mix.wav", "-c", "adaptive"), Path("separated/mix")
PLAN = ((0, 0.5, 5), (1, 5.6, 10), (0, 10.8, 14), (1, 14.5, 19))


def edited_result(bss, is_old=False):
    """The text of its turns after an edit that keeps the length."""
    bss.write("mix.wav", mixed(conversation(PLAN), 30))
    bss(*ADAPTIVE)
    report = bss.report()
    if is_old:
        del report["checksums"]
        (RESULT / "report.json").write_text(json.dumps(report))
    assert bss.json(*ADAPTIVE)[0]["status"] == "skipped"
    text = (RESULT / "turns.rttm").read_text().replace("source1", "Annabel")
    (RESULT / "turns.rttm").write_text(text)
    return text


@pytest.mark.parametrize("is_old", [False, True], ids=["with checksums", "as 1.2 wrote it"])
def test_an_edit_of_the_same_length_is_seen_by_a_rerun_and_taken_by_revise(bss, is_old):
    edited_result(bss, is_old)
    assert "turns.rttm was changed" in bss(*ADAPTIVE, status=1).stderr
    assert "Annabel" in [x.get("label") for x in bss.json("revise", RESULT)[0]["sources"]]


def test_a_run_on_a_result_s_own_edited_turns_keeps_every_version(bss):
    first = edited_result(bss)
    again = (*ADAPTIVE, "--turns", RESULT / "turns.rttm", "--overwrite")
    assert str(RESULT / "turns.edited.rttm") in bss(*again).stderr
    (RESULT / "turns.rttm").write_text(second := first.replace("source2", "Bernard"))
    report = (RESULT / "report.json").read_text().replace("Annabel", "Anna")
    (RESULT / "report.json").write_text(report)
    bss(*again)
    assert "edited" not in bss(*ADAPTIVE, "--overwrite").stderr
    kept = {path.name: path.read_text() for path in RESULT.glob("*.edited*")}
    assert kept == {
        "turns.edited.rttm": first,
        "turns.edited-2.rttm": second,
        "report.edited.json": report,
    }


def test_a_folder_that_is_held_open_leaves_both_results_whole(bss, monkeypatch):
    bss("separate", bss.write("mix.wav", mixed(images())), "-c", "gl1")
    before = {path.name: path.read_bytes() for path in RESULT.iterdir()}

    def as_on_windows(path, target, rename=Path.rename):
        if path == RESULT:
            raise PermissionError(13, "Access is denied")
        return rename(path, target)

    monkeypatch.setattr(Path, "rename", as_on_windows)
    error = bss("separate", "mix.wav", "-c", "gl3", "--overwrite", status=1).stderr
    assert f"the new result is in {RESULT}-new" in error
    assert {path.name: path.read_bytes() for path in RESULT.iterdir()} == before
    assert {path.name for path in Path(f"{RESULT}-new").iterdir()} == set(before)
    assert bss.report(f"{RESULT}-new")["request"] != bss.report()["request"]


def test_on_windows_a_lock_file_that_was_left_behind_holds_no_one_up(bss, monkeypatch):
    fcntl = pytest.importorskip("fcntl")
    locks = SimpleNamespace(LK_NBLCK=fcntl.LOCK_EX | fcntl.LOCK_NB)
    locks.locking = lambda descriptor, mode, size: fcntl.flock(descriptor, mode)
    with exclusive(Path("mix"), None):
        (left,) = Path().iterdir()
    left.touch()
    monkeypatch.setitem(sys.modules, "msvcrt", locks)
    monkeypatch.setattr(os, "O_TEMPORARY", 0, raising=False)
    monkeypatch.setattr(sys, "platform", "win32")
    with (
        exclusive(Path("mix"), pytest.fail),
        pytest.raises(BusyError),
        exclusive(Path("mix"), None),
    ):
        pass


def with_silent_start(path):
    """Edit a track so that its file keeps its size."""
    data = bytearray(Path(path).read_bytes())
    first = data.index(b"data") + 8
    data[first : first + 4000] = bytes(4000)
    Path(path).write_bytes(data)
    return data


@pytest.mark.parametrize("transcribes", [False, True])
def test_an_edited_track_of_the_same_size_is_seen_and_kept(bss, monkeypatch, transcribes):
    Counting().install(monkeypatch)
    bss("separate", bss.write("mix.wav", mixed(images())), "-c", "gl1")
    edited = with_silent_start(RESULT / "source1.wav")
    if transcribes:
        bss("transcribe", RESULT)
    command = "separate", "mix.wav", "-c", "gl1", "--export", "npz"
    assert "source1.wav was changed" in bss(*command, status=1).stderr
    assert "source1.edited.wav" in bss(*command, "--overwrite").stderr
    assert [path.read_bytes() for path in RESULT.glob("*.edited.*")] == [edited]


def test_a_newer_track_of_a_result_without_checksums_is_kept(bss):
    bss("separate", bss.write("mix.wav", mixed(images())), "-c", "gl1")
    report = bss.report()
    del report["checksums"]
    (RESULT / "report.json").write_text(json.dumps(report))
    edited = with_silent_start(RESULT / "source2.wav")
    os.utime(RESULT / "source2.wav", (time.time() + 5,) * 2)
    bss("separate", "mix.wav", "-c", "gl1", "--export", "npz")
    assert [path.read_bytes() for path in RESULT.glob("*.edited.*")] == [edited]


def test_a_text_that_is_saved_during_a_run_is_kept(bss, monkeypatch):
    bss("separate", bss.write("mix.wav", mixed(conversation(PLAN), 30)))

    def and_edit(*arguments, save=publish.save_report):
        save(*arguments)
        (RESULT / "turns.rttm").write_text("mine")

    monkeypatch.setattr(publish, "save_report", and_edit)
    assert "turns.edited.rttm" in bss("separate", "mix.wav", "--overwrite").stderr
    assert (RESULT / "turns.edited.rttm").read_text() == "mine"
    assert [warning["code"] for warning in bss.report()["warnings"]] == ["kept-edit"]


def test_a_revision_is_not_skipped_after_a_track_was_changed(bss):
    bss("separate", bss.write("mix.wav", mixed(images())), "-c", "gl1")
    bss(*(command := ("revise", RESULT, "--name", "1=Anna", "-o", "new")))
    with_silent_start(RESULT / "source1.wav")
    assert "different result" in bss(*command, status=1).stderr
    assert "Took the edited source1.wav." in bss(*command, "--overwrite").stdout
    assert (bss.sources("new") == bss.sources()).all()


def test_transcribe_refuses_a_cut_track_before_it_loads_a_model(bss, monkeypatch):
    monkeypatch.setattr("bss_cli.exports.add_transcript.load_whisper", None)
    bss("separate", bss.write("mix.wav", mixed(images())), "-c", "gl1")
    for name in "source1.wav", "source2.wav":
        bss.write(RESULT / name, bss.read(RESULT / name)[:-100])
    assert "source1.wav was cut" in bss("transcribe", RESULT, status=1).stderr


@pytest.mark.parametrize("fails_at", [None, 1, 4, 9])
def test_a_shell_in_the_result_keeps_its_folder_also_after_a_crash(bss, monkeypatch, fails_at):
    Counting().install(monkeypatch)
    bss("separate", bss.write("mix.wav", mixed(images())), "-c", "gl1")
    (RESULT / "notes.txt").write_text("mine")
    before = bss.sources()
    monkeypatch.chdir(RESULT)
    renames = count()

    def crashing(path, target, rename=Path.rename):
        if next(renames) == fails_at:
            raise OSError(5, "Input/output error")
        return rename(path, target)

    monkeypatch.setattr(Path, "rename", crashing)
    if fails_at:
        bss("transcribe", ".", status=1)
    bss("transcribe", ".")
    assert {*os.listdir()} == {*bss.report(".")["files"], "report.json", "notes.txt"}
    assert "transcript.txt" in os.listdir() and os.listdir("..") == ["mix"]
    assert (bss.sources(".") == before).all()


def test_a_second_batch_adds_to_the_summary_and_the_index(bss, monkeypatch):
    for day, name in (
        ("monday", "A"),
        ("monday", "ZOOM0001"),
        ("tuesday", "B"),
        ("tuesday", "ZOOM0001"),
    ):
        bss.write(f"{day}/{name}.wav", mixed(images(seconds=2)) * len(day))
    bss("separate", "monday", "-c", "gl1", "--html", "-o", "out")
    monkeypatch.chdir("tuesday")
    error = bss("separate", ".", "-c", "gl1", "--html", "-o", "../out", status=1).stderr
    assert "another recording" in error and "--overwrite" not in error
    rows = csv.DictReader(Path("../out/summary.csv").read_text().splitlines())
    assert [(Path(row["input"]).name, Path(row["folder"]).name) for row in rows] == [
        ("A.wav", "A"),
        ("ZOOM0001.wav", "ZOOM0001"),
        ("B.wav", "B"),
        ("ZOOM0001.wav", ""),
    ]
    index = Path("../out/index.html").read_text()
    assert all(f'href="./{name}/report.html"' in index for name in ("A", "B", "ZOOM0001"))
