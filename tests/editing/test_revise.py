"""Merging, dropping and naming the sources of a result."""

import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf
from wavinfo import WavInfoReader

import bss_cli
from bss_cli.core.dsp.blocks import gather, in_memory
from bss_cli.revisions.merge_tracks import with_one_tone
from tests.broadcast import as_bwf
from tests.conftest import ROOT
from tests.synthetic import RATE, conversation, error_db, images, mixed, talker

OLD = "separated/mix"


def separated(bss, *options, audio=None):
    as_bwf(bss.write("mix.wav", mixed(conversation(), 30) if audio is None else audio), 12_345)
    return bss.json("separate", "mix.wav", "-c", "adaptive", *options)[0]


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_a_revision_is_a_whole_result_and_leaves_the_old_one_alone(bss):
    old = separated(bss, "--export", "labels", "--export", "reaper", "--export", "mix", "--html")
    before, sources, rest = contents(OLD), bss.sources(), bss.read(f"{OLD}/rest.wav")
    Path("mix.wav").unlink()
    command = ("revise", OLD, "--merge", "3,1", "--drop", "2", "--name", "3=A=b, c", "-o", "new")
    (new,) = bss.json(*command)
    assert contents(OLD) == before
    assert set(new["files"]) == set(old["files"]) - {"source2.wav", "source3.wav"}
    assert error_db(bss.sources("new")[:, 0], sources[:, 0] + sources[:, 2]) < -120
    assert error_db(bss.read("new/rest.wav"), rest + sources[:, 1]) < -120

    (entry,) = new["sources"]
    assert entry["label"] == sf.SoundFile("new/source1.wav").title == "A=b, c"
    assert entry["level_db"] == pytest.approx(20 * np.log10(bss.sources("new").std()), abs=0.02)
    assert len(entry["positions"]) == sum(len(old["sources"][n]["positions"]) for n in (0, 2))
    kept = [turn for turn in old["turns"] if turn["speaker"] != "source2"]
    for time in np.arange(0.01, 31, 0.1):
        speaks = [
            any(t["start"] < time < t["end"] for t in turns) for turns in (kept, new["turns"])
        ]
        assert speaks[0] == speaks[1]
    assert Path("new/turns.rttm").read_text().count("source1") == len(new["turns"])
    assert all(
        "A=b, c" in Path("new", name).read_text()
        for name in ("turns.txt", "project.rpp", "report.html")
    )
    assert WavInfoReader("new/source1.wav").bext.time_reference == 12_345
    assert bss.json(*command)[0]["status"] == "skipped"
    assert "--overwrite" in bss("revise", OLD, "--drop", "1", "-o", "new", status=1).stderr


@pytest.mark.parametrize("encoding", ["float", "pcm16", "flac"])
def test_naming_keeps_the_very_samples(bss, encoding):
    separated(bss, "--format", encoding)
    report = bss_cli.revise(OLD, "named", names={2: "Ben"}, exports=["mix"])
    assert [entry.get("label") for entry in report["sources"]] == [None, "Ben", None]
    assert np.array_equal(bss.sources("named"), bss.sources())
    assert "Ben" in bss("revise", "named/", "--merge", "1,2").stdout
    assert Path("named-revised/mixdown.wav").exists()


def test_merged_fixed_filters_give_the_merged_sources_without_clipping(bss):
    bss.scene(parts=images(3) * 30)
    bss("separate", "mix.wav", "-c", "gl1", "--format", "pcm16", "--refs", "refs")
    (report,) = bss.json("revise", OLD, "--merge", "1,2", "--merge", "2,3", "-o", "new")
    gain = report["output"]["gain"] / bss.report()["output"]["gain"]
    assert gain < 1 and "sir" not in report
    assert error_db(bss.sources("new")[:, 0], gain * bss.sources().sum(axis=1)) < -60
    bss("apply", "new", "mix.wav", "-o", "applied")
    assert error_db(bss.sources("applied/mix"), bss.sources("new")) < -60


