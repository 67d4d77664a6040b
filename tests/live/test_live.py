"""`bss live` and `LiveSeparator`."""

import io
import signal
import subprocess
import threading
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf

from bss_cli import LiveSeparator, UsageError, apply_filters, separate
from bss_cli.live import separator as module
from tests import synthetic
from tests.synthetic import RATE, error_db

PARTS = synthetic.images(seconds=8)
MIX = synthetic.mixed(PARTS)
BINARY = {"stdin": subprocess.PIPE, "text": False}


def streamed(audio, size=10**9, **options):
    live = LiveSeparator(RATE, audio.shape[1], "gl3lo", **{"wait": True} | options)
    blocks = [live.process(audio[k : k + size]) for k in range(0, len(audio), size)]
    return np.concatenate([*blocks, live.finish()]), live


@cache
def learned():
    return streamed(MIX)[0]


def test_it_passes_the_sound_through_and_then_separates_in_one_order():
    outputs = learned()
    assert outputs.shape == MIX.shape
    assert error_db(outputs[: 2 * RATE], MIX[: 2 * RATE]) < -100
    seconds = [slice(k * RATE, (k + 1) * RATE) for k in range(4, 8)]
    errors = [[error_db(outputs[s].T, PARTS[::way, s, 0]) for s in seconds] for way in (1, -1)]
    assert np.max(errors, axis=1).min() < -10


def test_the_size_of_the_blocks_changes_nothing():
    assert error_db(streamed(MIX, 333)[0], learned()) < -80


def test_filters_that_come_in_another_order_keep_the_outputs_order(monkeypatch):
    from bss_cli.live import learning

    plain, calls = learning._shortsighted, []

    def swapping(filters, ahead):  # called on the new filters, and then on the blend
        calls.append(None)
        return plain(filters[::-1] if len(calls) % 4 == 2 else filters, ahead)

    monkeypatch.setattr(learning, "_shortsighted", swapping)
    assert error_db(streamed(MIX)[0], learned()) < -60


def test_a_change_of_filters_does_not_click(monkeypatch):
    signs = iter([-1, 1] * 9)
    monkeypatch.setattr(
        module, "relearned", lambda *_: next(signs) * np.eye(2, dtype="f")[..., None]
    )
    tone = np.cos(np.arange(6 * RATE) * 2 * np.pi * 50 / RATE)[:, None] * [1, 1]
    outputs = streamed(tone)[0]
    assert error_db(outputs[3 * RATE :][:400], -tone[:400]) < -80
    assert np.abs(np.diff(outputs, axis=0)).max() < 1.05 * np.abs(np.diff(tone, axis=0)).max()


def test_the_sound_goes_on_while_learning_is_stuck(monkeypatch):
    stuck, now = threading.Event(), iter(range(0, 10**6, 100))
    monkeypatch.setattr(module, "relearned", lambda *_: stuck.wait())
    monkeypatch.setattr(module.time, "monotonic", lambda: next(now))  # no time to spare
    try:
        outputs, live = streamed(MIX, 256, wait=False)
    finally:
        stuck.set()
    assert error_db(outputs, MIX) < -100
    assert live.delay <= 0.25 * RATE


def test_silence_and_bad_samples_spoil_nothing():
    audio = np.r_[np.zeros((3 * RATE, 2)), MIX, np.zeros((12 * RATE, 2)), MIX[:RATE]]
    audio[100] = np.nan
    outputs, live = streamed(audio, memory_seconds=6)
    assert synthetic.si_sdr(outputs[-RATE:], PARTS[:, :RATE]) > 8
    assert [notice.code for notice in live.warnings] == ["bad-samples"]


def test_a_monologue_does_not_make_it_forget_the_other_talker():
    alone = synthetic.mixed(PARTS[:1])
    outputs = streamed(np.r_[MIX, alone, MIX[:RATE]], memory_seconds=4)[0]
    assert synthetic.si_sdr(outputs[-RATE:], PARTS[:, :RATE]) > 8


def test_what_cannot_be_learned_is_told_once():
    outputs, live = streamed(np.tile(MIX[:, :1], (2, 2)))
    assert error_db(outputs[: len(MIX), 0], MIX[:, 0]) < -100
    assert [notice.code for notice in live.warnings] == ["not-learned"]


