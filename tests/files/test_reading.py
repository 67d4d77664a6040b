"""Every ordinary file gives the clean file's result, and every unusable one a reason."""

import struct
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf
from scipy.io import wavfile
from scipy.signal import butter, resample_poly, sosfilt

from bss_cli import separate
from bss_cli.audio import riff
from bss_cli.audio.reading import open_audio
from bss_cli.core.dsp.blocks import gather
from tests import synthetic
from tests.synthetic import convolved, error_db, mixed, si_sdr

PARTS = synthetic.images()
MIX = mixed(PARTS)


@cache
def clean_db(recipe):
    return si_sdr(separate(MIX, 8000, recipe).sources, PARTS)


def warned(result):
    return [warning["code"] for warning in result["warnings"]]


@pytest.mark.parametrize(
    ("name", "subtype", "options"),
    [
        ("a.wav", "PCM_16", {}),
        ("a.wav", "PCM_24", {}),
        ("a.wav", "PCM_32", {}),
        ("a.wav", "DOUBLE", {}),
        ("a.WAV", "PCM_24", {"format": "WAVEX"}),
        ("a.wav", "FLOAT", {"format": "RF64"}),
        ("a.wav", "PCM_16", {"endian": "BIG"}),
        ("a.flac", "PCM_24", {}),
        ("a.aiff", "PCM_16", {}),
        ("[bold]tâke 1.2 [x].wav", "FLOAT", {}),
    ],
)
def test_formats(bss, name, subtype, options):
    bss.write(f"in/{name}", MIX * 0.95 / np.abs(MIX).max(), subtype=subtype, **options)
    result = bss("separate", "in", "-c", "gl3lo")
    assert name in result.stdout
    assert "warning" not in result.stderr
    sources = bss.sources(f"separated/{Path(name).stem}")
    assert si_sdr(sources, PARTS) > clean_db("gl3lo") - 1


@pytest.mark.parametrize(
    ("name", "subtype"), [("a.wav", "PCM_U8"), ("a.ogg", None), ("a.mp3", None)]
)
def test_lossy_formats_lose_no_more_than_their_coding_noise(bss, name, subtype):
    decoded, _ = sf.read(bss.write(name, MIX, subtype=subtype), dtype="float32")
    bss("separate", name, "-c", "gl3lo")
    allowed = si_sdr(separate(decoded, 8000, "gl3lo").sources, PARTS)
    assert si_sdr(bss.sources("separated/a"), PARTS) == pytest.approx(allowed, abs=0.1)
    assert allowed > 3


def test_a_name_that_is_not_utf8(bss):
    bss.write("in/caf\udce9.wav", MIX)
    process = bss.start("separate", "in", "-c", "gl1")
    assert "1 done" in process.communicate()[0]
    assert bss.sources("separated/caf\udce9").shape == MIX.shape


def wav_bytes(samples, width=2, bits=16, size=None, before=b"", after=b""):
    form = struct.pack("<HHIIHH", 1, 2, 8000, 16_000 * width, 2 * width, bits)
    body = b"WAVE" + before + b"fmt " + struct.pack("<I", 16) + form + b"data"
    body += struct.pack("<I", len(samples) if size is None else size) + samples + after
    return b"RIFF" + struct.pack("<I", len(body) if size is None else size) + body


PCM = (MIX * 32768).astype("<i2")
BEXT, IXML = (
    b"bext" + struct.pack("<I", 603) + bytes(604),
    b"iXML" + struct.pack("<I", 5000) + bytes(5000),
)


@pytest.mark.parametrize(
    ("data", "length", "warnings"),
    [
        (wav_bytes(PCM.tobytes(), before=BEXT, after=IXML), 32_000, []),
        (wav_bytes(PCM.tobytes(), size=0), 32_000, ["unfinished-file"]),
        (wav_bytes(PCM.tobytes(), size=0xFFFF_FFFF), 32_000, ["unfinished-file"]),
        (wav_bytes(PCM.tobytes(), size=8000), 32_000, ["unfinished-file"]),
        (wav_bytes(PCM.tobytes())[:-4001], 30_999, ["truncated-file"]),
        (wav_bytes((PCM.astype("<i4") << 16).tobytes(), 4, 24), 32_000, []),
        (wav_bytes((PCM.astype("<i4") << 8).tobytes(), 4, 24), 32_000, []),
        (wav_bytes((PCM.astype("<i8") << 48).tobytes(), 8, 64), 32_000, []),
    ],
    ids=["bwf", "size 0", "size max", "stale size", "cut", "24 high", "24 low", "64 bit"],
)
def test_odd_and_damaged_wav_files(bss, data, length, warnings):
    Path("mix.wav").write_bytes(data)
    np.testing.assert_array_equal(gather(open_audio(Path("mix.wav"))), PCM[:length] / 32768)
    (result,) = bss.json("separate", "mix.wav", "-c", "gl3lo")
    assert warned(result) == warnings
    assert error_db(bss.sources(), separate(PCM[:length] / 32768, 8000, "gl3lo").sources) < -100


