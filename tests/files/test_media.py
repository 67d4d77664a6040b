"""Containers and codecs against what ffmpeg decodes, standard input, and raw samples."""

import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf

from bss_cli import InputError
from bss_cli.audio import decoding
from bss_cli.audio.reading import open_audio
from bss_cli.core.dsp.blocks import gather
from tests import synthetic
from tests.synthetic import error_db, mixed

MIX = mixed(synthetic.images())
VIDEO = "-f lavfi -i color=s=32x32:d=6 -c:v mpeg4"


def decoded(path):
    command = ["ffmpeg", "-v", "quiet", "-i", path, "-f", "f32le", "-"]
    return np.frombuffer(subprocess.run(command, capture_output=True).stdout, "<f4").reshape(-1, 2)


def codes(path):
    return [notice.code for notice in open_audio(path).notices]


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ("", "aac.m4a"),
        ("-c:a alac", "alac.m4a"),
        (VIDEO, "video.mp4"),
        (f"{VIDEO} -c:a pcm_s24le", "video.mov"),
        (f"{VIDEO} -c:a flac", "video.mkv"),
        ("-c:a pcm_u8", "bytes.mka"),
        ("-f lavfi -i color=s=720x576:d=4", "video.mxf"),
        ("-c:a pcm_s16le -ar 44100", "pcm.flv"),
        ("", "mp2.mpg"),
        ("", "mp2.ts"),
        ("", "opus.webm"),
        ("-c:a flac", "flac.oga"),
        ("-c:a libmp3lame", "mp3.wav"),
        ("-ar 96000 -c:a pcm_f32le", "float.w64"),
        ("-ar 96000 -c:a pcm_f64le", "double.w64"),
        ("-ss 1 -af apad=pad_dur=10 -q:a 4 -write_xing 0", "no xing.mp3"),
        ("-q:a 4 -f mp3 -", "piped.mp3"),
        ("-f flac -", "piped.flac"),
        ("-f caf -", "piped.caf"),
        ("-f au -", "piped.au"),
        ("-c:a pcm_mulaw -f wav -", "piped.wav"),
    ],
)
def test_a_whole_file_gives_what_ffmpeg_gives_without_a_warning(encode, options, name):
    path = encode(options, name)
    ours, theirs = gather(open_audio(path)), decoded(path)
    if name in ("aac.m4a", "video.mp4"):  # only newer FFmpegs drop the padding of the last frame
        theirs = theirs[: max(len(ours), 4 * 48_000)]
    np.testing.assert_allclose(ours, theirs, atol=1e-4)
    assert codes(path) == []


@pytest.mark.parametrize("suffix", ["mp3", "ogg", "opus"])
def test_joined_files_are_read_to_their_end(encode, suffix):
    parts = (
        encode("", f"a.{suffix}"),
        encode("-ss 1 -q:a 4" if suffix != "opus" else "-ss 1", f"b.{suffix}"),
    )
    (path := Path(f"joined.{suffix}")).write_bytes(b"".join(map(Path.read_bytes, parts)))
    assert open_audio(path).length == pytest.approx(7 * 48_000, abs=4000)
    assert codes(path) == []


def test_a_change_of_format_midway_is_named(encode):
    parts = encode("", "a.mp3"), encode("-ac 1", "b.mp3")
    Path("joined.mp3").write_bytes(b"".join(map(Path.read_bytes, parts)))
    with pytest.raises(InputError, match=r"at 4\.0. s it changes from 2 channels"):
        open_audio(Path("joined.mp3"))