def test_merged_close_tracks_keep_their_speech_and_one_room_tone(bss):
    parts = conversation(microphones=3, close=True)
    quiet = np.zeros((3, 3 * RATE, 3))
    report = separated(bss, audio=mixed(np.concatenate([parts, quiet], axis=1), 40))
    assert report["separator"]["close_microphones"]
    bss("revise", OLD, "--merge", "1,2,3", "-o", "new")
    old, new, pause = bss.sources(), bss.sources("new")[:, 0], slice(-2 * RATE, -RATE // 2)
    assert 20 * np.log10(new[pause].std() / old[pause, 0].std()) == pytest.approx(0, abs=0.3)
    assert error_db(new, old.sum(axis=1)) < -30


def test_one_tone_stays_also_where_it_swells_and_a_breath_between_turns_is_kept():
    random = np.random.default_rng(0)
    tone = random.normal(0, 1e-3, 20 * RATE) * np.repeat([1, 1, 1, 4], 5 * RATE)
    own = np.zeros_like(tone)
    own[: 2 * RATE], own[3 * RATE : 5 * RATE] = talker(random, 2), talker(random, 2)
    own[8 * RATE : 9 * RATE] = random.normal(0, 0.01, RATE)
    tracks = (in_memory(signal[:, None], RATE) for signal in (tone, tone + own))
    merged = gather(with_one_tone(*tracks, np.array([[0.0, 5]])))[:, 0]
    for start, end, truth in (2.2, 2.8, tone), (16, 20, tone), (8.1, 8.9, tone + own):
        span = slice(int(start * RATE), int(end * RATE))
        assert error_db(merged[span], truth[span]) < -15


def test_a_doubtful_count_gives_the_command_that_settles_it(bss, monkeypatch):
    monkeypatch.setattr(
        "bss_cli.scene.people.one_person",
        lambda pair: -1 if pair.seat < 0.6 and pair.rarity < 3 else 9,
    )
    report = separated(bss, "-o", "my results")
    (doubt,) = (one for one in report["warnings"] if one["code"] == "unsure-count")

    def settle(warning):
        command = shlex.split(warning["message"].partition("run: ")[2])
        assert command[-1] == "{},{}".format(*warning["sources"])
        return bss.json(*command[1:])[0]

    new = settle(doubt)
    assert (len(new["sources"]), new["warnings"]) == (2, [])
    kept = doubt["sources"]
    dropped = ({1, 2, 3} - set(kept)).pop()
    (new,) = bss.json("revise", "my results/mix", "--drop", dropped, "-o", "dropped")
    (warning,) = new["warnings"]
    assert warning["message"].startswith("source1 and source2 may be one")
    assert settle(warning)["folder"] == "dropped-revised"


@pytest.mark.parametrize("report", sorted(ROOT.glob("tests/files/format*/**/report.json")), ids=str)
def test_a_result_of_any_release_can_be_revised(bss, report):
    old = shutil.copytree(report.parent, "old")
    bss("revise", old, "--name", "1=Anna", "--export", "reaper", "--html", "-o", "new")
    assert np.array_equal(bss.sources("new"), bss.sources(old))
    bss("revise", old, "--merge", "1,2", "-o", "merged")
    assert bss.sources("merged").shape[1] == bss.sources(old).shape[1] - 1


def test_what_cannot_work_is_refused_with_the_cause(bss):
    bss.scene()
    bss("separate", "mix.wav", "-c", "gl1")
    before = contents(OLD)
    for options, cause in {
        "": "nothing to revise",
        "--merge 1,3": "no source 3",
        "--merge 1,1": "two or more",
        "--merge 1+2": "numbers of sources",
        "--drop 1,2": "every source",
        "--drop 1 --merge 1,2": "dropped, and also",
        "--name Anna": "2=Anna",
        "--name 1=A --name 1=B": "two names",
        "--merge 1,2 --name 1=A --name 2=B": "different names",
        "--export labels": "needs turns",
        **{
            f"--drop 1 --overwrite -o {out}": "apart" for out in (OLD, f"{OLD}/x", "separated", ".")
        },
    }.items():
        assert cause in bss("revise", OLD, *options.split(), status=2).stderr
    assert contents(OLD) == before
    assert f"like {OLD}" in bss("revise", "separated", "--drop", "1", status=1).stderr
    bss.write(f"{OLD}/source2.wav", np.zeros(100))
    assert "source2.wav was cut" in bss("revise", OLD, "--drop", "1", status=1).stderr
    assert [path.name for path in Path("separated").iterdir()] == ["mix"]
