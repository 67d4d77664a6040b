"""Consecutive parts as one recording."""

from pathlib import Path

import numpy as np
import pytest

from bss_cli import read_audio
from tests.broadcast import as_bwf
from tests.synthetic import RATE, images, mixed

MIX = mixed(images()).astype(np.float32)
CUT, START = 20_001, 36_000 * RATE + 17
QUICK = ("separate", "-c", "gl1")


def parts(bss, *starts):
    paths = [bss.write("card/take9.wav", MIX[:CUT]), bss.write("card/take10.wav", MIX[CUT:])]
    return [as_bwf(*pair) for pair in zip(paths, starts, strict=False)] or paths


def test_joined_parts_give_the_samples_of_the_whole_file(bss):
    bss.scene()
    bss(*QUICK, "mix.wav")
    (report,) = bss.json(*QUICK, "--join", *parts(bss, START, START + CUT))
    assert (report["warnings"], report["input"]["joined"]) == ([], [[1, 2]])
    assert np.array_equal(bss.sources("separated/take9"), bss.sources())
    bss(*QUICK, "--join", "card")
    bss("apply", "separated/mix", "--join", "card", "-o", "applied")
    assert np.array_equal(bss.sources("separated/card"), bss.sources())
    assert np.array_equal(bss.sources("applied/card"), bss.sources())
    assert bss.json(*QUICK, "--join", "card")[0]["status"] == "skipped"
    assert "other join" in bss(*QUICK, "--stack", "card", status=1).stderr
    joined, whole = (
        bss.json("eval", f"separated/{n}", "--refs", "refs")[0] for n in ("card", "mix")
    )
    assert joined["sir"] == whole["sir"] != None  # noqa: E711


def test_each_folder_is_a_recording_and_an_unnumbered_part_comes_first(bss):
    for folder in "ab":
        bss.write(f"{folder}/ZOOM1.WAV", MIX[:CUT])
        bss.write(f"{folder}/ZOOM1-0001.WAV", MIX[CUT:])
    reports = bss.json(*QUICK, "--join", "a", "b", "-j", "1")
    assert [Path(one["input"]["path"]).name for one in reports] == ["ZOOM1.WAV"] * 2


LAYOUTS = {
    "names": "x/{who}-{part}.wav",
    "tracks": "x/ZOOM000{part}_Tr{mic}.WAV",
    "continued": "x/ZOOM0001_Tr{mic}{more}.WAV",
    "a folder for each microphone": "{who}/REC_00{part}{mic}.wav",
    "a folder for each part": "ZOOM000{part}/{who}.wav",
    "mic folders": "mic{mic}/{part}.wav",
    "words": "x/{mic}_part{part}.wav",
    "numbers alone": "x/{mic}-{part}.wav",
}


def grid(bss, layout, cut):
    return [
        bss.write(layout.format(who=who, mic=m + 1, part=k + 1, more="-0001" * k), part[:, m])
        for k, part in enumerate((MIX[:cut], MIX[cut:]))
        for m, who in enumerate(("anna", "ben"))
    ]


@pytest.mark.parametrize("cut", [CUT, len(MIX) // 2], ids=["unequal", "equal"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_microphones_and_parts_are_told_apart(bss, layout, cut):
    paths = grid(bss, LAYOUTS[layout], cut)
    folders = dict.fromkeys(path.parent for path in paths)
    if (layout, cut) == ("numbers alone", len(MIX) // 2):
        assert "unclear" in bss(*QUICK, "--stack", "--join", *paths, status=1).stderr
        for path, start in zip(paths, (0, 0, cut, cut), strict=True):
            as_bwf(path, START + start)
    for order in paths, [paths[k] for k in (0, 2, 1, 3)]:
        assert np.array_equal(read_audio(*order, stack=True, join=True)[0], MIX)
    (report,) = bss.json(*QUICK, "--stack", "--join", *folders)
    assert (report["input"]["channels"], report["input"]["samples"]) == (2, len(MIX))


def test_folders_with_microphones_and_parts_are_recordings_of_their_own(bss):
    grid(bss, "long/Tr{mic}{more}.wav", CUT)
    for m in range(2):
        bss.write(f"short/Tr{m + 1}.wav", MIX[:, m])
    bss(*QUICK, "--stack", "--join", "long", "short", "-j", "1")
    assert np.array_equal(bss.sources("separated/long"), bss.sources("separated/short"))


def test_what_cannot_be_the_next_part_is_refused_with_the_cause(bss):
    first, second = parts(bss, START, START + CUT)
    others = {
        "16000 Hz": bss.write("fast.wav", MIX, 16_000),
        "has 1 channels": bss.write("mono.wav", MIX[:, 0]),
        "recorded before": as_bwf(bss.write("early.wav", MIX), START - len(MIX)),
        "use --stack": as_bwf(bss.write("twin.wav", MIX[:CUT]), START),
        "60 minutes after": as_bwf(bss.write("late.wav", MIX), START + 3600 * RATE),
    }
    for cause, path in others.items():
        error = bss(*QUICK, "--join", first, path, status=1).stderr
        assert cause in error and f"{path} " in error
    assert "Use --join" in bss(*QUICK, "--stack", second, first, status=1).stderr
    assert not Path("separated/take9").exists()


@pytest.mark.parametrize(
    ("starts", "codes", "silence"),
    [
        ((START, START + CUT + 4000), ["timecode-gap"], 4000),
        ((START, START + CUT - 4000), ["timecode-overlap"], 0),
        ((START, START + CUT + 100), [], 0),
        ((100 * RATE, 103 * RATE), [], 0),
        ((86_400 * RATE - 100, CUT - 100), [], 0),
        ((0, 0), [], 0),
    ],
    ids=["gap", "overlap", "rounded to a frame", "to a second", "midnight", "none"],
)
def test_timecodes_keep_the_parts_in_time(bss, starts, codes, silence):
    paths = parts(bss, *starts)
    expected = np.vstack([MIX[:CUT], np.zeros((silence, 2)), MIX[CUT:]])
    assert np.array_equal(read_audio(*paths, join=True)[0], expected)
    (report,) = bss.json(*QUICK, "--join", *paths)
    assert [one["code"] for one in report["warnings"] if "timecode" in one["code"]] == codes


def test_stacked_parts_without_timecodes_get_a_hint(bss):
    audio = mixed(images(seconds=12))
    paths = [bss.write(f"{k}.wav", part) for k, part in enumerate(np.split(audio, 2))]
    assert "use --join" in bss(*QUICK, "--stack", *paths).stderr