@pytest.mark.parametrize(
    ("options", "name"),
    [
        *(("", f"a.{suffix}") for suffix in ("w64", "au", "caf", "webm", "aiff", "mp3")),
        ("-c:a pcm_mulaw", "a.wav"),
        ("-c:a adpcm_ms", "a.wav"),
        ("-movflags faststart", "a.m4a"),
    ],
)
def test_a_cut_file_is_called_truncated_and_gives_what_is_there(encode, options, name):
    data = (path := encode(options, name)).read_bytes()
    path.write_bytes(data[: len(data) * 3 // 4])
    assert codes(path) == ["truncated-file"]
    assert 2.4 < len(gather(open_audio(path))) / 48_000 < 3.2


def test_a_file_with_packets_that_cannot_be_decoded_is_called_damaged(encode):
    data = bytearray((path := encode("-movflags faststart", "a.m4a")).read_bytes())
    length, middle = len(gather(open_audio(path))), len(data) // 2
    data[middle : middle + 1000] = b"\x55" * 1000
    path.write_bytes(data)
    assert "damaged-file" in codes(path)
    assert len(gather(open_audio(path))) == length


def test_tracks_are_the_microphones_of_one_recording(encode, monkeypatch):
    monkeypatch.setattr(decoding, "_KEPT_SAMPLES", 0)  # as for a long file
    split = "[0]channelsplit[a][b];[b]atrim=start=1[c]"
    path = encode(f"-filter_complex {split} -map [a] -map [c] -c:a pcm_f32le", "tracks.mkv")
    expected = sf.read("mix.wav")[0]
    expected[:48_000, 1] = 0
    np.testing.assert_array_equal(gather(open_audio(path)), expected)


def test_an_empty_track_is_skipped(encode):
    path = encode(
        "-filter_complex [0]atrim=end_sample=0[a] -map [a] -map 0 -c:a pcm_f32le", "a.mka"
    )
    np.testing.assert_array_equal(gather(open_audio(path)), sf.read("mix.wav")[0])
    assert codes(path) == ["skipped-track"]


def test_eight_channels_of_aac_and_a_tag_that_is_not_utf_8(encode):
    path = encode("-ac 8 -metadata title=Zoe -metadata:s title=Zoe -c:a aac", "eight.mka")
    path.write_bytes(path.read_bytes().replace(b"Zoe", b"Zo\xeb"))
    assert gather(open_audio(path)).shape[1] == 8


def test_bw64_and_ambisonic_files_are_read(bss):
    data = bss.write("a.wav", MIX, format="RF64").read_bytes()
    Path("a.wav").write_bytes(b"BW64" + data[4:])
    data = bss.write("b.amb", MIX, format="WAVEX").read_bytes()
    plain, ambisonic = "00001000800000aa00389b71", "2107d3118644c8c1ca000000"
    Path("b.amb").write_bytes(data.replace(bytes.fromhex(plain), bytes.fromhex(ambisonic), 1))
    for name in ("a.wav", "b.amb"):
        np.testing.assert_array_equal(gather(open_audio(Path(name))), MIX)


def test_a_folder_takes_what_phones_save(bss, encode):
    Path("in").mkdir()
    encode("-ar 8000", "in/a.m4a"), encode(f"{VIDEO} -ar 8000", "in/b.MP4")
    bss.write("in/c.amb", MIX, format="WAVEX")
    for name in "d.ts", "e.m2ts", "f.mpg":
        encode("-ar 16000", f"in/{name}")
    assert [line["status"] for line in bss.json("separate", "in", "-c", "gl1")] == ["done"] * 6


@pytest.mark.parametrize(
    "text",
    [
        "ffconcat version 1.0\nfile other.wav\n",
        "#EXTM3U\n#EXT-X-TARGETDURATION:4\n#EXTINF:4,\nother.wav\n#EXT-X-ENDLIST\n",
    ],
    ids=["concat", "hls"],
)
@pytest.mark.parametrize("name", ["list.m3u8", "list.mp4"])
def test_a_playlist_opens_no_other_file(bss, text, name):
    bss.write("other.wav", MIX)
    Path(name).write_text(text)
    assert "not audio that can be read" in bss("separate", name, status=1).stderr


def test_the_default_path_does_not_load_pyav(bss):
    bss.write("mix.wav", MIX)
    code = "import sys; from bss_cli.audio.reading import *; open_audio(Path('mix.wav')); "
    code += "print('av' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def piped(bss, data, *arguments):
    process = bss.start(
        "separate", "-", "-c", "gl1", "--json", *arguments, stdin=subprocess.PIPE, text=False
    )
    output, errors = process.communicate(data)
    return json.loads(output), errors.decode()


def test_standard_input_gives_the_folder_stdin(bss):
    data = bytearray(bss.write("mix.wav", MIX).read_bytes())
    at = data.index(b"data") + 4
    data[4:8] = data[at : at + 4] = b"\xff" * 4  # as a pipe's header has it
    report, errors = piped(bss, bytes(data))
    assert (report["folder"], report["input"]["path"], errors) == ("separated/stdin", "-", "")
    bss("separate", "mix.wav", "-c", "gl1")
    np.testing.assert_array_equal(bss.sources("separated/stdin"), bss.sources())
    assert piped(bss, bytes(data))[0]["status"] == "skipped"
    assert piped(bss, b"")[0]["error"].startswith("-: not audio that can be read (it is empty)")


@pytest.mark.parametrize(
    ("name", "subtype", "endian"),
    [("s16le", "PCM_16", "LITTLE"), ("s24be", "PCM_24", "BIG"), ("f32le", "FLOAT", "LITTLE")],
)
def test_raw_samples(bss, name, subtype, endian):
    sf.write(data := io.BytesIO(), MIX, 8000, subtype, endian, "RAW")
    report, _ = piped(bss, data.getvalue(), "--raw", f"{name},8000,2")
    assert (report["input"]["rate"], report["input"]["samples"]) == (8000, len(MIX))
    assert error_db(bss.sources("separated/stdin").sum(axis=1), MIX[:, 0]) < -50


def test_raw_files_in_a_folder_and_their_errors(bss):
    bss.scene()
    MIX.astype("<f4").tofile("take.pcm")
    bss("separate", ".", "--raw", "f32le,8000,2", "-c", "gl1")
    assert bss.json("eval", "separated/take", "--refs", "refs")[0]["null_reasons"] == {}
    assert (
        "other raw"
        in bss("separate", "take.pcm", "--raw", "f32le,16000,2", "-c", "gl1", status=1).stderr
    )
    assert "--raw" in bss("separate", "take.pcm", status=1).stderr
    assert "like s16le" in bss("separate", "take.pcm", "--raw", "s16,8000", status=2).stderr
    assert "Leave out" in bss("separate", "mix.wav", "--raw", "s16le,8000,2", status=1).stderr
