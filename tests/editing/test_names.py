"""People's names: where they come from, and that they stay text in every format."""

import os
import shutil
import subprocess
from html import unescape
from pathlib import Path

import opentimelineio as otio
import pytest
import rpp
import soundfile as sf
from wavinfo import WavInfoReader

from bss_cli import separate
from bss_cli.tracks.names import source_labels
from bss_cli.tracks.notices import naming_notices
from tests.broadcast import as_bwf
from tests.synthetic import RATE, conversation, mixed

CLOSE = mixed(conversation(microphones=3, close=True))
NAMES = ["Anna", "Ben & Co", "Zoë"]
ADAPTIVE = ("separate", "-c", "adaptive")
EXPORTS = ("--export", "labels", "--export", "reaper", "--export", "otio", "--html")


def by_microphone(report):
    return [one.get("label") for one in sorted(report["sources"], key=lambda s: s["microphone"])]


def test_names_come_from_ixml_unless_they_are_given(bss):
    as_bwf(bss.write("mix.wav", CLOSE), None, ["Anna", "Ben & Co", "Zo&#235;"])
    assert "Ben & Co" in bss(*ADAPTIVE, "mix.wav").stdout
    assert by_microphone(bss.report()) == NAMES
    assert "other names" in bss(*ADAPTIVE, "mix.wav", "--names", "A,,C", status=1).stderr
    (report,) = bss.json(*ADAPTIVE, "mix.wav", "--names", "A,,C", "--overwrite")
    assert by_microphone(report) == ["A", None, "C"]


def test_names_come_from_the_stems_of_stacked_parts(bss):
    for name, signal in zip(NAMES, CLOSE.T, strict=True):
        bss.write(f"card/{name}_part1.wav", signal[:150_000])
        bss.write(f"card/{name}_part2.wav", signal[150_000:])
    assert by_microphone(bss.json(*ADAPTIVE, "--stack", "--join", "card")[0]) == NAMES


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")
@pytest.mark.parametrize(("file", "key"), [("a.mka", "title"), ("a.mov", "handler_name")])
def test_names_come_from_a_containers_track_titles(bss, file, key):
    command = ["ffmpeg", "-v", "error"]
    for k in range(3):
        command += ["-i", bss.write(f"{k}.wav", CLOSE[:, k] / 8)]
    for k, name in enumerate(NAMES):
        command += ["-map", str(k), f"-metadata:s:a:{k}", f"{key}={name}"]
    subprocess.run([*command, "-c:a", "pcm_s24le", file], check=True)
    assert by_microphone(bss.json(*ADAPTIVE, file)[0]) == NAMES


def test_names_may_skip_the_channels_that_are_not_in_use(bss):
    audio = CLOSE[:, [0, 0, 1, 2]] * [0, 1, 1, 1]
    result = separate(audio, RATE, "adaptive", names=NAMES)
    assert dict(zip(result.microphones, result.labels, strict=True)) == dict(enumerate(NAMES, 2))
    assert separate(CLOSE, RATE, "bleed", names=NAMES).labels == NAMES
    error = bss(*ADAPTIVE, bss.write("mix.wav", audio), "--names", "A,B", status=1).stderr
    assert "4 channels, of which 3 are in use, but there are 2 names" in error


def test_an_array_has_no_owners_and_points_to_revise(bss):
    as_bwf(bss.write("my mix.wav", mixed(conversation(), 30)), None, ["L", "R"])
    quiet = bss(*ADAPTIVE, "my mix.wav")
    assert (quiet.stderr, "bss revise 'separated/my mix' --name" in quiet.stdout) == ("", True)
    (report,) = bss.json(*ADAPTIVE, "my mix.wav", "--names", "A,B", "-o", "b")
    assert by_microphone(report) == [None] * 3
    assert "bss revise 'b/my mix' --name 1=" in report["warnings"][0]["message"]
    assert report["warnings"][0]["code"] == "no-owners"


def test_of_two_sources_at_one_microphone_the_second_is_numbered_with_a_warning():
    labels = source_labels([1, 0, 1], ["Ann", "Ben"], [True] * 3)
    assert labels == ["Ben", "Ann", "Ben (2)"]
    (notice,) = naming_notices(labels, [1, 0, 1])
    assert (notice.code, notice.sources) == ("shared-microphone", (1, 3))
    assert "share microphone 2" in notice.message


@pytest.mark.parametrize(
    ("names", "as_lines"),
    [
        (['Ann "Q"', 'O\'Neil "Jr"', "</script><b>&amp;"], None),
        (["../a/b\\c", "=1+1", "李雷 Ζωή ليلى"], None),
        (
            ["a\n  >\r\n<TRACK\tb", "\x07\u2028c", os.fsdecode(b"\xff")],
            ["a   > <TRACK b", "c", "\ufffd"],
        ),
    ],
    ids=["quotes", "paths", "control codes"],
)
def test_names_are_text_in_every_format(bss, names, as_lines):
    bss(*ADAPTIVE, bss.write("mix.wav", CLOSE), "--names", ",".join(names), *EXPORTS)
    report, folder = bss.report(), Path("separated/mix")
    assert by_microphone(report) == names
    expected = [(as_lines or names)[one["microphone"] - 1] for one in report["sources"]]

    files = [folder / f"source{n}.wav" for n in "123"]
    assert [sf.SoundFile(file).title for file in files] == expected
    assert [next(WavInfoReader(file).ixml.track_list).name for file in files] == expected
    labels = [line.split("\t") for line in (folder / "turns.txt").read_text("utf-8").splitlines()]
    assert {name for _, _, name in labels} == set(expected)
    project = rpp.loads((folder / "project.rpp").read_text("utf-8"))
    assert [track.find("NAME")[1] for track in project.findall("TRACK")] == [*expected, "room tone"]
    timeline = otio.adapters.read_from_file(str(folder / "timeline.otio"))
    assert [track.name for track in timeline.tracks] == expected
    page = (folder / "report.html").read_text("utf-8")
    assert "<b>&amp;" not in page and "<TRACK" not in page
    assert all(name in unescape(page) for name in names if name.isprintable())
    others = {Path("mix.wav"), folder / "filters.wav", folder / "roomtone.wav"}
    assert set(Path().rglob("*.wav")) == {*files, *others}
