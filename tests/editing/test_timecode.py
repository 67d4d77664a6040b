"""The sources of a BWF lie where it did."""

import json
import shutil
import struct
import subprocess
from pathlib import Path

import opentimelineio as otio
import pytest
import soundfile as sf
from wavinfo import WavInfoReader

from bss_cli.audio import writing
from bss_cli.audio.reading import open_audio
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


def chunk(name, data):
    return name + struct.pack("<I", len(data)) + data + bytes(len(data) % 2)


def with_chunks(path, *chunks, pads=True):
    data = Path(path).read_bytes()
    data = (data if pads else data[:-1]) + b"".join(chunks)
    Path(path).write_bytes(data[:4] + struct.pack("<I", len(data) - 8) + data[8:])
    return path


def bext(samples, description=b""):
    return chunk(b"bext", struct.pack("<256s82xQ256x", description, samples))


def ixml(**fields):
    return chunk(b"iXML", "".join(f"<{k}>{v}</{k}>" for k, v in fields.items()).encode())


def test_the_slate_is_carried_on_and_no_loudness_is_claimed(bss):
    described = bext(5, b"zSCENE=12A\r\nzTAKE=1\r\nzTRK3=Boom\r\nzTRK6=Anna\r\n")
    with_chunks(bss.write("mix.wav", MIX), described, ixml(PROJECT="R&amp;D", TAKE=3, TAPE="A1"))
    bss(*QUICK, "mix.wav", "--export", "mix")
    bss("revise", "separated/mix", "--name", "1=Ben", "-o", "new")
    assert open_audio(Path("mix.wav")).names == ("Boom", "Anna")
    for path in ("separated/mix/source1.wav", "new/mixdown.wav"):
        notes = WavInfoReader(path).ixml
        assert (notes.project, notes.scene, notes.take, notes.tape) == ("R&D", "12A", "3", "A1")
        loudness = Path(path).read_bytes().partition(b"bext")[2][4 + 412 :][:10]
        assert loudness == b"\xff\x7f" * 5


def test_chunks_after_odd_audio_without_its_pad_byte_are_found(bss):
    path = with_chunks(bss.write("odd.wav", MIX[:, 0], subtype="PCM_24"), bext(START), pads=False)
    file = open_audio(path)
    assert (file.timecode.samples, file.length, file.notices) == (START, len(MIX), ())


def test_a_pulled_up_stamp_keeps_its_own_rate(bss):
    speed = ixml(TIMESTAMP_SAMPLE_RATE=8008, TIMECODE_RATE="30/1")
    with_chunks(bss.write("mix.wav", MIX), bext(36_000 * 8008), speed)
    bss(*QUICK, "mix.wav", "--export", "reaper")
    assert "PROJOFFS 36000.0" in Path("separated/mix/project.rpp").read_text()
    written = WavInfoReader("separated/mix/source1.wav")
    assert written.bext.time_reference == 36_000 * 8008
    assert written.ixml.raw_xml.findtext("SPEED/TIMESTAMP_SAMPLE_RATE") == "8008"


def test_parts_at_23_976_meet_across_midnight(bss):
    day, speed = 86_400 * 8008, ixml(TIMECODE_RATE="24000/1001", TIMECODE_FLAG="NDF")
    with_chunks(bss.write("a.wav", MIX[:16_000]), bext(day - 100), speed)
    with_chunks(bss.write("b.wav", MIX[16_000:]), bext(15_900), speed)
    (report,) = bss.json(*QUICK, "--join", "a.wav", "b.wav")
    assert (report["input"]["time_reference"], report["warnings"]) == (day - 100, [])


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")
@pytest.mark.parametrize(
    ("frame_rate", "stamp", "mode"),
    [("25/1", "10:00:01:05", "5 2 -1 25 0"), ("30000/1001", "01:01:00;02", "5 3 -1 30 1")],
)
def test_a_camera_s_timecode_reaches_the_projects(bss, frame_rate, stamp, mode):
    picture = ["-f", "lavfi", "-i", f"color=s=16x16:r={frame_rate}:d=4", "-c:v", "mjpeg"]
    coding = ["-c:a", "pcm_s16le", "-timecode", stamp, "mix.mov"]
    subprocess.run(["ffmpeg", "-v", "error", "-i", bss.write("a.wav", MIX), *picture, *coding])
    bss(*QUICK, "mix.mov", "--export", "otio", "--export", "reaper")
    start = otio.adapters.read_from_file("separated/mix/timeline.otio").global_start_time
    assert start.round().to_timecode(start.rate, ";" in stamp) == stamp
    assert f"TIMEMODE {mode}" in Path("separated/mix/project.rpp").read_text()


def test_a_timeline_without_a_frame_rate_gets_a_video_s_and_clips_named_as_their_files(bss):
    bss(*QUICK, bss.write("mix.wav", MIX), "--export", "otio")
    clips = otio.adapters.read_from_file("separated/mix/timeline.otio").find_clips()
    assert {clip.duration().rate for clip in clips} == {25}
    assert [(clip.name, clip.media_reference.target_url) for clip in clips] == [
        (name, name) for name in ("source1.wav", "source2.wav")
    ]