@pytest.mark.parametrize("name", ["a.flac", "a.aiff", "a.ogg", "a.mp3", "a.rf64"])
def test_other_truncated_formats_give_what_is_there(bss, name):
    data = bss.write(name, MIX, subtype=None).read_bytes()
    Path(name).write_bytes(data[: len(data) * 3 // 4])
    (result,) = bss.json("separate", name, "-c", "gl3lo")
    assert warned(result) == ["truncated-file"]
    assert 16_000 <= len(bss.sources("separated/a")) < 25_000


def test_a_long_mp3_is_decoded_without_seams(bss):
    path = bss.write("a.mp3", np.tile(MIX, (10, 1)), subtype=None)
    np.testing.assert_allclose(
        gather(open_audio(path)), sf.read(path)[0], atol=1e-5
    )  # two decoders


@pytest.mark.parametrize("recipe", ["gl3lo", "auto"])
@pytest.mark.parametrize("gains", [1e-6, 32768, [1, -1], [1, 0.003], [0.01, 1]], ids=str)
def test_levels(bss, recipe, gains):
    audio = (MIX * gains).astype(np.float32)
    (result,) = bss.json("separate", bss.write("mix.wav", audio), "-c", recipe)
    assert warned(result) == []
    assert si_sdr(bss.sources(), PARTS) > clean_db(recipe) - 1
    assert error_db(convolved(bss.filters(), audio), bss.sources()) < -80


# Like speech, and unlike PARTS, these have nothing near 0 Hz that an offset's removal would take.
VOICES = sosfilt(butter(4, 100, "high", fs=8000, output="sos"), PARTS, axis=1)


@pytest.mark.parametrize("recipe", ["gl3lo", "auto"])
def test_a_dc_offset_of_a_tenth_of_the_level_costs_nothing(bss, recipe):
    audio = mixed(VOICES) + np.float32([0.007, -0.004])
    (result,) = bss.json("separate", bss.write("mix.wav", audio), "-c", recipe)
    clean = si_sdr(separate(mixed(VOICES), 8000, recipe).sources, VOICES)
    assert warned(result) == []
    assert si_sdr(bss.sources(), VOICES) > clean - 1
    assert error_db(convolved(bss.filters(), audio), bss.sources()) < -80


def test_a_dc_offset_louder_than_the_sound_is_reported_and_makes_no_thump(bss):
    (result,) = bss.json("separate", bss.write("mix.wav", mixed(VOICES) + np.array([0.1, -0.05])))
    assert warned(result) == ["dc-offset"]
    assert np.abs(bss.sources().mean(axis=0)).max() < 1e-4
    assert np.abs(bss.sources()).max() < 1.2 * np.abs(VOICES).max()
    assert si_sdr(bss.sources(), VOICES) > 20


@pytest.mark.parametrize("recipe", ["gl3lo", "auto"])
def test_long_digital_silence(bss, recipe):
    bss.write("mix.wav", np.pad(MIX, ((300_000, 400_000), (0, 0))))
    bss("separate", "mix.wav", "-c", recipe)
    assert si_sdr(bss.sources()[300_000:-400_000], PARTS) > clean_db(recipe) - 1


@pytest.mark.parametrize("recipe", ["gl3lo", "auto"])
def test_upsampled_audio_with_empty_bands(bss, recipe):
    bss.write("mix.wav", resample_poly(MIX, 3, 1, axis=0), 24_000, "PCM_24")
    bss("separate", "mix.wav", "-c", recipe)
    assert si_sdr(bss.sources(), resample_poly(PARTS, 3, 1, axis=1)) > clean_db(recipe) - 1


def test_clipping_is_reported(bss):
    (result,) = bss.json("separate", bss.write("mix.wav", MIX.clip(-0.25, 0.25)), "-c", "gl3lo")
    assert warned(result) == ["clipping"]


HISS = np.random.default_rng(0).normal(0, 1e-4, len(MIX))


@pytest.mark.parametrize(
    ("columns", "used", "warnings"),
    [
        ([*MIX.T, 0 * HISS], [1, 2], ["dead-channel"]),
        ([MIX[:, 0], HISS, MIX[:, 1]], [1, 3], ["dead-channel"]),
        ([0 * HISS + 0.1, *MIX.T], [2, 3], ["dead-channel", "reference-moved"]),
        ([MIX[:, 0], -0.5 * MIX[:, 0], MIX[:, 1]], [1, 3], ["duplicate-channel"]),
        ([*MIX.T, MIX.mean(axis=1)], [1, 2], ["duplicate-channel"]),
    ],
    ids=["zeros", "hiss", "dead reference", "copy", "mixdown"],
)
def test_unusable_channels_are_left_out(bss, columns, used, warnings):
    audio = np.transpose(columns)
    (result,) = bss.json("separate", bss.write("mix.wav", audio), "-c", "gl3lo")
    assert (result["channels_used"], warned(result)) == (used, warnings)
    assert si_sdr(bss.sources(), PARTS) > clean_db("gl3lo") - 1
    assert error_db(convolved(bss.filters(), audio), bss.sources()) < -80


def test_picked_and_stacked_channels_give_the_same_sources(bss):
    bss.write("wide.wav", np.c_[MIX[:, 0], 100 * HISS, MIX[:, 1]])
    for number in (1, 2):
        bss.write(f"take/mic{number}.wav", MIX[:, number - 1])
    bss("separate", "wide.wav", "--channels", "1,3", "-c", "gl3lo")
    bss("separate", "--stack", "take/mic1.wav", "take/mic2.wav", "-c", "gl3lo")
    bss("separate", "--stack", "take", "-c", "gl3lo")
    expected = separate(MIX, 8000, "gl3lo").sources
    for folder in ("wide", "mic1", "take"):
        assert error_db(bss.sources(f"separated/{folder}"), expected) < -100


def damaged(value):
    audio = MIX.copy()
    audio[12_000, 1] = value
    return audio


@pytest.mark.parametrize(
    ("audio", "options", "words"),
    [
        (MIX[:, 0], [], ["mono", "--stack"]),
        (MIX[:, [0, 0]], [], ["identical to channel 1"]),
        (MIX * [1, 0], [], ["channel 2 is dead"]),
        (MIX, ["-n", 3, "-c", "auto"], ["3 sources", "it has 2"]),
        (MIX, ["--channels", "1,3"], ["it has 2 channels"]),
        (MIX, ["--set", "array.positions_m=[0, 1, 2]"], ["2 channels", "3 positions"]),
        (0 * MIX, [], ["silent"]),
        (MIX[:100], [], ["too short", "minimum is 0.5 s"]),
        (MIX[:0], [], ["too short"]),
        (MIX, ["--set", "stft.frame_ms=8000"], ["too short", "minimum is 8 s"]),
        (MIX, ["--set", "stft={frame: 262144, zero_padding: 2}"], ["limit of 262144"]),
        (damaged(np.nan), [], ["NaN", "sample 12000", "channel 2", "1.500 s"]),
        (damaged(-np.inf), [], ["Inf", "sample 12000"]),
        (np.zeros((4000, 65)), [], ["65 channels", "limit of 64"]),
        (np.random.default_rng(0).random((4000, 17)), [], ["17 channels", "limit of 16", "-n"]),
        (np.random.default_rng(0).random((4000, 17)), ["-c", "auto"], ["17 sources", "-n"]),
    ],
    ids=lambda value: value[0] if isinstance(value, list) and value else "",
)
def test_unusable_audio_is_refused_with_its_cause(bss, audio, options, words):
    (line,) = bss("separate", bss.write("bad.wav", audio), *options, status=1).stderr.splitlines()
    for word in ["bad.wav", *words]:
        assert word in line
    assert not Path("separated").exists()


@pytest.mark.parametrize("data", [b"", b"not audio at all" * 9, b"RIFF\0\0\0\0WAVEfmt "])
def test_what_is_not_audio_is_refused(bss, data):
    Path("bad.wav").write_bytes(data)
    assert "bad.wav: not audio" in bss("separate", "bad.wav", status=1).stderr


@pytest.mark.filterwarnings("ignore::scipy.io.wavfile.WavFileWarning")
def test_the_format_samples_have_their_right_values(bss, shared):
    for path in sorted(shared.glob("wav-samples/*/*.wav")):
        message = bss("separate", path, status=1).stderr
        if "no-data" in path.name or "incomplete" in path.name:
            assert "not audio" in message
            continue
        assert "too short" in message
        if "24bit-4byte" in path.name:  # SciPy misreads these; the values are their maker's
            expected = np.array([-96, 23_052, 8_388_607, -8_360_672]) / 2**23
        elif "ulaw" in path.name or "inconsistent" in path.name:  # SciPy refuses these
            expected = sf.read(path)[0]
        else:
            expected = wavfile.read(path)[1]
            if expected.dtype.kind != "f":
                half = 2.0 ** (8 * expected.itemsize - 1)
                expected = expected / half - (expected.dtype.kind == "u")
        found = gather(open_audio(path))
        np.testing.assert_allclose(found.ravel(), expected.ravel(), atol=1e-7, err_msg=path.name)


@pytest.mark.parametrize("container", ["WAV", "WAVEX", "RF64"])
def test_the_quick_reader_of_24_bits_equals_libsndfile(bss, monkeypatch, container):
    monkeypatch.setattr(riff, "_MANY_SAMPLES", 0)  # as for a long file
    audio = np.r_[np.random.default_rng(0).uniform(-1, 1, (300_001, 3)), [[-1, 1, -(2.0**-23)]]]
    path = Path(bss.write("mix.wav", audio, subtype="PCM_24", format=container))
    assert riff.wav_layout(path).is_long_and_packed
    assert (gather(open_audio(path)) == sf.read(path, dtype="float32")[0]).all()
