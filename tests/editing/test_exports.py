"""Editors' projects, and the mixdown."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import opentimelineio as otio
import pyloudnorm
import pytest
import rpp
import soundfile as sf
from scipy.signal import resample_poly

import bss_cli
from bss_cli.core.dsp.blocks import gather, in_memory
from bss_cli.outputs.finishing.loudness import integrated_lufs, k_weighting, weighted_powers
from bss_cli.outputs.finishing.mixdown import mix_down
from tests.broadcast import as_bwf
from tests.synthetic import RATE, conversation, error_db, mixed, talker

START = 36_000


def exported(bss, *options):
    as_bwf(bss.write("mix.wav", mixed(conversation(), 30)), START * RATE, frame_rate="25/1")
    (report,) = bss.json("separate", "mix.wav", "-c", "adaptive", *options)
    return report, Path(shutil.move("separated/mix", "moved"))


@pytest.mark.parametrize(("encoding", "kind"), [("float", "WAVE"), ("flac", "FLAC")])
def test_a_reaper_project_has_the_tracks_and_turns_and_can_be_moved(bss, encoding, kind):
    report, folder = exported(bss, "--export", "reaper", "--format", encoding)
    project = rpp.loads((folder / "project.rpp").read_text())
    assert float(project.find("PROJOFFS")[1]) == START
    tracks = project.findall("TRACK")
    assert [track.find("MUTESOLO")[1] for track in tracks] == ["0", "0", "0", "1"]
    for item in (track.find("ITEM") for track in tracks):
        source = item.find("SOURCE")
        assert source.attrib == [kind]
        assert sf.info(folder / source.find("FILE")[1]).duration == float(item.find("LENGTH")[1])
    markers = project.findall("MARKER")
    regions = [
        (a[3], float(a[2]), float(b[2])) for a, b in zip(markers[::2], markers[1::2], strict=True)
    ]
    assert regions == [tuple(turn.values()) for turn in report["turns"]]


def test_a_timeline_has_the_tracks_and_turns_at_the_timecode(bss):
    report, folder = exported(bss, "--export", "otio")
    timeline = otio.adapters.read_from_file(str(folder / "timeline.otio"))
    assert timeline.global_start_time.to_timecode() == "10:00:00:00"
    assert timeline.global_start_time.rate == 25
    turns = []
    for track in timeline.audio_tracks():
        (clip,) = track
        seconds = sf.info(folder / clip.media_reference.target_url).duration
        assert track.duration().to_seconds() == pytest.approx(seconds)
        for marker in clip.markers:
            span = clip.transformed_time_range(marker.marked_range, track)
            times = (round(t.to_seconds(), 3) for t in (span.start_time, span.end_time_exclusive()))
            turns.append((track.name, *times))
    assert sorted(turns) == sorted(tuple(turn.values()) for turn in report["turns"])


def test_a_missing_extra_is_named_before_any_work(bss, monkeypatch):
    monkeypatch.setattr("bss_cli.errors.find_spec", lambda _: None)
    assert ".[otio]" in bss("separate", "absent.wav", "--export", "otio", status=2).stderr


def test_the_k_weighting_is_the_standards():
    high_pass, shelf = k_weighting(48_000)
    np.testing.assert_allclose(high_pass, [1, -2, 1, 1, -1.99004745, 0.99007225], atol=1e-6)
    expected = [1.53512486, -2.69169619, 1.19839281, 1, -1.69065929, 0.73248077]
    np.testing.assert_allclose(shelf, expected, atol=1e-5)


@pytest.mark.parametrize("rate", [16_000, 44_100])
def test_loudness_agrees_with_pyloudnorm(rate):
    signal = talker(np.random.default_rng(0), 20, rate) * np.repeat([0.1, 0.001], 10 * rate)
    ours = integrated_lufs(weighted_powers(in_memory(signal[:, None], rate), rate // 10)[:, 0])
    assert ours == pytest.approx(
        pyloudnorm.Meter(rate, "DeMan").integrated_loudness(signal), abs=0.05
    )


@pytest.mark.parametrize("level", [1e-6, 100])
def test_people_are_equally_loud_whatever_their_levels_and_shares(level):
    rate, random = 48_000, np.random.default_rng(1)
    spans = [np.array([[0.0, 20]]), np.array([[22.0, 27]]), np.empty((0, 2))]
    sources = random.normal(0, 1e-3, (30 * rate, 3))
    sources[: 20 * rate, 0] += talker(random, 20, rate)
    sources[22 * rate : 27 * rate, 1] += talker(random, 5, rate) / 20
    sources[5 * rate : 5 * rate + 4, 0] = 30, 30, -30, -30  # its true peak is between samples
    sources[28 * rate : 29 * rate, 1] += random.normal(0, 0.02, rate)  # leakage, outside the turns
    mix = gather(mix_down(in_memory(sources * level, rate), spans).audio)[:, 0].astype(float)
    loudness = pyloudnorm.Meter(rate).integrated_loudness
    assert loudness(mix) == pytest.approx(-16, abs=0.15)
    assert loudness(mix[: 20 * rate]) == pytest.approx(
        loudness(mix[22 * rate : 27 * rate]), abs=0.7
    )
    assert loudness(mix[28 * rate : 29 * rate]) < -36
    assert -2 < 20 * np.log10(np.abs(resample_poly(mix, 8, 1)).max()) < -1


def test_silence_mixes_down_to_silence():
    mix = mix_down(in_memory(np.zeros((RATE, 2)), RATE), None)
    assert (mix.loudness_lufs, gather(mix.audio).any()) == (None, False)


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")
def test_ffmpeg_finds_the_mixdown_on_target_and_the_api_gives_the_same(bss):
    report, folder = exported(bss, "--export", "mix")
    command = [
        "ffmpeg",
        "-i",
        folder / "mixdown.wav",
        "-af",
        "ebur128=peak=true",
        "-f",
        "null",
        "-",
    ]
    log = subprocess.run(command, capture_output=True, text=True).stderr.partition("Summary")[2]
    assert float(re.search(r"I: +(\S+)", log)[1]) == pytest.approx(-16, abs=0.15)
    assert report["mixdown"]["loudness_lufs"] == pytest.approx(-16, abs=0.05)
    assert float(re.search(r"Peak: +(\S+)", log)[1]) < -1
    again = bss_cli.mixdown(bss_cli.separate(*bss_cli.read_audio("mix.wav"), "adaptive"))
    assert error_db(again, bss.read(folder / "mixdown.wav")) < -80
