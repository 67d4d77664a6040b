"""Runs beside other runs, other users' files, other shells and other file systems."""

import errno
import os
import subprocess
import time
from pathlib import Path

import pytest

from bss_cli.batch import inputs as plan
from bss_cli.cli.process import expand_wildcards
from bss_cli.errors import OutputError
from bss_cli.result.folder import exclusive
from bss_cli.result.lock import BusyError
from tests import synthetic

MIX = synthetic.mixed(synthetic.images())


def test_of_two_runs_at_once_the_second_finds_the_first_result(bss):
    bss.write("mix.wav", MIX)
    with exclusive(Path("separated/mix"), None):
        runs = [bss.start("separate", "mix.wav", "-c", recipe) for recipe in ("gl1", "gl3")]
        assert all("waiting for another run" in run.stderr.readline() for run in runs)
    errors = [run.communicate()[1] for run in runs]
    assert sorted(run.returncode for run in runs) == [0, 1]
    assert "holds a different result" in "".join(errors)
    assert [path.name for path in Path("separated").iterdir()] == ["mix"]


def test_a_working_folder_that_has_gone_is_an_error_and_no_wait(bss, tmp_path, monkeypatch):
    Path("gone").mkdir()
    monkeypatch.chdir("gone")
    (tmp_path / "gone").rmdir()
    with pytest.raises(OutputError, match="has gone"), exclusive(Path("out/mix"), pytest.fail):
        pass


@pytest.mark.parametrize(
    ("denied", "error"), [(os.O_RDWR, BusyError), (os.O_NOFOLLOW, OutputError)]
)
def test_a_second_user_never_goes_on_without_the_lock(bss, monkeypatch, denied, error):
    """One who may only read the lock file waits; one who may not even that is told."""

    def as_another_user(path, flags, *mode, plain=os.open):
        if flags & denied:
            raise PermissionError(errno.EACCES, "Permission denied")
        return plain(path, flags, *mode)

    def give_up():
        raise BusyError

    with exclusive(Path("out/mix"), None), monkeypatch.context() as patch:
        assert [path.stat().st_mode & 0o777 for path in Path("out").iterdir()] == [0o666]
        patch.setattr(os, "open", as_another_user)
        with pytest.raises(error), exclusive(Path("out/mix"), give_up):
            pass


def test_a_rerun_keeps_permissions_and_gives_the_same_bytes(bss):
    bss.write("mix.wav", MIX)
    bss("separate", "mix.wav", "-c", "gl1")
    folder, source = Path("separated/mix"), Path("separated/mix/source1.wav")
    before = [path.read_bytes() for path in sorted(folder.glob("*.wav"))]
    folder.chmod(0o2750), source.chmod(0o600)
    time.sleep(1)  # a PEAK chunk would hold the second
    bss("separate", "mix.wav", "-c", "gl1", "--overwrite")
    assert [path.stat().st_mode & 0o7777 for path in (folder, source)] == [0o2750, 0o600]
    assert [path.read_bytes() for path in sorted(folder.glob("*.wav"))] == before


@pytest.mark.parametrize("options", [[], ["--glob", "**/*.wav"]])
def test_a_symlink_loop_fails_alone(bss, options):
    bss.write("in/a.wav", MIX)
    Path("in/loop.wav").symlink_to("loop.wav")
    Path("in/up").symlink_to(".")
    lines = bss.json("separate", "in", "-c", "gl1", "-j", 1, *options, status=1)
    assert sorted(line["status"] for line in lines) == ["done", "failed"]


def test_names_that_differ_in_case_collide_only_where_case_is_ignored(bss, monkeypatch):
    bss.write("a/Take.wav", MIX), bss.write("b/take.wav", MIX)
    command = ["separate", "a/Take.wav", "b/take.wav", "-c", "gl1"]
    if not Path("A").exists():
        bss(*command)
    monkeypatch.setattr(plan, "_ignores_case", lambda _: True)
    assert "would share" in bss(*command, status=2).stderr


def test_a_folder_that_nfs_cannot_remove_yet_is_no_failure(bss, monkeypatch):
    bss.write("mix.wav", MIX)
    bss("separate", "mix.wav", "-c", "gl1")

    def busy(*_, **__):
        raise OSError(errno.ENOTEMPTY, "Directory not empty")

    with monkeypatch.context() as patch:
        patch.setattr(os, "rmdir", busy)
        bss("separate", "mix.wav", "-c", "gl3", "--overwrite")
    bss("separate", "mix.wav", "-c", "gl3")
    assert [path.name for path in Path("separated").iterdir()] == ["mix"]


def test_on_windows_inputs_are_expanded_and_patterns_are_not(bss):
    bss.write("a.wav", MIX), bss.write("b.wav", MIX)
    arguments = ["separate", "*.wav", "--glob", "*.wav", "none*.wav"]
    assert expand_wildcards(arguments) == ["separate", "a.wav", "b.wav", *arguments[2:]]


@pytest.mark.parametrize("options", [[], ["--json"]])
@pytest.mark.parametrize("how", ["reader gone", "closed"])
def test_a_batch_finishes_when_no_one_reads(bss, options, how):
    bss.write("in/a.wav", MIX), bss.write("in/b.wav", MIX)
    reader, writer = os.pipe()
    os.close(reader)
    streams = {"stdout": writer, "stderr": subprocess.STDOUT}
    close = (lambda: os.closerange(1, 3)) if how == "closed" else None
    process = bss.start("separate", "in", "-c", "gl1", *options, preexec_fn=close, **streams)
    os.close(writer)
    assert process.wait() == 0
    assert Path("separated/summary.csv").read_text().count("done") == 2


def test_the_table_of_a_stack_is_narrow(bss):
    names = [
        bss.write(f"microphone-number-{k}.wav", one)
        for k, one in enumerate(synthetic.mixed(synthetic.images(2, 8)).T)
    ]
    output = bss("separate", "--stack", *names, "-n", 2, "-c", "gl1").stdout
    assert "+ 7 more" in output
    assert max(map(len, output.splitlines())) < 100


@pytest.mark.parametrize("rate", [96_001, 705_600, 768_000])
def test_a_rate_that_flac_cannot_hold_is_refused_before_the_work(bss, rate):
    bss.write("mix.wav", MIX, rate)  # too short to separate
    assert "--format pcm24" in bss("separate", "mix.wav", "--format", "flac", status=1).stderr


def test_mix_refuses_a_source_on_a_microphone(bss):
    bss.write("a.wav", MIX[:, 0]), bss.write("b.wav", MIX[:, 1])
    options = ["--spacing", 1, "--distance", 0.5, "--angles", "0,90"]
    assert "on a microphone" in bss("mix", "a.wav", "b.wav", *options, status=2).stderr
