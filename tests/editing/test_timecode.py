"""The sources of a BWF lie where it did."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest
import soundfile as sf
from wavinfo import WavInfoReader

from bss_cli.audio import writing
from tests.broadcast import as_bwf
from tests.synthetic import RATE, images, mixed

MIX = mixed(images())[:-1]  # an odd number of 24-bit samples needs a pad byte
START = (1 << 32) + 5
QUICK = ("separate", "-c", "gl1")


@pytest.mark.parametrize("is_rf64", [False, True])
@pytest.mark.parametrize("encoding", ["float", "pcm24"])
def test_independent_readers_find_the_timecode_and_the_frame_rate(
    bss, monkeypatch, encoding, is_rf64
):
    if is_rf64:
        monkeypatch.setattr(writing, "WAV_BYTES", 1000)
    as_bwf(bss.write("mix.wav", MIX), START, frame_rate="30000/1001")
    (report,) = bss.json(*QUICK, "mix.wav", "--format", encoding, "--export", "mix")
    assert (report["input"]["time_reference"], report["warnings"]) == (START, [])
    for path in map(Path("separated/mix").joinpath, ("source2.wav", "mixdown.wav")):
        info = WavInfoReader(path)
        assert (info.bext.time_reference, info.bext.originator_date) == (START, "2026-05-31")
        speed = info.ixml.raw_xml.find("SPEED")
        assert [speed.findtext(f"TIMECODE_{key}") for key in ("RATE", "FLAG")] == [
            "30000/1001",
            "DF",
        ]
        assert info.data.frame_count == sf.info(path).frames == len(MIX)
        if shutil.which("ffprobe"):
            command = ["ffprobe", "-v", "warning", "-show_format", "-of", "json", path]
            probed = subprocess.run(command, capture_output=True, check=True)
            assert json.loads(probed.stdout)["format"]["tags"]["time_reference"] == str(START)


def test_equal_runs_give_equal_bytes(bss):
    as_bwf(bss.write("mix.wav", MIX), START, frame_rate="25/1")
    exports = [word for kind in ("mix", "reaper", "otio") for word in ("--export", kind)]
    (report,) = bss.json(*QUICK, "mix.wav", *exports, "-o", "a")
    assert bss.start(*QUICK, "mix.wav", *exports, "-o", "b").wait() == 0
    for name in report["files"]:
        assert Path("a/mix", name).read_bytes() == Path("b/mix", name).read_bytes()


def test_without_a_timecode_none_is_made_up(bss):
    (report,) = bss.json(*QUICK, bss.write("mix.wav", MIX))
    assert report["input"]["time_reference"] is None
    assert WavInfoReader("separated/mix/source1.wav").bext is None


@pytest.mark.parametrize("timed", [0, 1])
def test_a_stacks_timecode_is_that_of_its_first_sample(bss, timed):
    audio, start = mixed(images(seconds=12)), 3600 * RATE
    paths = [bss.write("late.wav", audio[2 * RATE :, 0]), bss.write("early.wav", audio[:, 1])]
    as_bwf(paths[timed], start + 2 * RATE * (timed == 0))
    (report,) = bss.json(*QUICK, "--stack", *paths)
    assert len(bss.sources("separated/late")) == pytest.approx(len(audio), abs=2)
    assert report["input"]["time_reference"] == pytest.approx(start, abs=2)