@pytest.mark.parametrize("options", [{"sources": 3}, {"recipe": "adaptive"}, {"memory_seconds": 0}])
def test_what_cannot_work_is_refused(options):
    with pytest.raises(UsageError):
        LiveSeparator(RATE, 2, **options)


def test_with_filters_the_command_equals_apply(bss):
    bss.write("mix.wav", MIX)
    bss("separate", "mix.wav", "-c", "gl3lo")
    process = bss.start("live", "--raw", f"f32le,{RATE},2", "--filters", "separated/mix", **BINARY)
    output = process.communicate(MIX.tobytes() + b"\0\0\0")[0]
    assert error_db(np.frombuffer(output, "<f4").reshape(-1, 2), bss.sources()) < -100


def test_odd_filters_with_spare_microphones_equal_apply():
    audio = synthetic.mixed(synthetic.images(2, 3))
    taps = separate(audio, RATE, "gl1", sources=2).filters[..., 1:]
    assert error_db(streamed(audio, 500, filters=taps)[0], apply_filters(taps, audio, RATE)) < -100


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "FLOAT"])
def test_a_wav_stream_keeps_its_format_and_its_very_samples(bss, subtype):
    path = bss.write("mix.wav", 2 * MIX[:RATE], subtype=subtype)
    output = bss.start("live", "-n", 1, **BINARY).communicate(path.read_bytes() + b"LIST\0\0\0\0")[
        0
    ]
    assert sf.info(io.BytesIO(output)).subtype == subtype
    np.testing.assert_allclose(sf.read(io.BytesIO(output))[0], bss.read(path)[:, 0], atol=3e-7)


def test_ctrl_c_leaves_a_whole_file_and_a_closed_pipe_ends_it_quietly(bss):
    header = bytearray(bss.write("mix.wav", MIX, subtype="PCM_16").read_bytes())
    header[40:44] = b"\xff" * 4  # as a recorder writes it
    with Path("out.wav").open("wb") as file:
        process = bss.start("live", "-q", "-c", "gl1", stdout=file, **BINARY)
        process.stdin.write(header)  # more than a pipe holds, so it returns once `bss` is reading
        process.stdin.flush()
        process.send_signal(signal.SIGINT)
        assert (process.wait(), process.communicate()[1]) == (130, b"")
    size = int.from_bytes(Path("out.wav").read_bytes()[40:44], "little")
    assert RATE < size == Path("out.wav").stat().st_size - 44

    process = bss.start("live", "-q", **BINARY)
    process.stdout.close()
    process.stdin.write(header[:4000])
    process.stdin.flush()
    assert (process.wait(), process.stderr.read()) == (0, b"")


def test_samples_without_a_header_are_named(bss):
    process = bss.start("live", **BINARY)
    assert b"add --raw" in process.communicate(MIX[:99].tobytes())[1]


def test_a_pop_at_the_start_does_not_delay_the_separation():
    pop = np.exp(-np.arange(len(MIX)) / (0.1 * RATE))[:, None] * [90, 80] * MIX.std()
    outputs, late = streamed(MIX + pop)[0], slice(5 * RATE, None)
    assert min(error_db(outputs[late].T, PARTS[::way, late, 0]) for way in (1, -1)) < -10


def test_the_output_is_never_much_louder_than_the_input(monkeypatch):
    difference = np.array([[100, -100], [0, 1]], "f")[..., None]
    monkeypatch.setattr(module, "relearned", lambda *_: difference)
    audio = MIX[:, [0, 0]] * 0.2 / np.abs(MIX).max()
    audio[5 * RATE :, 1] *= 4
    outputs = streamed(audio)[0]
    assert np.abs(outputs).max() <= 1.41 * np.abs(audio).max()
    assert error_db(outputs[:, 1], audio[:, 1]) < -40


def test_a_pipe_that_claims_to_be_seekable_gets_one_header():
    import os

    from bss_cli.audio.streams import raw_stream
    from bss_cli.cli.live import _pump

    class WindowsPipe(io.FileIO):
        seekable, tell, seek = (lambda _: True), (lambda _: 0), (lambda *_: 0)

    reading, writing = os.pipe()
    with WindowsPipe(writing, "w") as sink:
        _pump([MIX[:100]], LiveSeparator(RATE, 2), sink, raw_stream(f"s16le,{RATE},2"), True)
    with open(reading, "rb") as pipe:
        assert pipe.read().count(b"RIFF") == 1
