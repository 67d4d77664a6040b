"""Every sample keeps its time and its channel, whatever the container."""

import json
import subprocess
from dataclasses import replace
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile as sf
from scipy.signal import correlate

from bss_cli import InputError, read_filters, write_filters
from bss_cli.audio import decoding
from bss_cli.audio.reading import open_audio
from bss_cli.audio.timestamps import find_gaps
from bss_cli.core.dsp.blocks import gather, runs
from tests import synthetic

RATE = 48_000
GAP = "aselect='not(between(t,1.5,2))'"


def lag(audio, start, channel=0):
    """How many samples late half a second of the mixture is."""
    first = round(start * RATE)
    piece = sf.read("mix.wav", RATE // 2, first)[0][:, channel]
    return correlate(audio[:, channel], piece, "valid").argmax() - first


def notices(file):
    return {notice.code: notice.message for notice in file.notices}


@pytest.mark.parametrize("suffix", ["webm", "ts", "m4a", "mka", "mpg", "opus", "ogg"])
def test_audio_after_a_gap_keeps_its_time(encode, suffix):
    file = open_audio(encode(f"-af {GAP}", f"gap.{suffix}"))
    audio = gather(file)
    assert abs(lag(audio, 3.4) - lag(audio, 0.5)) <= RATE / 1000
    assert list(notices(file)) == ["filled-gaps"]
    assert np.diff(runs(audio[:, 0] == 0)).max() == pytest.approx(RATE / 2, abs=1100)


def test_a_gap_in_one_track_is_filled_to_the_sample(encode, monkeypatch):
    monkeypatch.setattr(decoding, "_KEPT_SAMPLES", 0)  # as for a long file
    graph = f"[0]asetnsamples=1024:p=0,channelsplit[a][b];[b]{GAP}[c]"
    file = open_audio(encode(f"-filter_complex {graph} -map [a] -map [c] -c:a pcm_f32le", "a.mka"))
    expected = sf.read("mix.wav")[0]
    expected[71 * 1024 : 94 * 1024, 1] = 0
    np.testing.assert_array_equal(gather(file), expected)
    assert "from 1.515 to 2.005 s" in notices(file)["filled-gaps"]


@pytest.mark.parametrize(("name", "packet"), [("a.m4a", 80), ("a.m4a", 1), ("a.flac", 20)])
def test_a_packet_that_cannot_be_decoded_leaves_silence(encode, name, packet):
    with av.open(path := encode("", name)) as container:
        lost = bytes(list(container.demux())[packet])
    path.write_bytes(path.read_bytes().replace(lost, b"\xaa" * len(lost)))
    file = open_audio(path)
    assert lag(gather(file), 3.4) == 0
    assert "filled-gaps" in notices(file) and "truncated-file" not in notices(file)


def test_jitter_drift_a_stray_timestamp_and_a_restart_are_no_gaps():
    sizes, clock = np.full(3000, 960), np.arange(3000) * 0.02
    times = np.round(clock * 1.0003 + np.random.default_rng(0).uniform(0, 0.015, 3000), 3)
    times[500], times[600] = 9999, np.nan
    times[1000:] -= 20
    assert find_gaps(times, sizes, RATE, 0.001) == {}
    times[2000:] += 0.1
    assert find_gaps(times, sizes, RATE, 0.001) == {2000: pytest.approx(4800, abs=300)}


def test_an_absurd_jump_is_refused(encode):
    path = encode("-af asetpts=PTS+gt(T\\,2)*50000/TB -c:a pcm_s16le", "jump.mka")
    with pytest.raises(InputError, match="timestamps jump by 50000 s, beside 4 s of audio"):
        open_audio(path)


@pytest.mark.parametrize("suffix", ["mkv", "mov", "ts"])
def test_audio_that_starts_after_the_picture_keeps_its_offset(bss, encode, suffix):
    codec = "aac" if suffix == "ts" else "pcm_s16le"
    inputs = "-f lavfi -i color=s=32x32:d=5 -itsoffset 0.5 -i mix.wav -map 1 -map 2"
    path = encode(f"{inputs} -c:v mpeg4 -c:a {codec}", f"late.{suffix}")
    (report,) = bss.json("separate", path, "-c", "gl1")
    assert lag(bss.sources("separated/late").sum(axis=1, keepdims=True), 2) == RATE / 2
    assert report["input"]["start_seconds"] == pytest.approx(0.5, abs=0.025)


def test_cover_art_is_no_picture(encode):
    art = "-f lavfi -i color=s=32x32:d=0.04 -map 0 -map 1 -c:v png -disposition:v attached_pic"
    assert lag(gather(open_audio(encode(art, "cover.mp3"))), 2) == 0


@pytest.mark.parametrize("channels", [3, 4, 5, 6, 7, 8])
@pytest.mark.parametrize("codec", ["libvorbis", "libopus", "libopus -mapping_family 255"])
def test_ogg_has_the_channel_order_of_webm(bss, encode, channels, codec):
    tones = np.sin(np.arange(RATE)[:, None] * 2 * np.pi * (30 + 10 * np.arange(channels)) / RATE)
    bss.write("mix.wav", tones / 4, RATE)
    layout = {3: "3.0", 4: "quad", 5: "5.0", 6: "5.1", 7: "6.1", 8: "7.1"}[channels]
    ogg = encode(f"-af channelmap=channel_layout={layout} -c:a {codec}", "a.ogg")
    subprocess.run(["ffmpeg", "-v", "error", "-i", ogg, "-c", "copy", "a.webm"], check=True)
    spectra = (np.fft.rfft(gather(open_audio(p)), RATE, axis=0) for p in (ogg, Path("a.webm")))
    from_ogg, from_webm = (np.abs(one).argmax(axis=0).tolist() for one in spectra)
    assert from_ogg == from_webm
    assert len(set(from_ogg)) == channels


def test_filters_and_results_from_before_wav_s_order_keep_their_meaning(bss):
    parts = synthetic.images(2, 6)
    bss.scene(parts=parts)
    for name, audio in {"mix": synthetic.mixed(parts), "r/1": parts[0], "r/2": parts[1]}.items():
        bss.write(f"{name}.ogg", audio, subtype="VORBIS")
    bss.write("stored.wav", sf.read("mix.ogg")[0])  # what earlier releases read
    bss("separate", "stored.wav", "mix.ogg", "-n", 2, "-c", "gl1")
    write_filters("old.wav", replace(read_filters("separated/stored"), wav_order=False))
    for filters, learned in ("old.wav", "stored"), ("separated/mix", "mix"):
        (report,) = bss.json("apply", filters, "mix.ogg", "-o", learned)
        expected = bss.sources(f"separated/{learned}")
        assert synthetic.error_db(bss.sources(f"{learned}/mix"), expected) < -80
        assert ("ogg-order" in json.dumps(report)) == (filters == "old.wav")
    (scores,) = bss.json("eval", "stored/mix", "--refs", "r")
    assert scores["sir"]["mean_improvement_db"] > 8
