"""The parsers that we wrote give a result or a clear error, whatever they are fed."""

import io
import json
from contextlib import suppress

import numpy as np
import pytest
import soundfile as sf
from hypothesis import given
from hypothesis import strategies as st

from bss_cli import BssError, Filters, load_recipe, read_filters, write_filters
from bss_cli.audio.reading import open_audio
from bss_cli.core.dsp.blocks import gather
from bss_cli.exports.rttm import read_rttm
from bss_cli.recipe.bundled import find_bundled

NUMBERS = [bytes(4), b"\xff" * 4, b"\xff\xff\xff\x7f", b"\1\0\0\0", b"\xfe\xff"]
WORDS = [*b"&a *a <<: !!int !!set [ ] { } : - ? | # nan 1e999 null true ~ <NA> ;; SPEAKER".split()]
WORDS += [b" ", b"\t", b"\n", b"\r", b"\0", b"\xef\xbb\xbf", b"2001-13-45", b"method"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz")


@st.composite
def spoiled(draw, data, pieces, reach=None):
    """The data with a few pieces put in or written over it, and perhaps cut short."""
    data = bytearray(data)
    for _ in range(draw(st.integers(1, 4))):
        at, piece = (
            draw(st.integers(0, reach or len(data))),
            draw(st.sampled_from(pieces) | st.binary(max_size=4)),
        )
        data[at : at + draw(st.sampled_from([0, len(piece), len(piece)]))] = piece
    return bytes(data[: draw(st.none() | st.integers(0, len(data)))])


def wav(subtype, container):
    sf.write(
        file := io.BytesIO(),
        np.linspace(-1, 1, 200).reshape(-1, 2),
        8000,
        subtype,
        format=container,
    )
    return file.getvalue()


@given(spoiled(find_bundled("auto").read_bytes(), WORDS))
def test_recipe_text(folder, data):
    (path := folder / "recipe.yaml").write_bytes(data)
    with suppress(BssError):
        recipe = load_recipe(path)
        assert load_recipe(recipe.as_given()) == load_recipe(recipe)


@pytest.mark.parametrize("run", [" ", "1", "1.", " \t", "-", "a", "[", "'"])
def test_a_long_run_of_one_character_is_refused_or_read(folder, run):
    (path := folder / "long.yaml").write_text(f"ica: {run * (64_000 // len(run))}x\n")
    with pytest.raises(BssError, match=r"long\.yaml"):
        load_recipe(path)


@given(
    st.one_of(
        [
            spoiled(wav(*kind), NUMBERS, 100)
            for kind in [("PCM_16", "WAV"), ("PCM_32", "WAVEX"), ("FLOAT", "RF64")]
        ]
    )
)
def test_riff(folder, data):
    (path := folder / "a.wav").write_bytes(data)
    with suppress(BssError):
        file = open_audio(path)
        assert gather(file).shape == (file.length, file.channels)


@given(spoiled(b"SPEAKER a 1 0.5 2.25 <NA> <NA> Anna <NA> <NA>\n" * 3, WORDS))
def test_rttm(folder, data):
    (path := folder / "a.rttm").write_bytes(data)
    with suppress(BssError):
        assert all(0 <= turn.start <= turn.end < 11 for turn in read_rttm(path, ["a"], 10))


@pytest.mark.parametrize("name", ["filters.wav", "filters.npz"])
@given(data=st.data())
def test_filter_files(folder, name, data):
    write_filters(path := folder / name, Filters(np.ones((2, 2, 8), np.float32), 8000))
    path.write_bytes(data.draw(spoiled(path.read_bytes(), NUMBERS + WORDS)))
    with suppress(BssError):
        assert np.isfinite(read_filters(path).taps).all()


@given(
    st.dictionaries(
        st.sampled_from(["format_version", "sources", "microphones", "taps", "delay", "rate"]),
        st.integers()
        | st.floats()
        | st.none()
        | st.text(max_size=2)
        | st.lists(st.integers(), max_size=2),
    )
)
def test_filter_metadata(folder, changes):
    facts = {
        "format_version": 1,
        "sources": 2,
        "microphones": 2,
        "taps": 8,
        "delay": 4,
        "rate": 8000,
    }
    with sf.SoundFile(path := folder / "odd.wav", "w", 8000, 4, "FLOAT") as file:
        file.comment = json.dumps(facts | changes)
        file.write(np.ones((8, 4)))
    with suppress(BssError):
        filters = read_filters(path)
        assert (filters.taps.size, filters.taps.ndim, filters.rate > 0) == (32, 3, True)
