"""What people change in a result is noticed, and never lost."""

import json
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from bss_cli.result.folder import exclusive
from bss_cli.result.lock import BusyError
from tests.synthetic import conversation, images, mixed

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
def test_an_edit_of_the_same_length_is_seen_by_a_rerun_and_by_revise(bss, is_old):
    edited_result(bss, is_old)
    assert "turns.rttm was changed" in bss(*ADAPTIVE, status=1).stderr
    assert "turns.rttm was changed" in bss("revise", RESULT, "--name", "1=Ben", "-o", "a").stderr
    assert "edited-turns" in [warning["code"] for warning in bss.report("a")["warnings"]]
    assert "was changed" not in bss("revise", "a", "--name", "2=Cy", "-o", "b").stderr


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
